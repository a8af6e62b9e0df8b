"""What the workloads need of a database."""

import enum
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Protocol

STALENESS_NS = (1_000_000, 50_000_000, 500_000_000)
"""How far back a stale read looks: any of these."""


class Mode(enum.Enum):
    READ_WRITE = "read-write"
    STRONG = "strong read"
    STALE = "stale read"


class Sql(Protocol):
    async def __call__(self, statement: str, /, **parameters: int) -> Sequence[Sequence[Any]]:
        """The rows. Every value is an INT64, or an array of them."""


Work = Callable[[Sql], Awaitable[None]]


class Client(Protocol):
    def now_ns(self) -> int:
        """On one clock that owes nothing to the database."""

    async def transact(self, mode: Mode, work: Work) -> int:
        """One attempt, and its timestamp. Any error but `OutcomeUnknown` means no effect."""

    async def alter(self, statement: str) -> None:
        """Returns once the schema has changed. After an error it may change yet."""
