"""Views, named schemas, hidden columns, and how far FOR UPDATE reaches."""

from functools import reduce

import pytest

from truespan.errors import InvalidArgument
from truespan.schema.model import Schema
from truespan.schema.types import INT64, STRING
from truespan.sql import algebra
from truespan.sql.ddl import apply_ddl
from truespan.sql.parse.source import Source
from truespan.sql.parse.statements import parse_statement
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.statements import resolve_statement
from truespan.sql.resolve.views import resolve_view

SCHEMA = reduce(
    apply_ddl,
    [
        "CREATE SCHEMA shop",
        "CREATE TABLE shop.T (K INT64, V STRING(9)) PRIMARY KEY (K)",
        "CREATE INDEX shop.ByV ON shop.T (V)",
        "CREATE TABLE U (K INT64, Secret INT64 HIDDEN) PRIMARY KEY (K)",
        "CREATE VIEW Named SQL SECURITY INVOKER AS SELECT T.K, T.V AS Name FROM shop.T",
    ],
    Schema.empty(),
)


def resolve(sql):
    source = Source(sql)
    return resolve_statement(parse_statement(source), SCHEMA, ExpressionResolver(source, {})).body


def scans(relation):
    if isinstance(relation, algebra.Scan):
        yield relation
    if isinstance(relation, algebra.Filter) and isinstance(relation.condition, algebra.Subquery):
        yield from scans(relation.condition.relation)
    for each in algebra.inputs_of(relation):
        yield from scans(each)


@pytest.mark.parametrize(
    ("sql", "names"),
    [
        ("SELECT * FROM U", ["K"]),
        ("SELECT U.*, U.Secret, secret FROM U", ["K", "Secret", "secret"]),
        ("SELECT T.* FROM SHOP.t", ["K", "V"]),
        ("SELECT * FROM named", ["K", "Name"]),
        ("SELECT * FROM U JOIN Named USING (k)", ["k", "Name"]),
        ("SELECT * FROM (SELECT 1 AS shop) AS a, `shop`.`T`", ["shop", "K", "V"]),
    ],
)
def test_columns(sql, names):
    assert [each.name for each in algebra.variables_of(resolve(sql))] == names


@pytest.mark.parametrize("name", ["byv", "shop.ByV", "`shop.ByV`"])
def test_a_forced_index_is_found_in_its_tables_schema(name):
    (scan,) = scans(resolve(f"SELECT K FROM shop.T@{{FORCE_INDEX={name}}}"))
    assert scan.hints == {"FORCE_INDEX": "shop.ByV"}


def test_an_index_of_another_table_cannot_be_forced():
    with pytest.raises(InvalidArgument, match="U does not have a secondary index"):
        resolve("SELECT K FROM U@{FORCE_INDEX=shop.ByV}")


@pytest.mark.parametrize(
    ("sql", "locked"),
    [
        ("SELECT 1 FROM (SELECT K FROM U), Named FOR UPDATE", ["U", "shop.T"]),
        ("SELECT 1 FROM (SELECT K FROM U FOR UPDATE), Named", ["U"]),
        ("WITH w AS (SELECT K FROM U) SELECT 1 FROM w, Named FOR UPDATE", ["shop.T"]),
        ("SELECT 1 FROM U WHERE EXISTS (SELECT 1 FROM Named) FOR UPDATE", ["U"]),
    ],
)
def test_for_update_reaches_only_the_from_clause(sql, locked):
    assert [each.table.name for each in scans(resolve(sql)) if each.for_update] == locked


def test_a_view_uses_what_its_own_text_names():
    text = "WITH w AS (SELECT n.Name FROM Named n) SELECT Name, (SELECT U.K FROM U) AS K FROM w"
    assert resolve_view(SCHEMA, text) == ((("Name", STRING), ("K", INT64)), ("Named", "U"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SELECT K FROM U", "without a qualifier"),
        ("SELECT U.* FROM U", "not allowed in strict"),
        ("SELECT U.K + 1 FROM U", "must have names"),
        ("SELECT U.K, U.K FROM U", "two columns called K"),
        ("SELECT @p AS P", "parameters cannot be used"),
        ("SELECT (1, 2) AS Pair", "cannot be of type STRUCT"),
        ("SELECT 1 AS K FROM INFORMATION_SCHEMA.TABLES", "cannot read INFORMATION_SCHEMA"),
        ("SELECT U.K FROM U FOR UPDATE", "FOR UPDATE"),
    ],
)
def test_a_bad_view_is_refused(text, message):
    with pytest.raises(InvalidArgument, match=message):
        resolve_view(SCHEMA, text)
