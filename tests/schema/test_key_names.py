import functools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from truespan.placement.database import Database
from truespan.schema.key_names import name_key, name_range
from truespan.schema.layout import index_layout_of, layout_of
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl
from truespan.tablet.writes import PENDING_TIMESTAMP, charter_span

DDL = [
    "CREATE TABLE P (A STRING(9), B DATE) PRIMARY KEY (A, B DESC)",
    "CREATE TABLE C (A STRING(9), B DATE, N INT64) PRIMARY KEY (A, B DESC, N), "
    "INTERLEAVE IN PARENT P",
    "CREATE INDEX ByN ON C (N)",
    "CREATE TABLE L (T TIMESTAMP, F FLOAT64, U UUID, N NUMERIC) PRIMARY KEY (T, F, U, N)",
]
SCHEMA = functools.reduce(apply_ddl, DDL, Schema.empty())
SHOP = Database("shop", 7, 1, SCHEMA.encode(), 1, Database.system().location)
P, C, L = (layout_of(SHOP, SCHEMA, SCHEMA.table(name)) for name in "PCL")
BY_N = index_layout_of(SHOP, SCHEMA, SCHEMA.table("C").indexes[0])


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        (P.encode_key([]), ("shop", "P", None)),
        (P.encode_key(["a"]), ("shop", "P", "[a]")),
        (P.encode_key(["a", None]), ("shop", "P", "[a,NULL]")),
        (C.encode_key(["a", None]), ("shop", "C", "[a,NULL]")),
        (C.encode_key(["a", None, -5]), ("shop", "C", "[a,NULL,-5]")),
        (BY_N.encode_key([3]), ("shop", "ByN", "[3]")),
        (L.encode_key([PENDING_TIMESTAMP]), ("shop", "L", "[spanner.commit_timestamp()]")),
        (SHOP.table_prefix(99), ("shop", "(dropped)", None)),
        (charter_span(7)[0], ("shop", "(schema and placement)", None)),
        (b"\x00record/x", (None, "(catalog)", None)),
    ],
)
def test_a_key_is_named_by_its_table_and_values(key, expected):
    assert name_key([SHOP], key) == expected


def test_a_range_is_open_at_its_tables_ends():
    first, last = SHOP.table_span(P.table.id)
    assert name_range(SHOP, (first, P.encode_key(["m"]))) == ("shop", "P", None, "[m]")
    assert name_range(SHOP, (P.encode_key(["m"]), last)) == ("shop", "P", "[m]", None)


@given(
    st.sampled_from(
        [P.encode_key([]), P.encode_key(["a"]), L.encode_key([]), L.encode_key([1, 1.0])]
    ),
    st.binary(),
)
def test_any_bound_within_a_table_is_named_as_that_tables(start, rest):
    assert name_key([SHOP], start + rest).table in ("P", "C", "L")
