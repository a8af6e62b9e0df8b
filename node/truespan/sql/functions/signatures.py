"""What a function takes and gives."""

import enum
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from truespan.errors import OutOfRange
from truespan.schema.types import Type, Value

if TYPE_CHECKING:
    from truespan.sql.algebra import Form

Apply = Callable[..., Value]


class Generic(enum.Enum):
    ANY = "T"
    """Within one call, T stands for one type."""
    ARRAY = "ARRAY<T>"
    OWN = "any type, whatever the other arguments are"


ANY, ARRAY, OWN = Generic


@dataclass(frozen=True, slots=True)
class Fixed:
    """A literal or a parameter."""

    type: Type


@dataclass(frozen=True, slots=True)
class Word:
    """One of some bare words, such as a date part. The function is given it as a string."""

    choices: Sequence[str]


Slot = Type | Generic | Fixed | Word


class Option(NamedTuple):
    """A named argument. The function is always given every one, after the other arguments."""

    name: str
    type: Type
    default: Value
    may_be_positional: bool = False


@dataclass(frozen=True, slots=True)
class ByType:
    """For a function whose work depends on its arguments' types: makes it from them."""

    make: Callable[[Sequence[Type]], Apply]


@dataclass(frozen=True, slots=True)
class Signature:
    arguments: Sequence[Slot]
    result: Type | Generic
    apply: "Apply | ByType | Form"
    optional: int = 0
    """How many of the last arguments may be left out."""
    repeats: int = 0
    """How many of the last arguments may, as a group, be given any number of further times."""
    options: Sequence[Option] = ()
    where: Callable[[Type], bool] | None = None
    """What T must satisfy."""
    sees_null: bool = False
    """If not, a NULL argument makes the result NULL."""
    volatile: bool = False

    def slots(self, count: int) -> list[Slot] | None:
        """What a call with `count` arguments before its options takes, if it may have as many."""
        slots, extra = list(self.arguments), count - len(self.arguments)
        if extra < -self.optional or (extra % self.repeats if self.repeats else extra > 0):
            return None
        if extra <= 0:
            return slots[:count]
        return slots + slots[-self.repeats :] * (extra // self.repeats)


Functions = dict[str, list[Signature]]
"""By name. Of the signatures that fit a call equally well, the first is taken."""


def is_equatable(type_: Type) -> bool:
    return type_.is_equatable


def is_groupable(type_: Type) -> bool:
    return type_.is_groupable


def is_ordered(type_: Type) -> bool:
    return type_.is_ordered


def safely(apply: Apply) -> Apply:
    """`apply`, with NULL in place of its errors."""

    def safe(*arguments: Value) -> Value:
        try:
            return apply(*arguments)
        except OutOfRange:
            return None

    return safe


def checked(apply: Apply) -> Apply:
    """`apply`, which reports a bad input as Python does, made to report it as GoogleSQL does."""

    def check(*arguments: Value) -> Value:
        try:
            return apply(*arguments)
        except (ValueError, OverflowError) as error:
            raise OutOfRange(f"{error!s:.300}") from None

    return check


def wrapped(wrap: Callable[[Apply], Apply], signatures: Iterable[Signature]) -> list[Signature]:
    def around(apply: "Apply | ByType | Form") -> Apply | ByType:
        if isinstance(apply, ByType):
            return ByType(lambda types: wrap(apply.make(types)))
        assert callable(apply)
        return wrap(apply)

    return [replace(each, apply=around(each.apply)) for each in signatures]


def all_checked(functions: Functions) -> Functions:
    return {name: wrapped(checked, signatures) for name, signatures in functions.items()}
