"""AddSplitPoints. It returns once the request is durable, and the rows move afterwards."""

from collections.abc import Awaitable, Callable

from truespan.api.data.statements import schema_of
from truespan.api.encoding.mutations import decode_key_set
from truespan.api.messages import Message, database_pb, spanner_pb
from truespan.errors import InvalidArgument, Unimplemented
from truespan.placement.database import Database
from truespan.runtime.clock import SECOND_NS
from truespan.schema.directories import directory_start
from truespan.transaction.gateway import Gateway
from truespan.transaction.placing import DEFAULT_PIN_NS

_MAX_DAYS = 30


class SplitPoints:
    def __init__(
        self, gateway: Gateway, find_database: Callable[[str], Awaitable[Database]]
    ) -> None:
        self._gateway = gateway
        self._find_database = find_database

    async def add_split_points(self, request: Message) -> Message:
        if not request.split_points:
            raise InvalidArgument("AddSplitPoints needs at least one split point")
        database = await self._find_database(request.database)
        now_ns = self._gateway.truetime.now().latest
        expiries: dict[bytes, int] = {}
        for points in request.split_points:
            expiries |= dict.fromkeys(await _keys(database, points), _expiry_ns(points, now_ns))
        await self._gateway.placing.set_split_points(database, expiries)
        return database_pb.AddSplitPointsResponse()


async def _keys(database: Database, points: Message) -> list[bytes]:
    if points.index:
        raise Unimplemented("SplitPoints.index is not supported by Truespan")
    schema = schema_of(database)
    table = schema.table(points.table)
    keys = [key.key_parts for key in points.keys]
    if not keys or not all(1 <= len(key.values) <= len(table.key) for key in keys):
        raise InvalidArgument(
            f"The split points of {table.name} need keys, each of 1 to {len(table.key)} values"
        )
    decoded = await decode_key_set(table, spanner_pb.KeySet(keys=keys))
    return [directory_start(database, schema, table, key) for key in decoded.keys]


def _expiry_ns(points: Message, now_ns: int) -> int:
    if not points.HasField("expire_time"):
        return now_ns + DEFAULT_PIN_NS
    expiry_ns: int = points.expire_time.seconds * SECOND_NS + points.expire_time.nanos
    if expiry_ns > now_ns + _MAX_DAYS * 86_400 * SECOND_NS:
        raise InvalidArgument(f"A split point's expire_time is at most {_MAX_DAYS} days ahead")
    return expiry_ns
