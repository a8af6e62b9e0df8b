"""Every scalar function and operator, by name."""

import operator
from collections.abc import Sequence

from truespan.schema.types import Type, Value
from truespan.sql.functions import (
    addresses,
    arithmetic,
    arrays,
    bits,
    compression,
    durations,
    encodings,
    formatting,
    hashes,
    json_edits,
    json_paths,
    json_values,
    mathematics,
    operators,
    patterns,
    strings,
    time_formats,
    time_parsing,
    times,
)
from truespan.sql.functions.casts import find_cast
from truespan.sql.functions.signatures import (
    ARRAY,
    Apply,
    ByType,
    Fixed,
    Functions,
    Signature,
    Slot,
    safely,
)

_MODULES = (
    *(operators, arithmetic, bits, mathematics),
    *(strings, patterns, formatting, encodings, arrays),
    *(hashes, compression, addresses),
    *(times, time_formats, time_parsing, durations),
    *(json_values, json_paths, json_edits),
)
_ALIASES = {
    "CHARACTER_LENGTH": "CHAR_LENGTH",
    "OCTET_LENGTH": "BYTE_LENGTH",
    "LCASE": "LOWER",
    "UCASE": "UPPER",
    "SUBSTRING": "SUBSTR",
    "ADDDATE": "DATE_ADD",
    "SUBDATE": "DATE_SUB",
    "CEILING": "CEIL",
    "POWER": "POW",
}

FUNCTIONS: Functions = {}
for _module in _MODULES:
    for _name, _signatures in _module.FUNCTIONS.items():
        FUNCTIONS[_name] = [*FUNCTIONS.get(_name, ()), *_signatures]
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}


def implementation(signature: Signature, types: Sequence[Type]) -> Apply:
    """What an `algebra.Call` applies. A function that sees NULL takes its arguments as a STRUCT."""
    apply = signature.apply.make(types) if isinstance(signature.apply, ByType) else signature.apply
    assert callable(apply)

    def unpack(arguments: tuple[Value, ...]) -> Value:
        return apply(*arguments)

    return unpack if signature.sees_null else apply


def rebuild(name: str, arguments: Sequence[Type], result: Type) -> Apply | None:
    """The `apply` of a resolved call, from its name and types. None if they are not enough."""
    if name.startswith("SAFE.") or name == "$SAFE_CAST":
        plain = "$CAST" if name == "$SAFE_CAST" else name.removeprefix("SAFE.")
        apply = rebuild(plain, arguments, result)
        return apply and safely(apply)
    if name == "$CAST":
        return find_cast(arguments[0], result)
    if name == "$FIELD":
        return operator.getitem
    for signature in FUNCTIONS.get(name, ()):
        types = [each for _, each in arguments[0].fields] if signature.sees_null else arguments
        slots = signature.slots(len(types) - len(signature.options))
        if slots is not None and all(map(_is_exactly, slots, types)):
            return implementation(signature, types)
    return None


def _is_exactly(slot: Slot, type_: Type) -> bool:
    if isinstance(slot, Fixed):
        return slot.type == type_
    return slot == type_ if isinstance(slot, Type) else slot is not ARRAY or bool(type_.element)
