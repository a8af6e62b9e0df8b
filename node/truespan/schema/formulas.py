"""A schema's expressions, compiled. The compiler is in the layer above, so it is passed in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from truespan.schema.model import Schema, Table
from truespan.schema.types import Type, Value

NOW = "$now"
"""The parameter that holds the statement's time. No user can write this name."""
SEQUENCES = "$sequences"
"""The parameter that holds what the statement draws from sequences with."""

Ambient = dict[object, Value]
"""What an expression may use besides its row: the time at `NOW`, and a `Draws` at `SEQUENCES`."""


@dataclass(frozen=True, slots=True)
class Formula:
    """A DEFAULT, a generated column or a CHECK."""

    evaluate: Callable[[Mapping[int, Value], Ambient], Value]
    """Takes a row's values by column id."""
    column_ids: tuple[int, ...] = ()
    sequences: tuple[str, ...] = ()
    is_deterministic: bool = True
    is_commit_timestamp: bool = False


CompileFormula = Callable[[Schema, Table, str, Type], Formula]
