"""Runs transactions and keeps their history."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable

from truespan.errors import OutcomeUnknown, TruespanError, Unavailable
from truespan.verify.client import Client, Mode, Sql
from truespan.verify.history import Anomaly, Outcome, Transaction
from truespan.verify.lists import check_lists
from truespan.verify.timestamps import check_timestamps

Complaint = tuple[str, str] | None
"""The kind of rule that a transaction saw broken, and what it saw."""
Step = Callable[[Sql, Transaction], Awaitable[Complaint]]

_PAUSE_S = 0.2


class Recorder:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.history: list[Transaction] = []
        self.errors: Counter[str] = Counter()
        """By status."""
        self.last_errors: dict[str, str] = {}
        self._complaints: list[Anomaly] = []
        self._origin_ns = client.now_ns()

    def elapsed_ns(self) -> int:
        return self.client.now_ns() - self._origin_ns

    async def attempt(self, mode: Mode, step: Step) -> Transaction:
        transaction = Transaction(len(self.history) + 1, mode, self.elapsed_ns())
        self.history.append(transaction)
        complaint = None

        async def work(sql: Sql) -> None:
            nonlocal complaint
            complaint = await step(sql, transaction)

        try:
            transaction.timestamp_ns = await self.client.transact(mode, work)
            transaction.outcome = Outcome.DONE
        except TruespanError as error:
            self.note(error)
            if not isinstance(error, OutcomeUnknown):
                transaction.outcome = Outcome.FAILED
        transaction.finished_ns = self.elapsed_ns()
        # What a transaction reads is promised to be consistent only if it commits.
        if complaint and transaction.outcome is Outcome.DONE:
            self._complaints.append(Anomaly(complaint[0], (complaint[1],), (transaction,)))
        return transaction

    async def insist(self, mode: Mode, step: Step, patience_s: float) -> None:
        give_up_ns = self.elapsed_ns() + patience_s * 1e9
        while (await self.attempt(mode, step)).outcome is not Outcome.DONE:
            if self.elapsed_ns() > give_up_ns:
                cause = next(reversed(self.last_errors.values()))
                raise Unavailable(f"no {mode.value} succeeded in {patience_s:g} s: {cause}")
            await asyncio.sleep(_PAUSE_S)

    def note(self, error: TruespanError) -> None:
        self.errors[error.status] += 1
        self.last_errors.pop(error.status, None)
        self.last_errors[error.status] = str(error)

    def anomalies(self) -> list[Anomaly]:
        """Those that take the fewest transactions to show come first."""
        found = [*self._complaints, *check_lists(self.history), *check_timestamps(self.history)]
        return sorted(found, key=lambda anomaly: len(anomaly.transactions))
