"""Functions that make a changed copy of a JSON document.

A change that does not fit the document, such as a key in an array, is passed over, as is one whose
path is NULL.
"""

from collections.abc import Callable, Sequence

from truespan.schema import documents
from truespan.schema.documents import Document
from truespan.schema.types import BOOL, JSON, Type, Value
from truespan.sql.functions.json_paths import ABSENT, PATH, Step, child, follow, steps
from truespan.sql.functions.json_values import finished, to_document, typed
from truespan.sql.functions.signatures import OWN, Functions, Option, Signature, all_checked
from truespan.sql.functions.sizes import in_time

MAX_ARRAY_LENGTH = 1_000_000

Path = tuple[Step, ...]


class _Padding:
    """Counts the nulls that one call pads arrays with: a short path can ask for a great many."""

    def __init__(self) -> None:
        self._left = MAX_ARRAY_LENGTH

    def extend(self, array: list[Document], length: int) -> None:
        self._left -= max(0, length - len(array))
        if self._left < 0:
            raise ValueError(f"Exceeded maximum array size of {MAX_ARRAY_LENGTH}")
        array += [None] * (length - len(array))


Edit = Callable[[list[Document], Path, list[Document], bool, _Padding], None]
"""It is given the document as the one element of a list, so that even the top has a parent."""


def _takes(node: Document, step: Step) -> bool:
    return isinstance(node, dict if isinstance(step, str) else list)


def _set(
    holder: Document, path: Path, new: list[Document], may_create: bool, padding: _Padding
) -> None:
    if not may_create and follow(holder, path) is ABSENT:
        return
    if any(isinstance(step, int) and step < 0 for step in path):
        return
    node: Document = holder
    for step, following in zip(path, (*path[1:], None), strict=True):
        if not _takes(node, step):
            return
        if isinstance(step, int):
            padding.extend(node, step + 1)
        if following is None:
            node[step] = new[0]
        elif (found := child(node, step)) is None or found is ABSENT:
            node[step] = {} if isinstance(following, str) else []
        node = node[step]


def _array_at(holder: Document, path: Path) -> list[Document] | None:
    """A null there becomes an array."""
    if (found := follow(holder, path)) is None:
        found = follow(holder, path[:-1])[path[-1]] = []
    return found if isinstance(found, list) else None


def _append(holder: Document, path: Path, new: list[Document], _: bool, padding: _Padding) -> None:
    if (array := _array_at(holder, path)) is not None:
        array += new


def _insert(holder: Document, path: Path, new: list[Document], _: bool, padding: _Padding) -> None:
    if len(path) < 2 or isinstance(index := path[-1], str) or index < 0:
        return
    if (array := _array_at(holder, path[:-1])) is not None:
        padding.extend(array, index if new else index + 1)
        array[index:index] = new


def _editing(edit: Edit, option: str) -> list[Signature]:
    def apply(types: Sequence[Type], text: str | None, *rest: Value) -> str | None:
        *pairs, flag = rest
        changes = [
            ((0, *steps(path)), type_, value)
            for path, type_, value in zip(pairs[::2], types[2::2], pairs[1::2], strict=False)
            if path is not None
        ]
        if text is None or flag is None:
            return text
        holder, padding = [documents.load(text)], _Padding()
        for path, type_, value in in_time("A change to JSON", changes):
            new = to_document(type_, value)
            is_spread = flag and type_.element and edit is not _set
            edit(holder, path, (new or []) if is_spread else [new], flag, padding)
        return finished(holder[0])

    options = [Option(option, BOOL, True)]
    return [
        Signature((JSON, PATH, OWN), JSON, typed(apply), repeats=2, options=options, sees_null=True)
    ]


def _remove(text: str | None, *paths: str | None) -> str | None:
    parsed = [steps(path) for path in paths if path is not None]
    if text is None:
        return None
    if not all(parsed):
        raise ValueError("The JSONPath cannot be '$'")
    document = documents.load(text)
    for path in parsed:
        if follow(document, path) is not ABSENT:
            del follow(document, path[:-1])[path[-1]]
    return documents.dump(document)


def _strip_nulls(text: str | None, *rest: Value) -> str | None:
    *given, in_arrays, remove_empty = rest
    path = (0, *steps(given[0])) if given and given[0] is not None else (0,)
    if text is None or None in rest:
        return text

    def is_void(node: Document) -> bool:
        return node is None or (remove_empty and (node == {} or (in_arrays and node == [])))

    def strip(node: Document) -> Document:
        if isinstance(node, dict):
            return {key: kept for key, each in node.items() if not is_void(kept := strip(each))}
        if isinstance(node, list):
            return [kept for kept in map(strip, node) if not (in_arrays and is_void(kept))]
        return node

    holder = [documents.load(text)]
    if (found := follow(holder, path)) is not ABSENT:
        follow(holder, path[:-1])[path[-1]] = None if is_void(kept := strip(found)) else kept
    return documents.dump(holder[0])


FUNCTIONS: Functions = all_checked(
    {
        "JSON_SET": _editing(_set, "create_if_missing"),
        "JSON_ARRAY_APPEND": _editing(_append, "append_each_element"),
        "JSON_ARRAY_INSERT": _editing(_insert, "insert_each_element"),
        "JSON_REMOVE": [Signature((JSON, PATH), JSON, _remove, repeats=1, sees_null=True)],
        "JSON_STRIP_NULLS": [
            Signature(
                (JSON, PATH),
                JSON,
                _strip_nulls,
                optional=1,
                options=(Option("include_arrays", BOOL, True), Option("remove_empty", BOOL, False)),
                sees_null=True,
            )
        ],
    }
)
