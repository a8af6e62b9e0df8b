"""What a function takes and gives."""

import enum
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from truespan.schema.types import Type, Value

if TYPE_CHECKING:
    from truespan.sql.algebra import Form

Apply = Callable[..., Value]


class Generic(enum.Enum):
    """Within one call, each of these stands for the same element type."""

    ANY = "ANY"
    ORDERED = "ORDERED"
    ARRAY = "ARRAY<ANY>"
    ORDERED_ARRAY = "ARRAY<ORDERED>"


Slot = Type | Generic
ANY, ORDERED, ARRAY, ORDERED_ARRAY = Generic


class Signature(NamedTuple):
    arguments: Sequence[Slot]
    result: Slot
    apply: "Apply | Form"
    repeats: bool = False
    """Whether the last argument may be given any number of further times."""
