"""Functions of strings and bytes. Positions count characters in the one, and bytes in the other."""

import functools
import itertools
import operator
import unicodedata
from typing import AnyStr

from truespan.errors import OutOfRange
from truespan.schema.types import BOOL, BYTES, INT64, STRING, Type, Value, array_of
from truespan.sql.functions.signatures import ANY, ARRAY, Apply, Functions, Signature, Slot, Word
from truespan.sql.functions.sizes import MAX_GENERATED_BYTES, check_size

TEXT, TEXTS = ANY, ARRAY

_WHITESPACE = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
_SOUNDS = {
    letter: str(code)
    for code, letters in enumerate(("bfpv", "cgjkqsxz", "dt", "l", "mn", "r"), 1)
    for letter in letters
}


def of_text(
    arguments: tuple[Slot, ...], result: Slot, apply: Apply, optional: int = 0, repeats: int = 0
) -> list[Signature]:
    """One signature with STRING for TEXT, and one with BYTES. Only the first has optional TEXT."""

    def bind(slot: Slot, text: Type) -> Type:
        bound = text if slot is TEXT else array_of(text) if slot is TEXTS else slot
        assert isinstance(bound, Type)
        return bound

    return [
        Signature(
            [bind(each, text) for each in arguments], bind(result, text), apply, spare, repeats
        )
        for text, spare in ((STRING, optional), (BYTES, 0 if arguments[-1] is TEXT else optional))
    ]


def encoded(text: str | bytes) -> bytes:
    return text.encode() if isinstance(text, str) else text


def _byte_length(value: str | bytes) -> int:
    return len(value if isinstance(value, bytes) or value.isascii() else value.encode())


def _concat(*parts: AnyStr) -> AnyStr:
    check_size("CONCAT", sum(map(len, parts)))
    return parts[0][:0].join(parts)


def _substring(value: AnyStr, position: int, length: int | None = None) -> AnyStr:
    if length is not None and length < 0:
        raise OutOfRange("Third argument in SUBSTR() cannot be negative")
    start = max(0, len(value) + position if position < 0 else position - 1)
    return value[start:] if length is None else value[start : start + length]


def _padding(name: str) -> list[Signature]:
    def pad(value: Value, length: int, pattern: Value = None) -> Value:
        if pattern is None:
            pattern = " " if isinstance(value, str) else b" "
        if length < 0:
            raise OutOfRange(f"Second argument (output size) for {name} cannot be negative")
        check_size(name, length, MAX_GENERATED_BYTES)
        if not pattern:
            raise OutOfRange(f"Third argument (pad pattern) for {name} cannot be empty")
        if (lacking := length - len(value)) <= 0:
            return value[:length]
        filler = (pattern * (lacking // len(pattern) + 1))[:lacking]
        check_size(name, _byte_length(filler) + _byte_length(value), MAX_GENERATED_BYTES)
        return filler + value if name == "LPAD" else value + filler

    return of_text((TEXT, INT64), TEXT, pad) + of_text((TEXT, INT64, TEXT), TEXT, pad)


def _trimming(method: str) -> list[Signature]:
    def trim(value: Value, unwanted: Value = _WHITESPACE) -> Value:
        if len(unwanted) > len(_WHITESPACE):  # Each character of the value is sought in all of it.
            unwanted = bytes(set(unwanted)) if isinstance(value, bytes) else "".join(set(unwanted))
        return getattr(value, method)(unwanted)

    return of_text((TEXT, TEXT), TEXT, trim, optional=1)


def _repeat(value: AnyStr, count: int) -> AnyStr:
    if count < 0:
        raise OutOfRange("Second argument (repeat count) for REPEAT cannot be negative")
    check_size("REPEAT", _byte_length(value) * count, MAX_GENERATED_BYTES)
    return value * count


def _replace(value: AnyStr, old: AnyStr, new: AnyStr) -> AnyStr:
    if not old:
        return value
    check_size("REPLACE", len(value) + value.count(old) * (len(new) - len(old)))
    return value.replace(old, new)


def _split(value: Value, delimiter: Value = ",") -> Value:
    if delimiter:
        return value.split(delimiter)
    return [value[at : at + 1] for at in range(len(value))] or [value]


def _split_substring(value: str, delimiter: str, first: int, count: int | None = None) -> str:
    if not delimiter:
        raise OutOfRange("The delimiter of SPLIT_SUBSTR cannot be empty")
    if count is not None and count < 0:
        raise OutOfRange("The count of SPLIT_SUBSTR cannot be negative")
    parts = value.split(delimiter)
    start = max(0, len(parts) + first if first < 0 else first - 1)
    return delimiter.join(parts[start:][:count])


def _soundex(value: str) -> str:
    letters = [each for each in value if each.isascii() and each.isalpha()]
    if not letters:
        return ""
    # Vowels have no code, and in GoogleSQL do not part two letters that sound alike.
    first, *rest = (_SOUNDS.get(each.lower(), "") for each in letters)
    _, *codes = (code for code, _ in itertools.groupby([first, *filter(None, rest)]))
    return (letters[0] + "".join(codes) + "000")[:4]


def _normalize(value: str, form: Value = "NFC", *, fold: bool) -> str:
    normal = unicodedata.normalize(form, value)
    normal = unicodedata.normalize(form, normal.casefold()) if fold else normal
    check_size("NORMALIZE", len(normal))
    return normal


def _normalizing(fold: bool) -> list[Signature]:
    form = Word(("NFC", "NFKC", "NFD", "NFKD"))
    return [Signature((STRING, form), STRING, functools.partial(_normalize, fold=fold), optional=1)]


FUNCTIONS: Functions = {
    "CONCAT": of_text((TEXT,), TEXT, _concat, repeats=1),
    "$||": of_text((TEXT,), TEXT, _concat, repeats=1),
    "LENGTH": of_text((TEXT,), INT64, len),
    "CHAR_LENGTH": [Signature((STRING,), INT64, len)],
    "BYTE_LENGTH": of_text((TEXT,), INT64, _byte_length),
    "LOWER": of_text((TEXT,), TEXT, operator.methodcaller("lower")),
    "UPPER": of_text((TEXT,), TEXT, operator.methodcaller("upper")),
    "SUBSTR": of_text((TEXT, INT64, INT64), TEXT, _substring, optional=1),
    "STARTS_WITH": of_text((TEXT, TEXT), BOOL, lambda value, start: value.startswith(start)),
    "ENDS_WITH": of_text((TEXT, TEXT), BOOL, lambda value, end: value.endswith(end)),
    "STRPOS": of_text((TEXT, TEXT), INT64, lambda value, sought: value.find(sought) + 1),
    "LPAD": _padding("LPAD"),
    "RPAD": _padding("RPAD"),
    "TRIM": _trimming("strip"),
    "LTRIM": _trimming("lstrip"),
    "RTRIM": _trimming("rstrip"),
    "REPEAT": of_text((TEXT, INT64), TEXT, _repeat),
    "REPLACE": of_text((TEXT, TEXT, TEXT), TEXT, _replace),
    "REVERSE": of_text((TEXT,), TEXT, lambda value: value[::-1]),
    "SPLIT": of_text((TEXT, TEXT), TEXTS, _split, optional=1),
    "SPLIT_SUBSTR": [
        Signature((STRING, STRING, INT64, INT64), STRING, _split_substring, optional=1)
    ],
    "SOUNDEX": [Signature((STRING,), STRING, _soundex)],
    "NORMALIZE": _normalizing(fold=False),
    "NORMALIZE_AND_CASEFOLD": _normalizing(fold=True),
}
