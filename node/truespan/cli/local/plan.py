"""The processes of a local universe: their ports, their settings and their command lines."""

import contextlib
import sys
from dataclasses import dataclass

from truespan.cli.local.folder import Folder
from truespan.cli.local.shape import Shape, server_name
from truespan.cli.local.supervisor import Child
from truespan.errors import InvalidArgument
from truespan.server.addresses import Addresses, binding, reserve_port
from truespan.spec.settings import Seed, Settings

_LAST_PORT = 65535


@dataclass(frozen=True)
class Ports:
    """The first server's. The rest follow them, but 0 lets the kernel pick each."""

    bind_host: str
    client: int
    http: int

    @property
    def advertised_host(self) -> str:
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.bind_host, self.bind_host)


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
    ports: Ports,
    reservations: contextlib.ExitStack,
    running: Plan | None = None,
) -> Plan:
    """Every port stays reserved until `reservations` closes, so a restart finds its own free.

    The processes of a `running` plan stay as they are, and new servers take the next client ports.
    """

    host, zones = ports.bind_host, dict(shape.servers())

    def reserve(port: int = 0, flag: str = "--bind") -> int:
        with binding(host, port, flag):
            return int(reservations.enter_context(reserve_port(host, port)).getsockname()[1])

    def reserve_run(first: int, flag: str) -> list[int]:
        if first + len(zones) - 1 > _LAST_PORT:
            raise InvalidArgument(f"{flag} {first} leaves no room for {len(zones)} servers' ports")
        offsets = range(len(addresses), len(zones))
        return [reserve(first and first + offset, flag) for offset in offsets]

    def child(name: str, command: str, /, **flags: object) -> Child:
        flags |= {"bind": host, "settings": folder.settings, "time_segment": folder.time_segment}
        words = [word for flag, value in flags.items() for word in (_flag(flag), str(value))]
        # With -P, a module in the working folder cannot stand in for one of ours.
        python = [sys.executable, "-P", "-m", "truespan"]
        return Child(name, [*python, command, *words], folder.logs / f"{name}.log")

    addresses = dict(running.addresses) if running else {}
    added = [name for name in zones if name not in addresses]
    runs = reserve_run(ports.client, "--port"), reserve_run(ports.http, "--http-port")
    addresses |= {
        name: Addresses(host, ports.advertised_host, client, reserve(), reserve(), http)
        for name, client, http in zip(added, *runs, strict=True)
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
            advertise_host=at.advertised_host,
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
