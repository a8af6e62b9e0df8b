"""Strict serializability of transactions that read lists and append unique items to them.

The longest read of a list gives the order of its appends, and any other read shows which of them it
came between. If those orders and that of real time leave no circle, one serial order explains all.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from truespan.verify.cycles import Dependencies, find_cycle
from truespan.verify.history import Anomaly, Append, Outcome, Read, Transaction


def check_lists(history: Sequence[Transaction]) -> list[Anomaly]:
    lists = _Lists(history)
    # The order of appends means nothing unless the reads agree on it.
    if impossible := list(lists.impossible_reads()):
        return impossible
    cycle = find_cycle(lists.dependencies())
    return [cycle] if cycle else []


class _Lists:
    def __init__(self, history: Sequence[Transaction]) -> None:
        self._appenders = {
            step: each for each in history for step in each.steps if isinstance(step, Append)
        }
        self._effective = [each for each in history if each.outcome is Outcome.DONE]
        self._longest: dict[int, tuple[Transaction, Read]] = {}
        known = set(self._effective)
        for reader in self._effective:  # It grows: one with no answer counts once it is seen.
            for read in _reads(reader):
                longest = self._longest.setdefault(read.key, (reader, read))[1]
                if len(read.items) > len(longest.items):
                    self._longest[read.key] = reader, read
                for item in read.items:
                    writer = self._appenders.get(Append(read.key, item))
                    if writer and writer.outcome is Outcome.UNKNOWN and writer not in known:
                        known.add(writer)
                        self._effective.append(writer)

    def impossible_reads(self) -> Iterator[Anomaly]:
        for reader, read in self._longest.values():
            yield from self._strange_items(reader, read)
        for reader in self._effective:
            yield from _self_contradictions(reader)
            for read in _reads(reader):
                other, longest = self._longest[read.key]
                if read.items != longest.items[: len(read.items)]:
                    reason = (
                        f"neither {list(read.items)} nor {list(longest.items)} grew from the other"
                    )
                    yield Anomaly("a list has two histories", (reason,), (reader, other))

    def _strange_items(self, reader: Transaction, read: Read) -> Iterator[Anomaly]:
        """Every other read is the start of this one, so it stands for them all."""
        last_step: dict[Transaction, int] = {}
        for item in read.items:
            writer = self._appenders.get(append := Append(read.key, item))
            seen = (f"{reader.name} saw {item} in list {read.key}",)
            if writer is None:
                yield Anomaly("an item that nobody appended", seen, (reader,))
            elif writer.outcome is Outcome.FAILED:
                yield Anomaly("a failed transaction took effect", seen, (writer, reader))
            elif (step := writer.steps.index(append)) <= last_step.get(writer, -1):
                yield Anomaly("an append is repeated or out of turn", seen, (writer, reader))
            else:
                last_step[writer] = step

    def dependencies(self) -> Dependencies:
        found: dict[Transaction, dict[Transaction, str]] = {each: {} for each in self._effective}
        for earlier, later, reason in self._edges():
            if earlier is not later:
                found[earlier].setdefault(later, reason)
        return found

    def _edges(self) -> Iterator[tuple[Transaction, Transaction, str]]:
        orders = {
            key: [Append(key, item) for item in read.items]
            for key, (_, read) in self._longest.items()
        }
        seen = {append for order in orders.values() for append in order}
        unseen: dict[int, list[Append]] = defaultdict(list)
        for each in self._effective:
            for step in each.steps:
                if isinstance(step, Append) and step not in seen:
                    unseen[step.key].append(step)
        writer = self._appenders
        for key, order in orders.items():
            after_all = ((last, later) for last in order[-1:] for later in unseen[key])
            for first, second in (*pairwise(order), *after_all):
                reason = f"{second.item} follows {first.item} in list {key}"
                yield writer[first], writer[second], reason
        for reader in self._effective:
            for key, items in _reads(reader):
                if items:
                    reason = f"{reader.name} saw {items[-1]} in list {key}"
                    yield writer[Append(key, items[-1])], reader, reason
                for missed in orders[key][len(items) :][:1] or unseen[key]:
                    yield reader, writer[missed], f"it did not see {missed.item} in list {key}"


def _reads(transaction: Transaction) -> list[Read]:
    return [step for step in transaction.steps if isinstance(step, Read)]


def _self_contradictions(transaction: Transaction) -> Iterator[Anomaly]:
    """A read shows the appends that its transaction has made, last, and none that it has not."""
    for place, read in enumerate(transaction.steps):
        if isinstance(read, Read):
            own = [
                (at, step.item)
                for at, step in enumerate(transaction.steps)
                if isinstance(step, Append) and step.key == read.key
            ]
            made = tuple(item for at, item in own if at < place)
            sees_ahead = any(item in read.items for at, item in own if at > place)
            if sees_ahead or (made and read.items[-len(made) :] != made):
                reason = f"it {read} when it had appended {list(made)}"
                yield Anomaly("a transaction misread its own writes", (reason,), (transaction,))
