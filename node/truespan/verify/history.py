"""What clients did and saw."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from truespan.verify.client import Mode

_ITEMS_SHOWN = 6


class Append(NamedTuple):
    key: int
    item: int
    """No other append has it."""

    def __str__(self) -> str:
        return f"appended {self.item} to list {self.key}"


class Read(NamedTuple):
    key: int
    items: tuple[int, ...]

    def __str__(self) -> str:
        cut = ["..."] if len(self.items) > _ITEMS_SHOWN else []
        shown = ", ".join([*cut, *map(str, self.items[-_ITEMS_SHOWN:])])
        return f"read list {self.key} as [{shown}]"


class Outcome(enum.Enum):
    DONE = "succeeded"
    FAILED = "failed"
    UNKNOWN = "got no answer"


@dataclass(eq=False, slots=True)
class Transaction:
    number: int
    mode: Mode
    started_ns: int
    finished_ns: int = 0
    outcome: Outcome = Outcome.UNKNOWN
    timestamp_ns: int = 0
    steps: list[Append | Read] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"T{self.number}"

    def precedes(self, other: "Transaction") -> bool:
        """In real time. One with no answer may take effect later; a stale read may look back."""
        return (
            self.outcome is Outcome.DONE
            and other.mode is not Mode.STALE
            and self.finished_ns < other.started_ns
        )

    def __str__(self) -> str:
        times = f"{self.started_ns / 1e9:.6f} s to {self.finished_ns / 1e9:.6f} s"
        steps = f": {', '.join(map(str, self.steps))}" if self.steps else ""
        return f"{self.name} ({self.mode.value}, {times}, {self.outcome.value}){steps}"


class Anomaly(NamedTuple):
    kind: str
    reasons: tuple[str, ...]
    transactions: tuple[Transaction, ...]

    def __str__(self) -> str:
        lines = (*self.transactions, *self.reasons)
        return "\n  ".join([f"{self.kind}:", *map(str, lines)])
