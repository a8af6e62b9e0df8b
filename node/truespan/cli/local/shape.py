"""Which zones and servers a local universe has. Only a drained server is ever left out."""

import itertools
import string
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.spec.policy import Policy
from truespan.spec.settings import TimeSettings

DEFAULT_ZONES = 3
_READ_WRITE = "read-write"
# Since a shape is slow to shrink, a slip must not make one that no machine can run.
MAX_SERVERS = len(string.ascii_lowercase)


class Shape(msgspec.Struct, frozen=True):
    universe: str
    zones: Annotated[dict[str, int], msgspec.Meta(min_length=1)]
    """How many servers each zone has, oldest zone first: the first founded the universe."""
    time: TimeSettings = TimeSettings()
    types: dict[str, str] = {}
    """Of the zones that are not read-write."""
    removed: tuple[str, ...] = ()
    """Servers that were drained and left out. The universe must not wait for them to return."""

    def type_of(self, zone: str) -> str:
        return self.types.get(zone, _READ_WRITE)

    def names(self) -> list[str]:
        return [name for name, _zone in self.servers()]

    def joined_to(self, previous: "Shape") -> "Shape":
        """With every server of both."""
        _check_succession(previous, self)
        zones = previous.zones | self.zones
        counts = {zone: max(count, previous.zones.get(zone, 0)) for zone, count in zones.items()}
        _check_size(sum(counts.values()))
        joined = replace(self, zones=counts, types=previous.types | self.types)
        names = joined.names()
        return replace(joined, removed=tuple(n for n in previous.removed if n not in names))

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
class Manifest:
    shape: Shape
    _policy: Callable[[Iterable[str]], Policy]

    @classmethod
    def read(cls, path: Path, encoding: str | None = None) -> "Manifest":
        from truespan.spec.manifests import load_manifests  # pydantic is slow to import.

        universe, zones = load_manifests(path, encoding)
        specs = {zone.metadata.name: zone.spec for zone in zones}
        counts = {name: spec.servers for name, spec in specs.items()}
        types: dict[str, str] = {n: s.type for n, s in specs.items() if s.type != _READ_WRITE}
        if len(types) == len(counts):
            raise InvalidArgument(f"{path}: at least one Zone must be {_READ_WRITE}")
        shape = Shape(universe.metadata.name, counts, universe.spec.time.settings(), types)
        return cls(shape, universe.spec.policy)

    def policy(self, running: Shape) -> Policy:
        """Whichever servers it does not declare are leaving."""
        return self._policy({*running.names(), *running.removed} - {*self.shape.names()})


@dataclass(frozen=True)
class Request:
    """What the command line asks for. Whatever it leaves out stays as it was."""

    zones: int | None = None
    servers_per_zone: int | None = None
    manifest: Path | None = None
    encoding: str | None = None

    @cached_property
    def declared(self) -> Manifest | None:
        if self.manifest and (self.zones or self.servers_per_zone):
            raise InvalidArgument("-f declares the zones, so drop --zones and --servers-per-zone")
        return Manifest.read(self.manifest, self.encoding) if self.manifest else None

    def shape(
        self, previous: Shape | None, is_drained: Callable[[str], bool] = lambda _name: False
    ) -> Shape:
        wanted = self.declared.shape if self.declared else self._counted(previous)
        _check_size(sum(wanted.zones.values()))
        return wanted if previous is None else _succeeding(previous, wanted, is_drained)

    def _counted(self, previous: Shape | None) -> Shape:
        base = previous or Shape("local", {})
        count = self.zones or len(base.zones) or DEFAULT_ZONES
        _check_size(count)
        lettered = (f"zone-{letter}" for letter in string.ascii_lowercase)
        names = itertools.islice(dict.fromkeys([*base.zones, *lettered]), count)
        usual = min(base.zones.values(), default=1)
        zones = {name: self.servers_per_zone or base.zones.get(name, usual) for name in names}
        types = {zone: kind for zone, kind in base.types.items() if zone in zones}
        return replace(base, zones=zones, types=types)


def _check_size(servers: int) -> None:
    if servers > MAX_SERVERS:
        raise InvalidArgument(f"one machine runs at most {MAX_SERVERS} servers, not {servers}")


def _check_succession(previous: Shape, wanted: Shape) -> None:
    if wanted.universe != previous.universe:
        raise FailedPrecondition(
            f"the folder holds the universe {previous.universe!r}, not {wanted.universe!r}; "
            "use another --dir"
        )
    for zone in wanted.zones:
        if zone in previous.zones and wanted.type_of(zone) != previous.type_of(zone):
            raise FailedPrecondition(
                f"zone {zone} is {previous.type_of(zone)}, and a zone's type cannot be changed; "
                "add another Zone"
            )


def _succeeding(previous: Shape, wanted: Shape, is_drained: Callable[[str], bool]) -> Shape:
    _check_succession(previous, wanted)
    kept = wanted.names()
    dropped = [name for name in previous.names() if name not in kept]
    if needed := [name for name in dropped if not is_drained(name)]:
        raise FailedPrecondition(
            f"that would drop {', '.join(needed)}, which may hold data; drain first, ask for at "
            "least the zones and servers that the folder has, or use another --dir"
        )
    zones = {z: wanted.zones[z] for z in previous.zones | wanted.zones if z in wanted.zones}
    removed = tuple(name for name in (*previous.removed, *dropped) if name not in kept)
    return replace(wanted, zones=zones, removed=removed)
