"""The processes of a local universe: their ports, their settings and their command lines."""

import contextlib
import sys
from dataclasses import dataclass

from truespan.cli.folder import Folder
from truespan.cli.shape import Shape, server_name
from truespan.cli.supervisor import Child
from truespan.errors import InvalidArgument
from truespan.server.addresses import Addresses, binding, reserve_port
from truespan.spec.settings import Seed, Settings

_HOST = "127.0.0.1"
_LAST_PORT = 65535


@dataclass(frozen=True)
class Plan:
    settings: Settings
    addresses: dict[str, Addresses]
    """By server name, in the order of their client ports."""
    spanservers: list[Child]
    timeslave: Child


def make_plan(
    shape: Shape,
    folder: Folder,
    first_port: int,
    reservations: contextlib.ExitStack,
    running: Plan | None = None,
) -> Plan:
    """Every port stays reserved until `reservations` closes, so a restart finds its own free.

    The processes of a `running` plan stay as they are, and new servers take the next client ports.
    """

    def reserve(port: int = 0) -> int:
        with binding(_HOST, port, "--port"):
            return int(reservations.enter_context(reserve_port(_HOST, port)).getsockname()[1])

    def child(name: str, command: str, /, **flags: object) -> Child:
        flags |= {"settings": folder.settings, "time_segment": folder.time_segment}
        words = [word for flag, value in flags.items() for word in (_flag(flag), str(value))]
        # With -P, a module in the working folder cannot stand in for one of ours.
        python = [sys.executable, "-P", "-m", "truespan"]
        return Child(name, [*python, command, *words], folder.logs / f"{name}.log")

    zones = dict(shape.servers())
    if first_port + len(zones) - 1 > _LAST_PORT:
        raise InvalidArgument(f"--port {first_port} leaves no room for {len(zones)} servers' ports")
    addresses = dict(running.addresses) if running else {}
    added = [name for name in zones if name not in addresses]
    client_ports = [reserve(first_port + offset) for offset in range(len(addresses), len(zones))]
    addresses |= {
        name: Addresses(_HOST, _HOST, port, reserve(), reserve(), reserve())
        for name, port in zip(added, client_ports, strict=True)
    }
    firsts = [addresses[server_name(zone, 0)] for zone in shape.zones]
    seeds = [Seed(at.advertised(at.peer_port), at.advertised(at.time_port)) for at in firsts]
    spanservers = [
        child(
            name,
            "spanserver",
            name=name,
            zone=zones[name],
            replica_type=shape.type_of(zones[name]),
            data_dir=folder.servers / name,
            port=at.client_port,
            peer_port=at.peer_port,
            time_port=at.time_port,
            http_port=at.http_port,
        )
        for name, at in addresses.items()
        if name in added
    ]
    return Plan(
        Settings(universe=shape.universe, seeds=seeds, time=shape.time),
        addresses,
        (running.spanservers if running else []) + spanservers,
        running.timeslave if running else child("timeslave", "timeslave", http_port=reserve()),
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
