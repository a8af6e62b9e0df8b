"""The JSON file that every process of a universe reads, and reads again while it runs.

Unknown fields are ignored, so a field can be added without a new version. The version goes up only
when an older process would misread the file.
"""

from pathlib import Path
from typing import Annotated, Literal

import msgspec

from truespan.errors import InvalidArgument, check_format

VERSION = 1
DEFAULT_DRIFT_PPM = 200
MAX_DRIFT_PPM = 10_000
DEFAULT_POLL_S = 30
MAX_POLL_S = 300
# A Paxos lease is 2 s long, and an interval must fit well inside it.
MAX_ADDED_EPSILON_MS = 200
MASTERS_RULE = "masters must be given if the source is Masters, and only then"

Address = Annotated[str, msgspec.Meta(pattern=r"^\S+:[0-9]{1,5}$")]


class Seed(msgspec.Struct, frozen=True):
    """The first server of a zone, by the `host:port` of its peer and time listeners."""

    peer: Address
    time: Address


class TimeSettings(msgspec.Struct, frozen=True):
    drift_ppm: Annotated[int, msgspec.Meta(ge=1, le=MAX_DRIFT_PPM)] = DEFAULT_DRIFT_PPM
    source: Literal["Primary", "Masters"] = "Primary"
    masters: tuple[Address, ...] = ()
    poll_s: Annotated[int, msgspec.Meta(ge=1, le=MAX_POLL_S)] = DEFAULT_POLL_S
    added_epsilon_ms: Annotated[int, msgspec.Meta(ge=0, le=MAX_ADDED_EPSILON_MS)] = 0

    def __post_init__(self) -> None:
        if (self.source == "Masters") != bool(self.masters):
            raise ValueError(MASTERS_RULE)
        for master in self.masters:
            if self.masters.count(master) > 1:
                raise ValueError(f"masters names {master} twice")
            if not 0 < int(master.rpartition(":")[2]) < 65536:
                raise ValueError(f"the master {master} has an impossible port")


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    universe: str
    # The first seed founds the universe, so a writer only ever appends to this list.
    seeds: Annotated[list[Seed], msgspec.Meta(min_length=1)]
    time: TimeSettings = TimeSettings()


class _Versioned(msgspec.Struct):
    version: int


def encode_settings(settings: Settings) -> bytes:
    return msgspec.json.format(msgspec.json.encode(settings)) + b"\n"


def decode_settings(data: bytes, source: str = "the settings file") -> Settings:
    try:
        # The version comes first: a later format may not have today's fields at all.
        check_format(source, msgspec.json.decode(data, type=_Versioned).version, VERSION)
        return msgspec.json.decode(data, type=Settings)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InvalidArgument(f"{source} is not valid: {error}") from None


def read_settings(path: Path) -> Settings:
    source = f"the settings file {path}"
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InvalidArgument(f"cannot read {source}: {error.strerror}") from None
    return decode_settings(data, source)


def write_settings(path: Path, settings: Settings) -> None:
    """Replaces the file in one step, since running processes may read it at any moment."""
    draft = path.with_name(f"{path.name}.new")
    draft.write_bytes(encode_settings(settings))
    draft.replace(path)
