"""The read-write transactions that this gateway holds between a client's calls."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from truespan.api.data.sessions import Session
from truespan.api.detached import Detached
from truespan.api.recent import Recent
from truespan.errors import (
    Aborted,
    FailedPrecondition,
    InvalidArgument,
    ResourceExhausted,
    TruespanError,
    Unavailable,
)
from truespan.transaction.identifier import TransactionId
from truespan.transaction.read_write import ReadWriteTransaction

T = TypeVar("T")

IDLE_S = 10
"""Clients send no Rollback after most errors, and none at all when they die."""
_KEEP_FAILED_S = 1
"""A failed transaction is kept only for its replays, and must not use up the room."""
_SWEEP_S = 0.25
_WIND_DOWN_POLL_S = 0.01
_WIND_DOWN_POLLS = 25
_MAX_OPEN = 10_000
_MAX_ENDINGS = 20_000
_MAX_REPLAYS = 64


class Committed(NamedTuple):
    timestamp_ns: int
    mutation_count: int | None = None
    """Only the gateway that held the transaction knows it."""


Ending = Committed | TruespanError


def copy_of(error: TruespanError) -> TruespanError:
    """Without its traceback, which would keep a whole request alive."""
    return type(error)(*error.args)


class _Replay(NamedTuple):
    fingerprint: bytes
    answer: Any


class Held:
    def __init__(self, transaction: ReadWriteTransaction, session: Session) -> None:
        self.transaction = transaction
        self.session = session
        self.turn = asyncio.Lock()
        """Orders DML and the commit. Reads do without: a client may write while it is reading."""
        self.committing: Detached[Committed] | None = None
        self.last_statement: bytes | None = None
        self.changes = 0
        self.precommit_sequence = 0
        self._failure: TruespanError | None = None
        self._calls = 0
        self._idle_since_s = asyncio.get_running_loop().time()
        self._replays: dict[int, _Replay] = {}
        self._forgotten_seqno: int | None = None

    def fail(self, error: TruespanError) -> None:
        """Frees its locks now. Every later statement, and the commit, gets the first such error."""
        self._failure = self._failure or copy_of(error)
        self.transaction.rollback()

    def check(self) -> None:
        if self._failure:
            raise copy_of(self._failure)

    def check_accepts_statements(self) -> None:
        self.check()
        if self.committing:
            raise FailedPrecondition("The transaction is being committed")

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Time spent waiting for a client to take a message is not work, and counts as idle."""
        self._calls += 1
        try:
            yield
        except Aborted as error:
            self.fail(error)
            raise
        finally:
            self._calls -= 1
            self._idle_since_s = asyncio.get_running_loop().time()

    def lapse(self, now_s: float) -> TruespanError | None:
        """Why it should be ended, if its client has left it alone for long enough."""
        idle_s = 0 if self._calls or self.committing else now_s - self._idle_since_s
        if self._failure and idle_s >= _KEEP_FAILED_S:
            return self._failure
        if idle_s >= IDLE_S:
            return Aborted(f"Transaction was aborted: it was idle for {IDLE_S} s")
        return None

    async def once(self, seqno: int, fingerprint: bytes, change: Callable[[], Awaitable[T]]) -> T:
        """Runs a DML request, or gives the answer that the same request got before."""
        async with self.turn:
            if (replay := self._replays.get(seqno)) is None:
                self.check_accepts_statements()
                if self._forgotten_seqno is not None and seqno <= self._forgotten_seqno:
                    raise Aborted(f"Transaction was aborted: seqno {seqno} is far out of order")
                replay = _Replay(fingerprint, await self._answer(change))
                self._remember(seqno, replay)
        if replay.fingerprint != fingerprint:
            raise InvalidArgument(f"A different request was already received with seqno {seqno}")
        if isinstance(replay.answer, TruespanError):
            raise copy_of(replay.answer)
        answer: T = replay.answer
        return answer

    async def _answer(self, change: Callable[[], Awaitable[T]]) -> T | TruespanError:
        try:
            return await change()
        except Unavailable as error:
            raise Aborted(f"Transaction was aborted: {error}") from None
        except TruespanError as error:
            return copy_of(error)
        except BaseException:
            # Part of a batch may have been applied, so a repeat could be neither run nor replayed.
            self.fail(Aborted("Transaction was aborted: a DML request was cancelled midway"))
            raise
        finally:
            self.changes += 1

    def _remember(self, seqno: int, replay: _Replay) -> None:
        self._replays[seqno] = replay
        if len(self._replays) > _MAX_REPLAYS:
            self._forgotten_seqno = min(self._replays)
            del self._replays[self._forgotten_seqno]


class HeldTransactions:
    """The open ones, and how the latest ended. For any other, the database has the answer."""

    def __init__(self) -> None:
        self._open: dict[bytes, Held] = {}
        self._endings: Recent[bytes, Ending] = Recent(_MAX_ENDINGS)
        self._latest_of_session: Recent[str, TransactionId] = Recent(_MAX_OPEN)

    def __len__(self) -> int:
        return len(self._open)

    def check_room(self) -> None:
        if len(self._open) >= _MAX_OPEN:
            raise ResourceExhausted(f"This server has {_MAX_OPEN} open read-write transactions")

    def add(self, transaction: ReadWriteTransaction, session: Session) -> Held:
        held = self._open[transaction.id.key] = Held(transaction, session)
        if not session.multiplexed:
            self._latest_of_session.put(session.name, transaction.id)
        return held

    def find(self, id: TransactionId) -> Held | Ending | None:
        found = self._open.get(id.key) or self._endings.get(id.key)
        return copy_of(found) if isinstance(found, TruespanError) else found

    def end(self, held: Held, ending: Ending | None) -> None:
        """With None, the outcome is not known here."""
        key = held.transaction.id.key
        if isinstance(ending, TruespanError):
            held.fail(ending := copy_of(ending))
        held.transaction.rollback()
        if self._open.pop(key, None) and ending is not None:
            self._endings.put(key, ending)

    def vacate(self, session: Session) -> TransactionId | None:
        """Ends a regular session's transaction, and returns it unless it committed."""
        if session.multiplexed or (id := self._latest_of_session.pop(session.name)) is None:
            return None
        found = self.find(id)
        if isinstance(found, Held) and not found.committing:
            reason = "The transaction was invalidated by a later use of its session"
            self.end(found, FailedPrecondition(reason))
        return None if isinstance(found, Committed) else id

    async def wind_down(self) -> None:
        """Their clients may finish them through other servers. The rest give up their locks."""
        await self._until_none_is_open()
        if self._open:
            for held in [each for each in self._open.values() if not each.committing]:
                self.end(held, Aborted("Transaction was aborted: its server is stopping"))
            await self._until_none_is_open()
        await asyncio.sleep(_WIND_DOWN_POLL_S)  # For the releases to leave.

    async def _until_none_is_open(self) -> None:
        for _ in range(_WIND_DOWN_POLLS):
            if self._open:
                await asyncio.sleep(_WIND_DOWN_POLL_S)

    async def abort_idle(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            now_s = asyncio.get_running_loop().time()
            for held in list(self._open.values()):
                if ending := held.lapse(now_s):
                    self.end(held, ending)
