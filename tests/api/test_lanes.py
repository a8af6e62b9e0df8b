import asyncio
import math
from types import SimpleNamespace

import pytest

from tests.simulation.loop import SimulatedLoop
from truespan.api.data.lanes import LANES, LONG_ROWS, SPELL_S, Lane, Lanes
from truespan.api.status import Overloaded


async def scan(lanes, pages, page_s=0.1, patience_s=math.inf, sql="", rows_each=LONG_ROWS):
    """Returns when it ended."""
    snapshot = SimpleNamespace(rows_read=0)
    lane = Lane(lanes, snapshot, sql, lambda: patience_s)
    try:
        for _ in range(pages):
            await snapshot.before_page()
            await asyncio.sleep(page_s)
            snapshot.rows_read += rows_each
    finally:
        lane.close()
    return round(asyncio.get_running_loop().time(), 2)


def on_virtual_time(test):
    return lambda: SimulatedLoop().run(test(Lanes()))


@on_virtual_time
async def test_long_scans_finish_a_few_at_a_time_and_short_ones_do_not_wait(lanes):
    ended = await asyncio.gather(*[scan(lanes, 5) for _ in range(2 * LANES)], scan(lanes, 1))
    assert ended == [0.5] * LANES + [0.9] * LANES + [0.1]


@on_virtual_time
async def test_scans_that_are_stuck_give_up_their_lanes(lanes):
    await scan(lanes, 1, 0, sql="long")
    stuck = [scan(lanes, 1, 30, sql="long") for _ in range(LANES)]
    ended = await asyncio.gather(*stuck, scan(lanes, 2))
    assert ended[-1] == SPELL_S + 0.1


@on_virtual_time
async def test_a_statement_that_ran_long_is_refused_before_any_work_until_it_runs_short(lanes):
    await scan(lanes, 1, 0, sql="long")

    async def behind_others():
        others = asyncio.gather(*[scan(lanes, 9) for _ in range(LANES)])
        await asyncio.sleep(0.15)
        try:
            await scan(lanes, 1, patience_s=0.2, sql="long", rows_each=1)
        finally:
            await others

    for _ in range(2):
        with pytest.raises(Overloaded):
            await behind_others()
    await scan(lanes, 1, patience_s=0.2, sql="long", rows_each=1)
    await behind_others()
