"""Functions that find a part of a JSON document, given as JSON or as a string."""

import functools
import json
import re
from collections.abc import Callable, Iterator

from truespan.schema import documents
from truespan.schema.documents import Document
from truespan.schema.types import BOOL, INT64, JSON, STRING, Type, Value, array_of
from truespan.sql.functions.signatures import Fixed, Functions, Option, Signature, all_checked
from truespan.sql.functions.sizes import check_size, in_time, remembered

Step = str | int
"""A key or an index."""

PATH = Fixed(STRING)
ABSENT = object()

_STEP = re.compile(r'\.([\w\-:\s]+)|\."((?:[^"\\]|\\.)*)"|\[\s*(-?[0-9]{1,18})\s*\]')
_KEY_NEEDS_QUOTES = re.compile(r"[^\w\-:\s]")
_LAX_ARRAY_DEPTHS = {"strict": 0, "lax": 1, "lax recursive": documents.MAX_DEPTH}


@remembered
def steps(path: str) -> tuple[Step, ...]:
    if not path.startswith("$"):
        raise ValueError("JSONPath must start with '$'")
    found: list[Step] = []
    at = 1
    while match := _STEP.match(path, at):
        bare, quoted, index = match.groups()
        found.append(int(index) if index else bare or quoted.replace('\\"', '"'))
        at = match.end()
    if at < len(path):
        raise ValueError(f"Invalid token in JSONPath at: {path[at:]}")
    if len(found) > 10 * documents.MAX_DEPTH:
        raise ValueError("The JSONPath is too long")
    return tuple(found)


def child(node: Document, step: Step) -> Document:
    if isinstance(step, str):
        return node.get(step, ABSENT) if isinstance(node, dict) else ABSENT
    return node[step] if isinstance(node, list) and 0 <= step < len(node) else ABSENT


def follow(node: Document, path: tuple[Step, ...]) -> Document:
    return functools.reduce(child, path, node)


def _lenient_child(node: Document, step: Step) -> Document:
    """The functions that only read take `$.0` for `$[0]`, and the other way about."""
    if isinstance(node, list) and isinstance(step, str) and re.fullmatch("[0-9]{1,18}", step):
        return child(node, int(step))
    return child(node, str(step) if isinstance(node, dict) else step)


class _Digits(str):
    """A number, as it was written."""


class _Members(dict[str, Document]):
    """An object, as it was written. A path finds the first of duplicate keys."""

    def __init__(self, pairs: list[tuple[str, Document]]) -> None:
        super().__init__(reversed(pairs))
        self.pairs = pairs


_VERBATIM = json.JSONDecoder(
    object_pairs_hook=_Members,
    parse_float=_Digits,
    parse_int=_Digits,
    parse_constant=documents.refuse_constant,
)


def _load_string(text: str) -> Document:
    try:
        return _VERBATIM.decode(text)
    except (ValueError, RecursionError):
        return ABSENT


def _dump_string(node: Document, depth: int = 0) -> str:
    """With the numbers, and the order of keys, of the string that it came from."""
    if depth > 3 * documents.MAX_DEPTH:
        raise ValueError("The JSON string is nested too deeply")
    if isinstance(node, _Members):
        members = [
            f"{_dump_string(key)}:{_dump_string(each, depth + 1)}" for key, each in node.pairs
        ]
        return "{" + ",".join(members) + "}"
    if isinstance(node, list):
        return "[" + ",".join([_dump_string(each, depth + 1) for each in node]) + "]"
    return str(node) if isinstance(node, _Digits) else _whole(json.dumps(node, ensure_ascii=False))


def _whole(text: str) -> str:
    """An escape in a string can name half of a surrogate pair, which is no character."""
    return text.encode(errors="replace").decode()


def _scalar(node: Document) -> str | None:
    if node is None or isinstance(node, dict | list):
        return None
    return _whole(node) if isinstance(node, str) else documents.dump(node)


def _scalars(node: Document) -> list[str | None] | None:
    if not isinstance(node, list) or any(isinstance(each, dict | list) for each in node):
        return None
    return list(map(_scalar, node))


