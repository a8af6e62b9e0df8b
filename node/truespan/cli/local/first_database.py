"""`truespan up --database NAME --ddl FILE`: a database that is in place when `up` says `ready`.

The file is a history, as a SpannerDatabase's `ddl` is: the database records what has been applied,
so starting again applies only the statements that were added since.
"""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from truespan.api import names
from truespan.api.lifecycle_protocol import Migrate, Migrated
from truespan.client.connection import Connection, database_path
from truespan.errors import AlreadyExists, InvalidArgument, NotFound, TruespanError, Unavailable
from truespan.shell.script import PLACE, Statement, split
from truespan.spec.text import read_text
from truespan.sql.ddl import check_database_name
from truespan.sql.parse.lexer import tokenize
from truespan.sql.parse.source import Source

_STATEMENT = re.compile(r"statement (\d+)\b")
_CREATE_INSTANCE = "/google.spanner.admin.instance.v1.InstanceAdmin/CreateInstance"


@dataclass(frozen=True)
class FirstDatabase:
    name: str
    file: Path | None
    statements: list[Statement]

    @classmethod
    def read(cls, database: str, file: Path | None, encoding: str | None = None) -> Self:
        """Finds the mistakes that need no server, before any is started."""
        name = database_path(database)
        check_database_name(names.last_part(name))
        names.DATABASE.check(name)
        if file is None:
            return cls(name, None, [])
        text = read_text(file, encoding)
        try:
            return cls(name, file, _split(text))
        except InvalidArgument as error:
            reason, line = _without_place(str(error))
            where = f"{file}:{line}" if line else file
            raise InvalidArgument(f"{where}: {reason}") from None

    def install(self, endpoints: list[str]) -> bool:
        """False if it must be asked again: a backfill goes on while `up` sees to other things."""
        with Connection(endpoints, patience_s=0) as connection:
            try:
                try:
                    migrated = self._migrate(connection)
                except NotFound:
                    _create_instance(connection, names.parent(self.name))
                    migrated = self._migrate(connection)
            except Unavailable:
                return False
        if migrated.is_edited and self.file:
            raise InvalidArgument(
                f"{self._locate(migrated.problem)}. Put it back and add your change at the end of "
                "the file, or start afresh with another --dir"
            )
        if migrated.problem and self.file:
            raise InvalidArgument(self._locate(migrated.problem))
        return True

    def _migrate(self, connection: Connection) -> Migrated:
        request = Migrate(self.name, tuple(each.text for each in self.statements), create=True)
        try:
            return connection.ask("Migrate", request, Migrated)
        except TruespanError as error:
            if not _STATEMENT.match(str(error)):
                raise
            raise InvalidArgument(self._locate(str(error))) from None

    def _locate(self, problem: str) -> str:
        """The server counts statements, and lines within one. The user has a file."""
        reason, line = _without_place(problem)
        numbered = _STATEMENT.match(reason)
        if not numbered or int(numbered[1]) > len(self.statements):
            return f"{self.file}: {reason}"
        first_line = self.statements[int(numbered[1]) - 1].line
        return f"{self.file}:{first_line + (line or 1) - 1}: {reason}"


def _split(text: str) -> list[Statement]:
    tokenize(Source(text))  # For its errors.
    if not (statements := split(text)):
        raise InvalidArgument("it has no statements; leave --ddl out for an empty database")
    return statements


def _without_place(message: str) -> tuple[str, int | None]:
    place = PLACE.search(message)
    return (message[: place.start()], int(place[1])) if place else (message, None)


def _create_instance(connection: Connection, name: str) -> None:
    from truespan.api.messages import instance_pb  # Seldom needed, and slow to load.

    project, id = names.parent(name), names.last_part(name)
    instance = {"config": f"{project}/instanceConfigs/default", "display_name": id}
    request = instance_pb.CreateInstanceRequest(parent=project, instance_id=id, instance=instance)
    with contextlib.suppress(AlreadyExists):
        connection.call(_CREATE_INSTANCE, request)
