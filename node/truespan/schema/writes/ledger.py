"""The writes of one statement or one commit, with what they expect and what they cost.

A rule that involves other rows (no duplicate key, the parent exists, the referenced row exists) is
a `Need`. Mutations leave theirs to the leader at commit, which costs no round trip. A statement
must fail at once, so it reads.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import aclosing
from typing import NamedTuple

from truespan.errors import TruespanError
from truespan.runtime.tasks import Pace
from truespan.schema import limits
from truespan.schema.layout import Key, Layout
from truespan.storage.spans import Span, is_point
from truespan.tablet.writes import Check, Expect, ExpectationFailed, RowWrite
from truespan.transaction.draft import Draft
from truespan.transaction.read_write import ReadWriteTransaction

Violation = Callable[[], TruespanError]
"""An error that is put into words only if it happens."""

STEPS_PER_TURN = 200


class Need(NamedTuple):
    """Some row or none, in a span that lies in one directory."""

    span: Span
    expect: Expect
    violation: Violation


class Ledger:
    def __init__(self, transaction: ReadWriteTransaction, is_statement: bool) -> None:
        self.draft = Draft(transaction)
        self.is_statement = is_statement
        self.is_limited = True
        self._transaction = transaction
        self._violations: dict[int, Violation] = {}
        self._mutations = self._bytes = 0
        self._pace = Pace(STEPS_PER_TURN)

    def add(self, write: RowWrite, violation: Violation | None = None) -> None:
        if violation:
            self._violations[len(self.draft.writes)] = violation
        self.draft.writes.append(write)

    async def step(self, steps: int = 1) -> None:
        """Lets the event loop turn now and then, so that a large change costs no lease."""
        if self._pace.is_due(steps):
            await asyncio.sleep(0)

    async def charge(self, mutations: int, size_bytes: int, steps: int = 1) -> None:
        if self.is_limited:
            self._mutations += mutations
            self._bytes += size_bytes
        if self._transaction.mutation_count + self._mutations > limits.MAX_MUTATIONS:
            raise too_many_mutations()
        if self._transaction.size_bytes + self._bytes > limits.MAX_COMMIT_BYTES:
            raise limits.TransactionTooLarge(
                f"The transaction exceeds the maximum size of {limits.MAX_COMMIT_BYTES} bytes."
            )
        await self.step(steps)

    async def require(self, needs: Sequence[Need]) -> None:
        """Of the rows as the writes so far leave them."""
        if self.is_statement:
            await self.draft.prefetch(need.span for need in needs)
        for span, expect, violation in needs:
            if not self.is_statement:
                self.add(Check(*span, expect), violation)
            elif await self._has_row(span) != (expect is Expect.PRESENT):
                raise violation()
            await self.step()

    async def first_key(self, layout: Layout, spans: Sequence[Span]) -> Key | None:
        """Of any one of the table's rows in the spans, which must not overlap."""
        async with aclosing(self.draft.scan(spans)) as pages:
            async for page in pages:
                for encoded, _ in page:
                    if (key := layout.decode_key(encoded)) is not None:
                        return key
        return None

    def hand_over(self) -> int:
        """Gives the transaction the writes, and returns the index that the first has there."""
        first = self._transaction.write(self.draft.writes)
        self._transaction.mutation_count += self._mutations
        self._transaction.size_bytes += self._bytes
        return first

    async def commit(self) -> int:
        first = self.hand_over()
        try:
            return await self._transaction.commit()
        except ExpectationFailed as failure:
            raise self._violations[failure.index - first]() from None

    async def _has_row(self, span: Span) -> bool:
        if is_point(span):
            return await self.draft.get(span[0]) is not None
        async with aclosing(self.draft.scan([span])) as pages:
            return await anext(pages, None) is not None


def too_many_mutations() -> TruespanError:
    return limits.TransactionTooLarge(
        "The transaction contains too many mutations. Each column written, each key or range "
        "deleted and each index entry written or deleted counts as one. "
        f"(Maximum number: {limits.MAX_MUTATIONS})"
    )
