"""DML."""

import enum
from dataclasses import dataclass

from truespan.schema.model import Column, Table
from truespan.sql.algebra.relations import Relation


class Verb(enum.Enum):
    INSERT = enum.auto()
    UPDATE = enum.auto()
    DELETE = enum.auto()


@dataclass(frozen=True, slots=True)
class Modify:
    """DML. `input` gives a value for each of `columns`, which for a delete are the key's."""

    input: Relation
    verb: Verb
    table: Table
    columns: tuple[Column, ...]
