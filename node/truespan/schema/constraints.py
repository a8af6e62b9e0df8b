"""What a row must satisfy by itself, whatever else is in the database."""

from collections.abc import Sequence, Set
from datetime import date
from decimal import Decimal
from types import NoneType
from uuid import UUID

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema import limits, values
from truespan.schema.model import Column, Table
from truespan.schema.types import COMMIT_TIMESTAMP, Kind, Value

_SCALARS = {NoneType, bool, int, float, str, bytes, Decimal, date, UUID}
_SHORT = 1 << 20
"""Under every limit but a column's own, even in characters of four bytes."""


def describe_key(table: Table, key: Sequence[Value]) -> str:
    def describe(column: Column, value: Value) -> str:
        if value is None or isinstance(value, bool):
            return {None: "NULL", True: "true", False: "false"}[value]
        if value is COMMIT_TIMESTAMP:
            return str(COMMIT_TIMESTAMP.value)
        if column.type.kind is Kind.TIMESTAMP:
            return values.format_timestamp(value)
        return values.format_numeric(value) if column.type.kind is Kind.NUMERIC else str(value)

    return f"[{','.join(map(describe, table.key_columns, key))}]"


def check_new_row(table: Table, given: Set[int]) -> None:
    """`given` holds the ids of the columns that get a value, from whatever source."""
    required = (
        each for each in table.written_columns if each.not_null or (each.becoming or each).not_null
    )
    if missing := [each.name for each in required if each.id not in given]:
        raise FailedPrecondition(
            f"A new row in table {table.name} does not specify a non-null value for these "
            f"NOT NULL columns: {', '.join(missing)}"
        )


def check_value(table: Table, column: Column, value: Value, latest_ns: int) -> None:
    """`latest_ns` is no earlier than any timestamp that has been committed."""
    if becoming := column.becoming:
        check_value(table, becoming, _as_type_of(becoming, table, value), latest_ns)
    if value is None:
        if column.not_null:
            raise FailedPrecondition(f"{column.name} must not be NULL in table {table.name}.")
    elif value is COMMIT_TIMESTAMP:
        _check_placeholder(table, column)
    elif isinstance(value, str | bytes | list):
        _check_size(table, column, value)
    elif column.allow_commit_timestamp and value > latest_ns:
        raise FailedPrecondition(
            f"Cannot write timestamps in the future {values.format_timestamp(value)} to column "
            f"{table.name}.{column.name}, because its allow_commit_timestamp option is true."
        )


def are_plainly_valid(column: Column, given: Sequence[Value]) -> bool:
    """If so `check_value` would pass each, and none is a placeholder. If not, it may still."""
    if column.becoming or column.allow_commit_timestamp:
        return False
    types = set(map(type, given))
    if not types <= _SCALARS or (column.not_null and NoneType in types):
        return False
    if str not in types and bytes not in types:
        return True
    return max(map(len, filter(None, given)), default=0) <= min(column.max_length or _SHORT, _SHORT)


def check_key_size(table: Table, key: Sequence[Value]) -> None:
    if (size := sum(map(size_of, key))) > limits.MAX_KEY_BYTES:
        raise InvalidArgument(
            f"A key of table {table.name} is {size} bytes; the limit is {limits.MAX_KEY_BYTES}."
        )


def _as_type_of(column: Column, table: Table, value: Value) -> Value:
    """A column may be changing between STRING and BYTES."""
    if isinstance(value, list):
        return [_as_type_of(column, table, each) for each in value]
    if isinstance(value, str) and column.type.scalar.kind is Kind.BYTES:
        return value.encode()
    if isinstance(value, bytes) and column.type.scalar.kind is Kind.STRING:
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise FailedPrecondition(
                f"Column {table.name}.{column.name} is becoming a STRING, but a value of it is not "
                "valid UTF-8."
            ) from None
    return value


def _check_placeholder(table: Table, column: Column) -> None:
    if not column.allow_commit_timestamp:
        raise FailedPrecondition(
            f"Cannot write commit timestamp because the allow_commit_timestamp column option is "
            f"not set to true for column {table.name}.{column.name}."
        )


def _check_size(table: Table, column: Column, value: str | bytes | list[Value]) -> None:
    is_string = column.type.scalar.kind is Kind.STRING
    limit = column.max_length or (limits.MAX_STRING_LENGTH if is_string else limits.MAX_CELL_BYTES)
    items = value if isinstance(value, list) else [value]
    size = max(map(len, filter(None, items)), default=0) if _has_lengths(items) else 0
    if size <= limit:
        size, limit = size_of(value), limits.MAX_CELL_BYTES
    if size > limit:
        raise FailedPrecondition(
            f"New value exceeds the maximum size limit for this column: "
            f"{table.name}.{column.name}, size: {size}, limit: {limit}."
        )


def _has_lengths(items: list[Value]) -> bool:
    return isinstance(next(filter(None, items), None), str | bytes)


def size_of(value: Value) -> int:
    if isinstance(value, list):  # Of a million elements perhaps, so with no loop in Python.
        if not _has_lengths(value):
            return 8 * len(value)
        present = list(filter(None, value))
        return size_of(present[0][:0].join(present)) + 8 * value.count(None)
    if isinstance(value, str):
        return len(value if value.isascii() else value.encode())
    return len(value) if isinstance(value, bytes) else 8
