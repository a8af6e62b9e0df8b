"""Gives a server process wrong clocks or a slow disk of its own. See `tests.support.skews`."""

import json
import os
import sys
import threading
import time
from pathlib import Path

_clock_gettime_ns, _time_ns = time.clock_gettime_ns, time.time_ns
_wanted = {}
_raw_move = (0, 0, 0)  # When it began, the offset then, and the offset that it is heading for.


def _raw_offset_ns(raw_ns):
    """It moves at half speed, so the skewed clock never runs backward."""
    began_ns, from_ns, to_ns = _raw_move
    reach_ns = max(0, raw_ns - began_ns) // 2
    return from_ns + max(-reach_ns, min(reach_ns, to_ns - from_ns))


def _skewed_gettime_ns(clock):
    reading_ns = _clock_gettime_ns(clock)
    return reading_ns + (_raw_offset_ns(reading_ns) if clock == time.CLOCK_MONOTONIC_RAW else 0)


def _load(path):
    global _wanted, _raw_move
    _wanted = json.loads(path.read_text()) if path.exists() else {}
    if (to_ns := _wanted.get("raw_ns", 0)) != _raw_move[2]:
        raw_ns = _clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
        _raw_move = (raw_ns, _raw_offset_ns(raw_ns), to_ns)


def _follow(path):
    while True:
        time.sleep(0.05)
        _load(path)


def _slow_down_syncs():
    import asyncio

    from truespan.runtime.rocks import RocksDisk

    sync = RocksDisk.sync

    async def slow_sync(disk):
        if delay_s := _wanted.get("sync_s"):
            await asyncio.sleep(delay_s)
        await sync(disk)

    RocksDisk.sync = slow_sync


if "--name" in sys.orig_argv:
    _path = Path(
        os.environ["TRUESPAN_TEST_SKEWS"], sys.orig_argv[sys.orig_argv.index("--name") + 1]
    )
    _load(_path)
    time.clock_gettime_ns = _skewed_gettime_ns
    time.time_ns = lambda: _time_ns() + _wanted.get("wall_ns", 0)
    _slow_down_syncs()
    threading.Thread(target=_follow, args=[_path], daemon=True).start()
