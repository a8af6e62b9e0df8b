"""The table that rows go to or come from."""

import difflib
import re
from collections.abc import Iterable

from truespan.api.encoding.values import decode_type
from truespan.api.messages import timestamp
from truespan.backup.take import describe
from truespan.client.connection import Connection
from truespan.client.database import Client
from truespan.errors import NotFound


class Target:
    def __init__(self, connection: Connection, database: str, table: str) -> None:
        description = describe(connection, database, None)
        shapes = {each.name.lower(): each for each in description.blueprint.tables}
        if table.lower() not in shapes:
            known = (each.name for each in shapes.values())
            raise NotFound(f"the database has no table {table!r}{_suggestion(table, known)}")
        self.shape = shape = shapes[table.lower()]
        self.timestamp_ns = description.timestamp_ns
        columns, name = ", ".join(map(_quoted, shape.columns)), _quoted(shape.name)
        then = {"single_use": {"read_only": {"read_timestamp": timestamp(self.timestamp_ns)}}}
        answer = Client(connection, database).execute(f"SELECT {columns} FROM {name} LIMIT 0", then)
        self.fields = answer.fields
        types = (decode_type(each.type_) for each in self.fields)
        self.types = dict(zip(shape.columns, types, strict=True))
        loose = [_loosely(each) for each in shape.columns]
        self._names = {
            a: b for a, b in zip(loose, shape.columns, strict=True) if loose.count(a) == 1
        }
        self._names |= {each.lower(): each for each in shape.columns}

    def find(self, heading: str) -> str | None:
        return self._names.get(heading.strip().lower()) or self._names.get(_loosely(heading))

    def columns_for(self, headings: Iterable[str]) -> tuple[str, ...]:
        """Raises `ValueError` unless they are distinct columns that take in the whole key."""
        columns: list[str] = []
        for heading in headings:
            if (column := self.find(heading)) is None:
                hint = _suggestion(heading, self.shape.columns)
                raise ValueError(f"{self.shape.name} has no column {heading!r:.80} to write{hint}")
            if column in columns:
                raise ValueError(f"column {column} is given twice")
            columns.append(column)
        if missing := self.missing_key(columns):
            raise ValueError(f"the key column {missing} is missing")
        return tuple(columns)

    def missing_key(self, columns: Iterable[str]) -> str | None:
        """With keys made up by the server, a second run would add every row again."""
        known = {*columns, *self.shape.generated}
        return next((column for column in self.shape.key if column not in known), None)


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _suggestion(given: str, names: Iterable[str]) -> str:
    by_case = {name.lower(): name for name in names}
    near = difflib.get_close_matches(given.lower(), by_case, 1)
    return f"; did you mean {by_case[near[0]]}?" if near else ""


def _quoted(name: str) -> str:
    return ".".join(f"`{part}`" for part in name.split("."))
