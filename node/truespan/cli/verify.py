"""`truespan verify`: progress on stderr, and the verdict on stdout."""

import asyncio
import signal
import sys
from collections import Counter
from collections.abc import Coroutine, Sequence
from typing import TypeVar

from truespan.client.connection import Connection
from truespan.errors import TruespanError, Unavailable
from truespan.verify import scratch
from truespan.verify.client import Mode
from truespan.verify.history import Outcome
from truespan.verify.recorder import Recorder

T = TypeVar("T")

ANOMALY_FOUND = 3

_CONNECTIONS = 4
"""At least. Behind one address, such as a Service's, each may reach another server."""
_ENOUGH_COMMITS = 10


def run_verify(endpoints: Sequence[str], seconds: int, clients: int) -> int:
    """The exit status."""
    signals = noted_signals()
    name, status = scratch.new_name(), 0
    with Connection(endpoints, scratch.PATIENCE_S) as connection:
        made = scratch.create(connection, name)
        try:
            print(
                f"running {clients} clients for {seconds} s in {name}", file=sys.stderr, flush=True
            )
            spread = list(endpoints) * -(-_CONNECTIONS // len(endpoints))
            status = judge(
                *asyncio.run(until_signalled(signals, _record(spread, made, seconds, clients)))
            )
        finally:
            if status == ANOMALY_FOUND:
                print(f"{name} is kept as evidence")
            else:
                _drop(connection, name)
    return status


def noted_signals(second_kills: bool = True) -> list[int]:
    """They are only noted, so that what was made can be removed."""
    signals: list[int] = []

    def note(number: int, _frame: object) -> None:
        signals.append(number)
        if second_kills:
            signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:  # nohup
            signal.signal(number, note)
    return signals


async def until_signalled(signals: list[int], work: Coroutine[None, None, T]) -> T:
    task = asyncio.create_task(work)
    while not task.done():
        await asyncio.wait([task], timeout=0.1)
        if signals:
            task.cancel()
            await asyncio.wait([task])
            raise TruespanError("stopped by a signal, with no verdict")
    return task.result()


async def _record(
    endpoints: Sequence[str], made: scratch.Scratch, seconds: int, clients: int
) -> tuple[Recorder, Unavailable | None]:
    async with scratch.connected(endpoints, made) as client:
        recorder = Recorder(client)
        try:
            await scratch.exercise(recorder, clients, lambda: asyncio.sleep(seconds))
        except Unavailable as outage:
            return recorder, outage  # What was seen before it may still show an anomaly.
        return recorder, None


def judge(recorder: Recorder, outage: Unavailable | None) -> int:
    done = Counter(each.mode for each in recorder.history if each.outcome is Outcome.DONE)
    print(
        f"{done[Mode.READ_WRITE]:,} commits, {done[Mode.STRONG]:,} strong reads, "
        f"{done[Mode.STALE]:,} stale reads"
    )
    for status, count in recorder.errors.most_common():
        print(f"{count:,} ended in {status}, the last with: {recorder.last_errors[status]}")
    if anomalies := recorder.anomalies():
        kinds = ", ".join(dict.fromkeys(each.kind for each in anomalies))
        print(f"FAILED: {kinds}. The smallest counter-example is\n{anomalies[0]}")
        return ANOMALY_FOUND
    if outage:
        raise Unavailable(f"no verdict: {outage}")
    if done[Mode.READ_WRITE] < _ENOUGH_COMMITS:
        raise Unavailable("no verdict: too few transactions committed")
    print("PASSED: strictly serializable, with timestamps in real-time order")
    return 0


def _drop(connection: Connection, name: str) -> None:
    try:
        scratch.drop(connection, name)
    except TruespanError as error:
        print(f"warning: {name} was not dropped: {error}", file=sys.stderr)
