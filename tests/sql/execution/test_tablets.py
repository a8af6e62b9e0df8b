"""Filters, limits and partial aggregates at the tablets."""

import datetime
import math
import uuid
from decimal import Decimal

import pytest

from truespan.errors import OutOfRange
from truespan.sql.execute import evaluator, fragments

VALUES = {
    "FLOAT64": [math.nan, -0.0, 1.5],
    "NUMERIC": [Decimal("1.5"), Decimal(10**28)],
    "DATE": [datetime.date(1, 1, 1), datetime.date(2020, 2, 29)],
    "TIMESTAMP": [-62_135_596_800 * 10**9, 1],
    "UUID": [uuid.UUID(int=1), uuid.UUID(int=2**127)],
    "BYTES(9)": [b"", b"\xff"],
}


@pytest.mark.parametrize("host", range(3))
@pytest.mark.parametrize(
    ("sql", "scanned", "received"),
    [
        ("SELECT L FROM Labels WHERE MOD(L, 3) = 0", 7, 2),
        ("SELECT L FROM Labels WHERE MOD(L, 2) = 0 LIMIT 1", 2, 1),
        ("SELECT COUNT(*), AVG(L) FROM Labels WHERE L != 1", 7, 2),
        ("SELECT MOD(L, 2), MAX(Name) FROM Labels GROUP BY 1", 7, 4),
        ("SELECT COUNT(DISTINCT Name) FROM Labels", 7, 7),
    ],
)
def test_leaders_and_followers_send_only_what_is_needed(plain, split, host, sql, scanned, received):
    async def rows():
        pages = split.start(sql, reader=split.snapshot(host)).pages()
        return [row async for page in pages for row in page]

    assert split.wait(rows(), host) == plain.query(sql)
    stats = split.latest.stats
    assert (stats.rows_scanned, stats.rows_received) == (scanned, received)


def test_a_tablet_sends_plain_rows_for_a_program_from_a_later_release(split, monkeypatch):
    sql = "SELECT Name, SUM(L) FROM Labels WHERE L != 2 GROUP BY Name"
    expected = split.run(sql)
    monkeypatch.setattr(fragments, "FORMAT", fragments.FORMAT + 1)
    execution = split.start(sql + " ")
    monkeypatch.undo()
    assert split._rows(execution.pages()) == expected
    assert execution.stats.rows_received == 7


def test_statements_that_differ_in_their_values_share_a_program(plain, monkeypatch):
    plain.query("SELECT L FROM Labels WHERE Owner + 1 > 3")
    monkeypatch.setattr(evaluator, "_Compiled", None)
    assert plain.query("SELECT L FROM Labels WHERE Owner + 2 > @n", n=15) == [(7,)]


def test_an_error_at_a_tablet_is_the_querys(split):
    with pytest.raises(OutOfRange, match="division by zero"):
        split.query("SELECT L FROM Labels WHERE 1 / (L - 5) > 0")


def test_a_value_that_cannot_be_computed_matters_only_if_a_row_needs_it(split):
    assert split.query("SELECT L FROM Labels WHERE L != L AND L = DIV(1, @n)", n=0) == []
    with pytest.raises(OutOfRange):
        split.query("SELECT L FROM Labels WHERE L = DIV(1, @n)", n=0)


@pytest.mark.parametrize("type_", VALUES)
def test_values_of_each_type_come_through_unchanged(inspected, type_):
    values = [None, *VALUES[type_]] * 2
    database = inspected(f"CREATE TABLE T (K INT64, V {type_}, L ARRAY<{type_}>) PRIMARY KEY (K)")
    database.load({"T": [(k, v, [v]) for k, v in enumerate(values)]}, {"T": ["K", "V", "L"]})
    for sql in (
        "SELECT V, L FROM T WHERE V IS DISTINCT FROM @v",
        "SELECT V, MIN(V), COUNT(V), ANY_VALUE(L) FROM T GROUP BY V",
    ):
        at_tablets = database.query(sql, v=values[-1])
        with database.transaction():
            assert repr(database.query(sql, v=values[-1])) == repr(at_tablets)
