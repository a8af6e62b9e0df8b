"""Which zones and servers a local universe has. From one run to the next it may only grow."""

import itertools
import string
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.spec.settings import TimeSettings

DEFAULT_ZONES = 3
# Since a shape never shrinks, a slip of the finger must not make one that no machine can run.
MAX_SERVERS = len(string.ascii_lowercase)


class Shape(msgspec.Struct, frozen=True):
    universe: str
    zones: Annotated[dict[str, int], msgspec.Meta(min_length=1)]
    """How many servers each zone has, oldest zone first: the first founded the universe."""
    time: TimeSettings = TimeSettings()

    def servers(self) -> list[tuple[str, str]]:
        """Each server's name and zone."""
        return [
            (server_name(zone, ordinal), zone)
            for zone, count in self.zones.items()
            for ordinal in range(count)
        ]


def server_name(zone: str, ordinal: int) -> str:
    """As a StatefulSet names its pods."""
    return f"{zone}-{ordinal}"


@dataclass(frozen=True)
class Request:
    """What the command line asks for. Whatever it leaves out stays as it was."""

    zones: int | None = None
    servers_per_zone: int | None = None
    manifest: Path | None = None

    def shape(self, previous: Shape | None) -> Shape:
        wanted = self._declared(self.manifest) if self.manifest else self._counted(previous)
        _check_size(sum(wanted.zones.values()))
        return wanted if previous is None else _grown(previous, wanted)

    def _declared(self, manifest: Path) -> Shape:
        if self.zones or self.servers_per_zone:
            raise InvalidArgument("-f declares the zones, so drop --zones and --servers-per-zone")
        from truespan.spec.manifests import load_manifests  # pydantic is slow to import.

        universe, zones = load_manifests(manifest)
        counts = {zone.metadata.name: zone.spec.servers for zone in zones}
        return Shape(universe.metadata.name, counts, universe.spec.time.settings())

    def _counted(self, previous: Shape | None) -> Shape:
        base = previous or Shape("local", {})
        count = self.zones or len(base.zones) or DEFAULT_ZONES
        _check_size(count)
        lettered = (f"zone-{letter}" for letter in string.ascii_lowercase)
        names = itertools.islice(dict.fromkeys([*base.zones, *lettered]), count)
        usual = min(base.zones.values(), default=1)
        zones = {name: self.servers_per_zone or base.zones.get(name, usual) for name in names}
        return msgspec.structs.replace(base, zones=zones)


def _check_size(servers: int) -> None:
    if servers > MAX_SERVERS:
        raise InvalidArgument(f"one machine runs at most {MAX_SERVERS} servers, not {servers}")


def _grown(previous: Shape, wanted: Shape) -> Shape:
    if wanted.universe != previous.universe:
        raise FailedPrecondition(
            f"the folder holds the universe {previous.universe!r}, not {wanted.universe!r}; "
            "use another --dir"
        )
    kept = set(wanted.servers())
    if dropped := [name for name, zone in previous.servers() if (name, zone) not in kept]:
        raise FailedPrecondition(
            f"that would drop {', '.join(dropped)}, which may hold data; "
            "ask for at least the zones and servers that the folder has, or use another --dir"
        )
    return msgspec.structs.replace(wanted, zones=previous.zones | wanted.zones)
