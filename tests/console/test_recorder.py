import asyncio
from types import SimpleNamespace
from unittest import mock

from prometheus_client import CollectorRegistry

from truespan.console.recorder import Moment, Recorder
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.slowest import Slowest
from truespan.tablet.metrics import TabletMetrics
from truespan.truetime.interval import Interval, TimeUnavailable
from truespan.truetime.server import TimeStatus


def recorded(epsilons_ns, step_s):
    """One reading and one commit in each second."""
    seconds = [0]
    clock = SimpleNamespace(raw_ns=lambda: seconds[0] * SECOND_NS)
    readings = [TimeUnavailable() if e is None else Interval(-e, e) for e in epsilons_ns]
    tablets = TabletMetrics(CollectorRegistry(), clock)
    truetime = mock.Mock(**{"now.side_effect": readings})
    recorder = Recorder(
        clock, truetime, lambda: TimeStatus(None, 0), tablets, Slowest(clock.raw_ns)
    )

    async def a_second(_):
        if seconds[0] == len(readings) - 1:
            raise asyncio.CancelledError
        seconds[0] += 1
        for phase, histogram in enumerate(
            (tablets.lock_wait, tablets.replication, tablets.commit_wait)
        ):
            histogram.observe(phase + 1)

    async def scenario():
        with mock.patch("asyncio.sleep", a_second):
            await asyncio.wait([asyncio.create_task(recorder.run())])
        return (await recorder.activity(step_s)).moments

    return asyncio.run(scenario())


def test_coarser_moments_lose_no_commit_no_peak_and_no_outage():
    assert recorded([1, 2, 9, 3, None, 4], step_s=2) == [
        Moment(4, 2, None, 1, 1, 2, 3),
        Moment(2, 9, None, 2, 2, 4, 6),
        Moment(0, None, None, 2, 2, 4, 6),
    ]


def test_it_keeps_ten_minutes():
    assert recorded([5] * 700, step_s=1)[0].age_s == 598
