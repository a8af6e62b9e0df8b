"""Wires up all that a spanserver has to do with time, apart from its time server's thread."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from random import Random

from prometheus_client import CollectorRegistry

from truespan.runtime.clock import SystemClock
from truespan.runtime.mapping import MappedFileReader
from truespan.runtime.tasks import Tasks
from truespan.server.clock_watch import ClockWatch
from truespan.server.node import Node, TimeService
from truespan.server.process import Process
from truespan.server.time_calls import TimeCalls
from truespan.server.time_source import TimeSource
from truespan.truetime.masters import UTC_ID
from truespan.truetime.reader import SegmentTime, register_metrics
from truespan.truetime.server import TimeStatus, TimeView
from truespan.truetime.standby import Standby
from truespan.truetime.thread import TimeServerThread

_HANDOVER_POLL_S = 0.01
_HANDOVER_POLLS = 50


class HostTime:
    def __init__(
        self,
        process: Process,
        segment_path: Path,
        server: TimeServerThread,
        universe_id: Callable[[], bytes | None],
    ) -> None:
        self._clock = clock = SystemClock()
        self._metrics = process.metrics
        self._server = server
        self._source = source = TimeSource(process)
        self._tasks = Tasks()
        self._standby = Standby(
            clock,
            MappedFileReader(segment_path),
            lambda segment: source.timeslave(segment, CollectorRegistry()),
            source.holdover_ns,
            process.metrics,
        )
        self.service: TimeService = server
        if source.settings.masters:
            self.service, universe_id = _NoElections(), lambda: UTC_ID
        self.truetime = SegmentTime(clock, self._standby, universe_id)
        self._unbarred = SegmentTime(clock, self._standby, universe_id)
        register_metrics(self.truetime, process.metrics)

    def start(self, node: Node) -> TimeCalls:
        self._me = node.rpc.me
        watch = ClockWatch(
            node, self.truetime, self._unbarred, self._clock, Random(), self._metrics
        )
        self._tasks.spawn(self._standby.run())
        self._tasks.spawn(watch.run())
        return TimeCalls(self._me, self.truetime, self._server, self._source.settings)

    async def hand_over(self) -> None:
        """If it is the primary, it stays a moment to vote for its successor."""
        before = self._server.status()
        self._server.prepare_to_stop()
        if before.primary == self._me and len(before.electorate) > 1:
            for _ in range(_HANDOVER_POLLS):
                if self._server.status().epoch > before.epoch:
                    return
                await asyncio.sleep(_HANDOVER_POLL_S)

    def stop(self) -> None:
        self._tasks.cancel()
        self._source.close()


class _NoElections:
    """With time masters there is no primary."""

    def configure(self, view: TimeView) -> None:
        pass

    def status(self) -> TimeStatus:
        return TimeStatus(None, 0)
