"""The way in: text to a prepared statement, through a cache."""

import asyncio
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from functools import partial

from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.schema.types import Type
from truespan.sql.execute.memory import MemoryPool
from truespan.sql.statement import Statement

CACHED_CHARACTERS = 500_000
"""It bounds the cache's memory. A plan that views or WITH make larger than its text counts more."""

_ENTRY_OVERHEAD_CHARACTERS = 200
_CHARACTERS_ON_THE_LOOP = 1_000
_EXPANSIONS_ON_THE_LOOP = 3
_BULK_CHARACTERS = 20_000

ParameterTypes = Mapping[str, Type | None]


class Engine:
    def __init__(self, memory: MemoryPool | None = None) -> None:
        self.memory = memory or MemoryPool()
        self._cache: OrderedDict[Hashable, Statement] = OrderedDict()
        self._cached_characters = 0
        # Each busy thread delays the loop's every return to the interpreter, so there are just
        # two: one for bulk statements, which take seconds, and one for the rest.
        self._bulk_thread, self._thread = asyncio.Lock(), asyncio.Lock()

    def prepare(
        self,
        database: Database,
        schema: Schema,
        sql: str,
        parameter_types: ParameterTypes,
        partitioned: bool = False,
    ) -> Statement:
        """`schema` is the database's. A parameter whose type is None, or missing, is inferred.

        `partitioned` plans it to run in parts, and refuses it if it cannot.
        """
        key = _key(database, sql, parameter_types, partitioned)
        return self._cached(key) or self._keep(
            key, self._build(database, schema, sql, parameter_types, partitioned)
        )

    async def prepare_async(
        self,
        database: Database,
        schema: Schema,
        sql: str,
        parameter_types: ParameterTypes,
        partitioned: bool = False,
    ) -> Statement:
        """As `prepare`, but a long statement is compiled in a thread, so that it costs no lease."""
        key = _key(database, sql, parameter_types, partitioned)
        if statement := self._cached(key):
            return statement
        if _is_quick(sql, schema):
            return self.prepare(database, schema, sql, parameter_types, partitioned)
        thread = self._bulk_thread if len(sql) > _BULK_CHARACTERS else self._thread
        await thread.acquire()
        if statement := self._cached(key):
            thread.release()
            return statement
        build = partial(self._build, database, schema, sql, parameter_types, partitioned)
        building = asyncio.get_running_loop().run_in_executor(None, build)
        building.add_done_callback(partial(self._built, key, thread))
        # A thread cannot be stopped, so it keeps its turn even if the caller gives up.
        return await asyncio.shield(building)

    def _build(
        self, database: Database, schema: Schema, sql: str, types: ParameterTypes, partitioned: bool
    ) -> Statement:
        try:
            return Statement(database, schema, sql, types, partitioned, self.memory)
        except RecursionError:
            # Each kind of nesting has a limit, but through views they multiply.
            raise InvalidArgument("The statement is nested too deeply") from None

    def _built(
        self, key: Hashable, thread: asyncio.Lock, building: "asyncio.Future[Statement]"
    ) -> None:
        thread.release()
        if not building.cancelled() and building.exception() is None:
            self._keep(key, building.result())

    def _cached(self, key: Hashable) -> Statement | None:
        if statement := self._cache.get(key):
            self._cache.move_to_end(key)
        return statement

    def _keep(self, key: Hashable, statement: Statement) -> Statement:
        # One bulk INSERT must not push out everything else.
        if _weight(statement) <= CACHED_CHARACTERS // 10 and key not in self._cache:
            self._cache[key] = statement
            self._cached_characters += _weight(statement)
            while self._cached_characters > CACHED_CHARACTERS:
                self._cached_characters -= _weight(self._cache.popitem(last=False)[1])
        return statement


def _is_quick(sql: str, schema: Schema) -> bool:
    """WITH, views, stars and nested queries expand, so they can make much of a short text."""
    if len(sql) > _CHARACTERS_ON_THE_LOOP:
        return False
    text = sql.lower()
    if text.count("select") > _EXPANSIONS_ON_THE_LOOP or text.count("*") > _EXPANSIONS_ON_THE_LOOP:
        return False
    names = (view.name.rpartition(".")[2].lower() for view in schema.views)
    return not any(word in text for word in ("with", *names))


def _key(database: Database, sql: str, types: ParameterTypes, partitioned: bool) -> Hashable:
    return database.id, database.version, sql, frozenset(types.items()), partitioned


def _weight(statement: Statement) -> int:
    return max(len(statement.sql), statement.size) + _ENTRY_OVERHEAD_CHARACTERS
