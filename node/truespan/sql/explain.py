"""A plan and the cost of a run, in terms that know nothing of the API's messages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass


@dataclass(slots=True)
class OperatorStats:
    executions: int = 0
    rows: int = 0
    elapsed_ns: int = 0
    """Time spent waiting for the operator, which includes its children's."""


@dataclass(frozen=True, slots=True)
class PlanNode:
    name: str
    details: Mapping[str, str]
    children: tuple["PlanNode", ...]
    stats: OperatorStats | None = None
    """Only in the plan of a profiled run."""

    def walk(self) -> Iterator["PlanNode"]:
        """In pre-order."""
        yield self
        for child in self.children:
            yield from child.walk()

    def __str__(self) -> str:
        details = ", ".join(f"{name}: {value}" for name, value in self.details.items())
        below = (f"\n  {line}" for child in self.children for line in str(child).split("\n"))
        return self.name + (f" ({details})" if details else "") + "".join(below)


@dataclass(slots=True)
class QueryStats:
    rows_returned: int = 0
    rows_scanned: int = 0
    """Stored rows that were read, whether or not they left their tablet."""
    rows_received: int = 0
    """Rows and partial aggregates that came from tablets."""
    elapsed_ns: int = 0
    peak_memory_bytes: int = 0
