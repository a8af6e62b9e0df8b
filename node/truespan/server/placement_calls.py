"""Turns requests that name databases, tables and keys as text into those of `Placing`."""

from typing import Any

from truespan.errors import InvalidArgument, NotFound
from truespan.placement.database import Database
from truespan.schema.directories import Directories
from truespan.server.node import Node
from truespan.server.universe_protocol import Drain, Move, Row
from truespan.spec.policy import Policy
from truespan.storage.spans import with_prefix

Reply = dict[str, Any]


class PlacementCalls:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._placing = node.gateway.placing
        self._directories = Directories()

    async def set_policy(self, policy: Policy) -> Reply:
        return {"roster_version": await self._placing.set_policy(policy)}

    async def drain(self, request: Drain) -> Reply:
        return {"roster_version": await self._placing.drain(request.server, request.draining)}

    async def locate(self, row: Row) -> Reply:
        database = await self._database(row.database)
        key = self._directories.key_of(database, row.table, row.key)
        id, status = database.location.group_of(key), await self._node.status()
        # This server may not have heard yet of a group that has just been made.
        group: Reply = next((each for each in status["groups"] if each["id"] == id), {})
        zones = {server["name"]: server["zone"] for server in status["servers"]}
        return {
            "database": database.name,
            "group": id,
            "leader": group.get("leader"),
            "replicas": [
                {"server": each["server"], "zone": zones.get(each["server"]), "type": each["type"]}
                for each in group.get("replicas", ())
            ],
            "placement": group.get("placement"),
            "starts_range": any(key == start for _, (start, _) in database.ranges()),
            "request_pending": any(w.span[0] <= key < w.span[1] for w in database.wishes),
        }

    async def move(self, move: Move) -> Reply:
        if move.key and (move.start or move.end):
            raise InvalidArgument("Give either a key, or a start and an end")
        database = await self._database(move.database)
        if move.key:
            span = with_prefix(self._directories.key_of(database, move.table, move.key))
        else:
            span = self._directories.span_of(database, move.table, move.start, move.end)
        await self._placing.move(database, span, move.group)
        return {}

    async def split(self, row: Row) -> Reply:
        database = await self._database(row.database)
        key = self._directories.key_of(database, row.table, row.key)
        await self._placing.split(database, [key])
        return {}

    async def _database(self, name: str) -> Database:
        catalog = self._node.gateway.catalog
        if "/" in name:
            return await catalog.database(name, refresh=True)
        found = [
            each for each in await catalog.list_databases("") if each.name.endswith(f"/{name}")
        ]
        if not found:
            raise NotFound(f"Database not found: {name}")
        if len(found) > 1:
            names = ", ".join(each.name for each in found)
            raise InvalidArgument(f"Several databases have the id {name}; give one of {names}")
        return found[0]
