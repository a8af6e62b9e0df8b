"""The checkers, on histories written by hand and against a search of every serial order."""

import itertools
from random import Random

import pytest

from truespan.verify.client import Mode
from truespan.verify.history import Append, Outcome, Read, Transaction
from truespan.verify.lists import check_lists
from truespan.verify.timestamps import check_timestamps

X, Y, Z = range(3)


def history(*transactions):
    """Each is its start, its end and its steps, and then any other fields."""
    made = []
    for number, (start, end, steps, *more) in enumerate(transactions, 1):
        mode = Mode.READ_WRITE if any(isinstance(s, Append) for s in steps) else Mode.STRONG
        fields = {"mode": mode, "outcome": Outcome.DONE, **(more[0] if more else {})}
        made.append(Transaction(number, started_ns=start, finished_ns=end, steps=steps, **fields))
    return made


def read(key, *items):
    return Read(key, items)


FAILED, UNKNOWN = {"outcome": Outcome.FAILED}, {"outcome": Outcome.UNKNOWN}
STALE = {"mode": Mode.STALE}
ANOMALIES = {
    "stale strong read": (
        "not in real-time order",
        [(0, 1, [Append(X, 1)]), (2, 3, [read(X)])],
    ),
    "lost commit": (
        "not in real-time order",
        [(0, 1, [Append(X, 1)]), (2, 3, [Append(X, 2)]), (4, 5, [read(X, 2)])],
    ),
    "read of the future": (
        "not in real-time order",
        [(0, 1, [read(X, 1)]), (2, 3, [Append(X, 1)])],
    ),
    "causal reversal": (
        "not in real-time order",
        [(0, 1, [Append(X, 1)]), (2, 3, [Append(Y, 2)]), (0, 9, [read(X), read(Y, 2)], STALE)],
    ),
    "write skew": (
        "not serializable",
        [(0, 9, [read(X), Append(Y, 1)]), (0, 9, [read(Y), Append(X, 2)])],
    ),
    "fractured read": (
        "not serializable",
        [(0, 9, [Append(X, 1), Append(Y, 2)], UNKNOWN), (0, 9, [read(X, 1), read(Y)])],
    ),
    "intermediate read": (
        "not serializable",
        [(0, 9, [Append(X, 1), Append(X, 2)]), (0, 9, [read(X, 1)])],
    ),
    "aborted read": (
        "a failed transaction took effect",
        [(0, 9, [Append(X, 1)], FAILED), (0, 9, [read(X, 1)])],
    ),
    "applied twice": (
        "an append is repeated or out of turn",
        [(0, 9, [Append(X, 1)]), (0, 9, [read(X, 1, 1)])],
    ),
    "garbage": ("an item that nobody appended", [(0, 9, [read(X, 7)])]),
    "split brain": (
        "a list has two histories",
        [(0, 9, [Append(X, 1), read(X, 1)]), (0, 9, [Append(X, 2), read(X, 2)])],
    ),
    "own write missed": ("a transaction misread its own writes", [(0, 9, [Append(X, 1), read(X)])]),
}


@pytest.mark.parametrize("name", ANOMALIES)
def test_an_anomaly_is_named(name):
    kind, transactions = ANOMALIES[name]
    assert [each.kind for each in check_lists(history(*transactions))] == [kind]


def test_the_counter_example_leaves_out_bystanders_and_longer_circles():
    triangle = [(0, 9, [read(key), Append((key + 1) % 3, key)]) for key in (X, Y, Z)]
    bystanders = [(n, n + 1, [Append(n, n)]) for n in range(20, 20_000, 2)]
    found = history(*triangle, (10, 11, [Append(9, 9)]), *bystanders, (30_000, 30_001, [read(9)]))
    [anomaly] = check_lists(found)
    assert str(anomaly).splitlines() == [
        "not in real-time order:",
        "  T4 (read-write, 0.000000 s to 0.000000 s, succeeded): appended 9 to list 9",
        "  T9995 (strong read, 0.000030 s to 0.000030 s, succeeded): read list 9 as []",
        "  T4 comes before T9995: it had finished when T9995 began",
        "  T9995 comes before T4: it did not see 9 in list 9",
    ]


def random_history(random):
    """It runs in some order that may break real time, and now and then reads an older state."""
    states, items, transactions = [{X: (), Y: ()}], itertools.count(), []
    for position in range(random.randint(2, 5)):
        fields = random.choice([{}] * 5 + [FAILED, UNKNOWN, STALE])
        state, steps = dict(random.choice(states[-1:] * 6 + states)), []
        for key in random.choices([X, Y], k=random.randint(1, 3)):
            if fields is not STALE and random.random() < 0.5:
                steps.append(Append(key, next(items)))
                state[key] += (steps[-1].item,)
            else:
                steps.append(Read(key, state[key]))
        if random.random() < (0.1 if fields is FAILED else 0.5 if fields is UNKNOWN else 1):
            after = dict(states[-1])
            for step in steps:
                after[step.key] += (step.item,) if isinstance(step, Append) else ()
            states.append(after)
        start = position + random.randint(-2, 1)
        transactions.append((start, start + random.randint(0, 4), steps, fields))
    return history(*transactions, (20, 21, [Read(*pair) for pair in states[-1].items()]))


def explains(order):
    state = {X: (), Y: ()}
    for transaction in order:
        for step in transaction.steps:
            if isinstance(step, Append):
                state[step.key] += (step.item,)
            elif state[step.key] != step.items:
                return False
    return not any(later.precedes(earlier) for earlier, later in itertools.combinations(order, 2))


def has_a_serial_order(transactions):
    done = [each for each in transactions if each.outcome is Outcome.DONE]
    unknown = [each for each in transactions if each.outcome is Outcome.UNKNOWN]
    choices = (c for n in range(len(unknown) + 1) for c in itertools.combinations(unknown, n))
    return any(explains(order) for c in choices for order in itertools.permutations([*done, *c]))


def test_it_objects_exactly_when_no_serial_order_exists():
    verdicts = []
    for seed in range(3_000):
        transactions = random_history(Random(seed))
        verdicts.append(has_a_serial_order(transactions))
        assert verdicts[-1] == (not check_lists(transactions)), seed
    assert min(verdicts.count(True), verdicts.count(False)) > 300


@pytest.mark.parametrize(
    ("start", "mode", "timestamp_ns", "is_right"),
    [
        (2, Mode.READ_WRITE, 101, True),
        (2, Mode.READ_WRITE, 100, False),
        (1, Mode.READ_WRITE, 99, True),
        (2, Mode.STRONG, 100, True),
        (2, Mode.STRONG, 99, False),
        (2, Mode.STALE, 99, True),
    ],
)
def test_timestamps_must_follow_real_time(start, mode, timestamp_ns, is_right):
    found = history(
        (0, 1, [Append(X, 1)], {"timestamp_ns": 100}),
        (0, 1, [Append(X, 2)], {"timestamp_ns": 50}),
        (start, 9, [], {"mode": mode, "timestamp_ns": timestamp_ns}),
    )
    assert (not check_timestamps(found)) == is_right