def _finding(source: Type) -> dict[str, Signature]:
    load, dump = (
        (documents.load, documents.dump) if source == JSON else (_load_string, _dump_string)
    )

    def finder(result: Type, render: Callable[[Document], Value], optional: int = 1) -> Signature:
        def find(text: str, path: str = "$") -> Value:
            node = functools.reduce(_lenient_child, steps(path), load(text))
            return None if node is ABSENT or (node is None and source != JSON) else render(node)

        return Signature((source, PATH), result, find, optional)

    def elements(node: Document) -> list[str] | None:
        return list(map(dump, node)) if isinstance(node, list) else None

    return {
        "JSON_QUERY": finder(source, dump, optional=0),
        "JSON_VALUE": finder(STRING, _scalar),
        "JSON_QUERY_ARRAY": finder(array_of(source), elements),
        "JSON_VALUE_ARRAY": finder(array_of(STRING), _scalars),
    }


def _subscript(text: str, step: Step) -> str | None:
    return None if (node := child(documents.load(text), step)) is ABSENT else documents.dump(node)


def _keys(text: str | None, max_depth: int | None, mode: str | None) -> list[str] | None:
    if mode is not None and mode.lower() not in _LAX_ARRAY_DEPTHS:
        raise ValueError(f"Invalid JSON mode specified: {mode}")
    if max_depth is not None and max_depth < 1:
        raise ValueError("max_depth must be positive.")
    if text is None or mode is None:
        return None
    array_depth = _LAX_ARRAY_DEPTHS[mode.lower()]

    def walk(node: Document, prefix: str, depth: int, arrays: int) -> Iterator[str]:
        if isinstance(node, list) and arrays < array_depth:
            for each in node:
                yield from walk(each, prefix, depth, arrays + 1)
        elif isinstance(node, dict) and depth != max_depth:
            for key, value in node.items():
                quoted = '"' + key.replace('"', '\\"') + '"'
                yield (path := prefix + (quoted if _KEY_NEEDS_QUOTES.search(key) else key))
                yield from walk(value, path + ".", depth + 1, 0)

    found, size = set(), 0
    for path in walk(documents.load(text), "", 0, 0):
        check_size("JSON_KEYS", size := size + len(path))
        found.add(path)
    return sorted(found)


def _holds(outer: Document, inner: Document) -> bool:
    if isinstance(inner, dict):
        return isinstance(outer, dict) and all(
            key in outer and _holds(outer[key], value) for key, value in inner.items()
        )
    if not isinstance(inner, list):
        return isinstance(outer, bool) == isinstance(inner, bool) and bool(outer == inner)
    if not isinstance(outer, list):
        return False
    nested = [each for each in outer if isinstance(each, dict | list)]
    plain = {(type(each) is bool, each) for each in outer if not isinstance(each, dict | list)}
    return all(
        any(_holds(candidate, each) for candidate in nested)
        if isinstance(each, dict | list)
        else (type(each) is bool, each) in plain
        for each in in_time("JSON_CONTAINS", inner)
    )


def _contains(outer_text: str, inner_text: str) -> bool:
    outer, inner = documents.load(outer_text), documents.load(inner_text)
    # Only at the top does an array contain a bare element.
    is_bare = isinstance(outer, list) and not isinstance(inner, dict | list)
    return _holds(outer, [inner] if is_bare else inner)


FUNCTIONS: Functions = all_checked(
    {
        **{name: [each, _finding(JSON)[name]] for name, each in _finding(STRING).items()},
        "$[]": [Signature((JSON, step), JSON, _subscript) for step in (INT64, STRING)],
        "JSON_CONTAINS": [Signature((JSON, JSON), BOOL, _contains)],
        "JSON_KEYS": [
            Signature(
                (JSON,),
                array_of(STRING),
                _keys,
                options=(
                    Option("max_depth", INT64, None, may_be_positional=True),
                    Option("mode", STRING, "strict"),
                ),
                sees_null=True,
            )
        ],
    }
)
