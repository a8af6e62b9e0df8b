"""The ranges of every database, by name. A name needs a schema decoded, so names are kept."""

import asyncio
from collections.abc import Sequence
from itertools import islice
from typing import Any

from truespan.placement.database import Database
from truespan.schema.key_names import RangeName, name_range
from truespan.storage.spans import Span

_LISTED = 500


class Ranges:
    def __init__(self) -> None:
        self._names: dict[tuple[int, int], dict[Span, RangeName]] = {}

    async def named(self, databases: Sequence[Database]) -> tuple[list[dict[str, Any]], int]:
        """The first few hundred, and how many more there are."""
        listed: list[dict[str, Any]] = []
        known, self._names, left_out = self._names, {}, 0
        for database in databases:
            await asyncio.sleep(0)
            names = self._names[database.id, database.epoch] = known.get(
                (database.id, database.epoch), {}
            )
            ranges = (
                (group, span)
                for group, span in database.ranges()
                if database.table_id_of(span[0]) not in database.dropped
            )
            for group, span in islice(ranges, _LISTED - len(listed)):
                if span not in names:
                    names[span] = name_range(database, span)
                place = {"group": group, "moving_to": _target(database, span)}
                listed.append(names[span]._asdict() | place)
            left_out += sum(1 for _ in ranges)
        return listed, left_out


def _target(database: Database, span: Span) -> int | None:
    move = database.move
    return move.target if move and move.span[0] < span[1] and span[0] < move.span[1] else None
