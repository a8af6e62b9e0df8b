"""The one namespace that tables, indexes, views, sequences, constraints and schemas share."""

import hashlib
import itertools
import re

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.schema import limits
from truespan.schema.model import Schema, Table, split_name
from truespan.sql.parse.syntax import ddl as syntax

_NAME = re.compile(rf"[A-Za-z][A-Za-z0-9_]{{0,{limits.MAX_NAME_LENGTH - 1}}}")
_RESERVED_SCHEMAS = ("information_schema", "spanner_sys", "pg_catalog", "default", "safe", "net")
_LONGEST_STEM = 100


def check_spelling(what: str, name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InvalidArgument(
            f"{what} name not valid: {name}. A name starts with a letter and has at most "
            f"{limits.MAX_NAME_LENGTH} letters, digits and underscores."
        )


def claim(schema: Schema, what: str, name: str) -> str:
    """The name for a new object, with its named schema spelled as that was created."""
    qualifier, dot, own = name.rpartition(".")
    check_spelling(what, own)
    if dot:
        name = f"{_named_schema(schema, qualifier)}.{own}"
    if _is_taken(schema, name):
        raise FailedPrecondition(f"Duplicate name in schema: {name}.")
    return name


def invent(schema: Schema, table: Table, stem: str, definition: object) -> str:
    """A name for a part of `table`. Every server must arrive at the same one."""
    digest = hashlib.sha256(repr((stem, definition)).encode()).hexdigest()[:16].upper()
    names = (f"{stem[:_LONGEST_STEM]}_{digest}_{number}" for number in itertools.count(1))
    return next(name for name in names if not _is_taken(schema, table.qualify(name)))


def find_schema(schema: Schema, name: str) -> str | None:
    return next((each for each in schema.named_schemas if each.lower() == name.lower()), None)


def create_schema(schema: Schema, create: syntax.CreateSchema) -> Schema:
    if create.if_not_exists and find_schema(schema, create.name):
        return schema
    check_spelling("Schema", create.name)
    if create.name.lower() in _RESERVED_SCHEMAS:
        raise InvalidArgument(f"Schema name not valid: {create.name}. It is reserved.")
    name = claim(schema, "Schema", create.name)
    return replace(schema, named_schemas=(*schema.named_schemas, name))


def drop_schema(schema: Schema, name: str) -> Schema:
    name = _named_schema(schema, name)
    held = [
        *(each for table in schema.tables for each in (table.name, table.synonym or "")),
        *(view.name for view in schema.views),
        *(sequence.name for sequence in schema.sequences),
    ]
    if inside := [each for each in held if split_name(each)[0] == name]:
        raise FailedPrecondition(f"Cannot drop schema {name}, which holds: {', '.join(inside)}.")
    return replace(schema, named_schemas=tuple(n for n in schema.named_schemas if n != name))


def _named_schema(schema: Schema, name: str) -> str:
    if found := find_schema(schema, name):
        return found
    raise NotFound(f"Schema not found: {name}")


def _is_taken(schema: Schema, name: str) -> bool:
    lower = name.lower()
    return any(lower in table.claimed_names for table in schema.tables) or bool(
        schema.find_view(name) or schema.find_sequence(name) or find_schema(schema, name)
    )
