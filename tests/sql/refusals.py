"""What is wrong is INVALID_ARGUMENT. What is valid in Spanner and missing here is UNIMPLEMENTED."""

import contextlib
import random

import pytest

from truespan.errors import InvalidArgument, Unimplemented
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl
from truespan.sql.engine import Engine

SCHEMA = apply_ddl(
    Schema.empty(), "CREATE TABLE T (K INT64, V STRING(MAX), J JSON, D DATE) PRIMARY KEY (K)"
)


def prepare(sql):
    return Engine().prepare(Database.system(), SCHEMA, sql, {})


def check_invalid(sql, message):
    with pytest.raises(InvalidArgument, match=message):
        prepare(sql)


def check_unsupported(sql, feature):
    with pytest.raises(Unimplemented, match=f"^{feature}.* is not supported"):
        prepare(sql)


def check_damaged(statements, rounds=500):
    """With a few words swapped, a statement is prepared or refused, and never crashes."""
    short = [sql for sql in statements if len(sql) < 200]
    vocabulary = sorted({word for sql in short for word in sql.split()})
    chance = random.Random(0)
    for _ in range(rounds):
        words = chance.choice(short).split()
        at = chance.randint(0, len(words))
        words[at : at + 1] = chance.choices(vocabulary, k=chance.randint(0, 2))
        with contextlib.suppress(InvalidArgument, Unimplemented):
            statement = prepare(" ".join(words))
            assert statement.is_dml or statement.columns
