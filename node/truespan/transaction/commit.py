"""Commit, from the gateway: one round in one group, or two-phase commit across several."""

import asyncio
import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from msgspec.structs import replace

from truespan.errors import DataLoss, OutcomeUnknown, TruespanError, Unavailable
from truespan.placement.database import Database
from truespan.tablet.protocol import (
    COMMIT,
    FINISH,
    PREPARE,
    RESOLVE,
    CommitRequest,
    FinishRequest,
    Leaders,
    Outcome,
    PrepareRequest,
    ResolveRequest,
    Ticket,
    Transaction,
    Verdict,
)
from truespan.tablet.writes import Write


@dataclass(slots=True)
class Share:
    """One group's part in a transaction."""

    ticket: Ticket | None = None
    writes: list[Write] = field(default_factory=list)
    indexes: list[int] = field(default_factory=list)
    """Where each write stands among all of the transaction's."""

    def add(self, index: int, write: Write) -> None:
        self.writes.append(write)
        self.indexes.append(index)

    def translate(self, outcome: Outcome) -> Outcome:
        if outcome.verdict is not Verdict.EXPECTATION_FAILED:
            return outcome
        return replace(outcome, failed_write=self.indexes[outcome.failed_write])


async def commit(
    leaders: Leaders,
    transaction: Transaction,
    database: Database,
    shares: dict[int, Share],
    not_before_ns: int = 0,
) -> Outcome:
    """Raises `OutcomeUnknown` if the coordinator cannot be heard. Any other result is final."""
    # The coordinator's writes are logged once and not twice, so it is the group with the most.
    coordinator = max(shares, key=lambda group: len(shares[group].writes))
    participants = tuple(group for group in shares if group != coordinator)

    async def prepare(group: int) -> Outcome:
        share, guard = shares[group], database.guard(group)
        request = PrepareRequest(group, guard, transaction, share.ticket, share.writes, coordinator)
        try:
            return share.translate(await leaders.call(PREPARE, request))
        except TruespanError as error:
            return _aborted_by(error)

    votes = await asyncio.gather(*map(prepare, participants)) if participants else []
    prepared_ns = max([not_before_ns, *(vote.timestamp_ns for vote in votes)])
    share, guard = shares[coordinator], database.guard(coordinator)
    request = CommitRequest(
        coordinator, guard, transaction, share.ticket, share.writes, participants, prepared_ns
    )
    if refusals := [vote for vote in votes if vote.verdict is not Verdict.PREPARED]:
        # Nobody else asks the coordinator to commit, so this is an abort whatever it has logged.
        refusal = min(refusals, key=lambda refusal: (refusal.verdict, refusal.failed_write))
        if refusal.verdict is not Verdict.EXPECTATION_FAILED:
            return refusal
        # If a lock was lost meanwhile, what the write found may be the winner's doing.
        try:
            return await leaders.call(COMMIT, replace(request, writes=[], refusal=refusal))
        except TruespanError as error:
            return _aborted_by(error)
    try:
        outcome = share.translate(await leaders.call(COMMIT, request))
    except TruespanError as error:
        raise OutcomeUnknown(f"The transaction may or may not have committed: {error}") from None
    if outcome.verdict is Verdict.FORGOTTEN:
        raise outcome.error()
    return outcome


async def release(leaders: Leaders, group: int, key: bytes) -> None:
    """Only for a transaction that cannot commit. If it fails, the group finds out by itself."""
    with contextlib.suppress(TruespanError):
        await leaders.call(FINISH, FinishRequest(group, key))


async def recover(leaders: Leaders, transaction: Transaction, groups: Iterable[int]) -> Outcome:
    """The outcome of a transaction whose gateway has gone, and with it the coordinator's name.

    Every group that could be the coordinator is asked, and bars it unless it has committed.
    """

    async def ask(group: int) -> Outcome | None:
        with contextlib.suppress(Unavailable, DataLoss):
            return await leaders.call(RESOLVE, ResolveRequest(group, transaction))
        return None

    answers = await asyncio.gather(*map(ask, groups))
    by_verdict = {answer.verdict: answer for answer in answers if answer is not None}
    if Verdict.COMMITTED in by_verdict:
        return by_verdict[Verdict.COMMITTED]
    if None in answers:
        raise OutcomeUnknown("The transaction may or may not have committed: a group has no leader")
    if Verdict.FORGOTTEN in by_verdict:
        return by_verdict[Verdict.FORGOTTEN]
    return Outcome(Verdict.ABORTED, reason="Transaction was aborted: its gateway no longer has it")


def _aborted_by(error: TruespanError) -> Outcome:
    return Outcome(Verdict.ABORTED, reason=f"Transaction was aborted: {error}")
