"""OPTIONS lists, and the options of a database."""

import re
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, Unimplemented
from truespan.schema.model import SEQUENCE_KIND, Schema
from truespan.sql.parse.syntax.ddl import Options

_DATABASE_OPTIONS = {
    "version_retention_period": str,
    "default_sequence_kind": str,
    "optimizer_version": int,
    "optimizer_statistics_package": str,
}
_UNSUPPORTED_DATABASE_OPTIONS = (
    *("default_leader", "witness_location", "read_lease_regions", "default_time_zone"),
    *("enable_key_visualizer", "columnar_policy"),
)
_DESCRIPTIONS = {str: "a string", int: "an integer", bool: "true, false"}
_PERIOD = re.compile(r"([0-9]{1,9})([smhd])")
_UNITS_S = {"s": 1, "m": 60, "h": 3_600, "d": 86_400}
_MAX_RETENTION_S = 7 * _UNITS_S["d"]


def check(options: Options, known: Mapping[str, type], unsupported: Collection[str] = ()) -> None:
    for name, value in options.items():
        if name in unsupported:
            raise Unimplemented(f"The option {name} is not supported yet")
        if name not in known:
            raise InvalidArgument(f"Option: {name} is unknown.")
        if value is not None and type(value) is not known[name]:
            raise InvalidArgument(f"Expected {_DESCRIPTIONS[known[name]]} or null for {name}.")


def check_sequence_kind(kind: object) -> None:
    if str(kind).lower() != SEQUENCE_KIND:
        raise InvalidArgument(f"Unsupported sequence kind: {kind}. Use {SEQUENCE_KIND}.")


def alter_database(schema: Schema, changed: Options) -> Schema:
    check(changed, _DATABASE_OPTIONS, _UNSUPPORTED_DATABASE_OPTIONS)
    options = {**dict(schema.options), **changed}
    if "version_retention_period" in changed:
        period = options.pop("version_retention_period")
        schema = _with_retention(schema, None if period is None else str(period))
    if (kind := options.get("default_sequence_kind")) is not None:
        check_sequence_kind(kind)
    elif schema.option("default_sequence_kind"):
        raise FailedPrecondition("default_sequence_kind cannot be changed once it is set.")
    if isinstance(version := options.get("optimizer_version"), int) and version < 1:
        raise InvalidArgument(f"Invalid optimizer_version: {version}. It must be at least 1.")
    kept = sorted((name, value) for name, value in options.items() if value is not None)
    return replace(schema, options=tuple(kept))


def _with_retention(schema: Schema, period: str | None) -> Schema:
    if period is None:
        return replace(schema, retention_s=Schema.empty().retention_s, retention_period=None)
    match = _PERIOD.fullmatch(period)
    seconds = int(match[1]) * _UNITS_S[match[2]] if match else 0
    if not 1 <= seconds <= _MAX_RETENTION_S:
        raise InvalidArgument(
            f"Invalid version_retention_period: {period!r:.40}. It must be a whole number of s, m, "
            "h or d, from 1s to 7d."
        )
    return replace(schema, retention_s=seconds, retention_period=period)
