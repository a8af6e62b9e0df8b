"""The transactions that hold locks at a leader."""

import itertools
from collections.abc import Callable, Iterable
from typing import cast

from truespan.errors import Aborted, TruespanError
from truespan.storage.spans import Span
from truespan.tablet.commands import Prepare
from truespan.tablet.context import Context
from truespan.tablet.locks import Holder, LockTable
from truespan.tablet.protocol import WOUNDED, NotLeader, Ticket, Transaction


class Hold(Holder):
    def __init__(self, transaction: Transaction, ticket: Ticket) -> None:
        super().__init__((transaction.age_ns, transaction.key))
        self.transaction = transaction
        self.ticket = ticket
        self.timestamp_ns: int | None = None
        """Its commit or prepare timestamp. With one, it can no longer be aborted from here."""
        self.coordinator: int | None = None
        """Set if it is prepared."""
        self.idle_ticks = 0


class Holds:
    def __init__(
        self, context: Context, ballot: int, wound_prepared: Callable[[Hold], None]
    ) -> None:
        self.by_key: dict[bytes, Hold] = {}
        self.locks = LockTable(self._wound, context.metrics.conflicts)
        self._context = context
        self.after_write: Callable[[Hold], None] = lambda _hold: None
        """Told of each transaction that may have written, as its locks go."""
        self.tickets = (Ticket(ballot, number) for number in itertools.count())
        self._wound_prepared = wound_prepared

    def join(self, transaction: Transaction, ticket: Ticket | None) -> Hold:
        """With a ticket, it proves that the locks taken under it have been held ever since."""
        hold = self.by_key.get(transaction.key)
        if ticket is not None and (hold is None or hold.ticket != ticket):
            raise Aborted(
                "Transaction was aborted: it lost its locks to an older transaction, "
                "or to a change of leader"
            )
        if hold is None:
            hold = self.by_key[transaction.key] = Hold(transaction, next(self.tickets))
        elif hold.timestamp_ns is not None:
            raise Aborted("Transaction is already committing")
        hold.idle_ticks = 0
        return hold

    def restore(self, prepared: Prepare) -> Hold:
        hold = self.join(prepared.transaction, None)
        hold.timestamp_ns, hold.coordinator = prepared.timestamp_ns, prepared.coordinator
        self.locks.enter(hold, prepared.claims)
        return hold

    def unsettled_writers(self, spans: Iterable[Span], timestamp_ns: int) -> list[Hold]:
        """Those whose writes in the spans may turn out to be at or before the timestamp."""
        writers = cast(list[Hold], self.locks.writers(spans))
        return [w for w in writers if w.timestamp_ns is not None and w.timestamp_ns <= timestamp_ns]

    def release(self, hold: Hold, error: TruespanError | None = None) -> None:
        if hold.released is None:
            del self.by_key[hold.transaction.key]
            if hold.timestamp_ns is not None:
                self.after_write(hold)
            self.locks.release(hold, error or Aborted("Transaction has ended"))

    def release_all(self) -> None:
        for hold in list(self.by_key.values()):
            self.release(hold, NotLeader())

    def abort(self, hold: Hold, reason: str) -> None:
        """Does nothing to a transaction that has its timestamp."""
        if hold.timestamp_ns is None:
            self.release(hold, Aborted(f"Transaction was aborted: {reason}"))

    def _wound(self, holder: Holder) -> None:
        hold = cast(Hold, holder)
        if hold.coordinator is not None:
            # It may be waiting for the wounder in another group. Only its coordinator can abort it.
            self._wound_prepared(hold)
        elif hold.timestamp_ns is None:
            self.abort(hold, "an older transaction needed its locks")
            self._context.metrics.wounds.inc()
            self._context.rpc.notify(hold.transaction.gateway, WOUNDED, hold.transaction.key)
