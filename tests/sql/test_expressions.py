"""Each case is an expression, its type and its value as CAST(... AS STRING) gives it."""

import pytest

from truespan.errors import InvalidArgument, OutOfRange
from truespan.schema import types

NAN, INF = "CAST('nan' AS FLOAT64)", "CAST('inf' AS FLOAT64)"
MAX, MIN = "9223372036854775807", "-9223372036854775808"
NINES = "9" * 29 + "." + "9" * 9

VALUES = {
    "INT64": {
        "1 + 2 * 3 - -4": "11",
        "10 - 3 - 2": "5",
        "1 | 6 & 3 << 1 ^ 1": "7",
        MIN: MIN,
        "0xff": "255",
        "DIV(-7, 2)": "-3",
        "MOD(-7, 2)": "-1",
        f"MOD({MIN}, -1)": "0",
        "1 << 63": MIN,
        "-1 >> 1": MAX,
        f"1 << {MAX}": "0",
        "NULL": None,
        "1 + NULL": None,
        "CAST(2.5 AS INT64)": "3",
        "CAST(-2.5 AS INT64)": "-3",
        "SAFE_CAST('1_0' AS INT64)": None,
        f"SAFE_ADD({MAX}, 1)": None,
        "SAFE.DIV(1, 0)": None,
        "IF(TRUE, 1, DIV(1, 0))": "1",
        "COALESCE(NULL, 2, DIV(1, 0))": "2",
        "NULLIF(1, 1)": None,
        "CASE NULL WHEN NULL THEN 1 ELSE 2 END": "2",
        "CASE 2 WHEN 1 THEN 10 WHEN 2 THEN 20 END": "20",
        "CASE WHEN FALSE THEN 1 END": None,
        "[4, 5][OFFSET(1)]": "5",
        "([4] || [5])[ORDINAL(1)]": "4",
        "[4][SAFE_OFFSET(-1)]": None,
        "ARRAY_LENGTH([])": "0",
        "LENGTH('é') + BYTE_LENGTH('é')": "3",
    },
    "FLOAT64": {
        "7 / 2": "3.5",
        "1 + .5e1": "6",
        "0.1 + 0.2": "0.30000000000000004",
        f"{INF} - {INF}": "nan",
        f"GREATEST(1, {NAN}, 2)": "nan",
        "CAST(1.5 AS FLOAT32) * 2": "3",
        "COALESCE(1, 2.5)": "1",
    },
    "FLOAT32": {"CAST(0.1 AS FLOAT32)": "0.1"},
    "NUMERIC": {
        "CAST(1 + 0 AS NUMERIC) + 0.1": "1.1",
        "NUMERIC '0.1' + 0.2": "0.3",
        "NUMERIC '2' / 3": "0.666666667",
        "NUMERIC '-0.0000000005'": "-0.000000001",
        "CAST(12345678901234567890.123456789 AS NUMERIC)": "12345678901234567890.123456789",
        f"-NUMERIC '{NINES}' * 1": f"-{NINES}",
    },
    "BOOL": {
        "NULL AND FALSE": "false",
        "NULL AND TRUE": None,
        "NULL OR TRUE": "true",
        "NOT 1 = 2 AND TRUE OR FALSE": "true",
        "NULL = NULL": None,
        "NULL IS NOT TRUE": "true",
        "(1 = 2) IS FALSE": "true",
        "NULL IS NOT DISTINCT FROM NULL": "true",
        f"{NAN} IS DISTINCT FROM {NAN}": "false",
        f"{NAN} = {NAN}": "false",
        f"{NAN} <> {NAN}": "true",
        f"{NAN} IN ({NAN})": "false",
        "1 IN (1.0, NULL)": "true",
        "1 NOT IN (2, NULL)": None,
        "NULL IN UNNEST([])": "false",
        "1 IN UNNEST(NULL)": "false",
        "1 BETWEEN 2 AND NULL": "false",
        "3 BETWEEN 2 AND NULL": None,
        "DATE '2024-1-2' > '2024-01-01'": "true",
        "DATE '2024-01-02' IN UNNEST(ARRAY<DATE>['2024-01-02'])": "true",
        "'abcbc' LIKE 'a%b_'": "true",
        "'ab' LIKE 'ab%b'": "false",
        r"'a%' LIKE r'a\%'": "true",
        "b'a.' LIKE b'_.'": "true",
        f"'{'a' * 200}' LIKE '{'%a' * 50}%b'": "false",
        "CURRENT_TIMESTAMP = CURRENT_TIMESTAMP()": "true",
    },
    "STRING": {
        r"'a\x41\101\u00e9\'' || r'\n'": "aAAé'\\n",
        "'''a'\nb''' /* c */": "a'\nb",
        "SUBSTR('hello', -3, 2)": "ll",
        "UPPER(CONCAT('a', 'é'))": "AÉ",
    },
    "TIMESTAMP": {
        "TIMESTAMP '2024-07-01T00:00:00.12Z'": "2024-06-30 17:00:00.120-07",
        "TIMESTAMP '2024-01-01 05:30:00+05:30'": "2023-12-31 16:00:00-08",
        "TIMESTAMP '2024-01-01 00:00:00 Europe/Paris'": "2023-12-31 15:00:00-08",
        "CAST(DATE '2024-01-01' AS TIMESTAMP)": "2024-01-01 00:00:00-08",
    },
    "DATE": {"CAST(TIMESTAMP '2024-01-01 00:00:00 UTC' AS DATE)": "2023-12-31"},
}


@pytest.fixture(scope="module")
def database(new_database):
    return new_database()


@pytest.mark.parametrize(
    ("type_", "text", "expected"),
    [(type_, *case) for type_, cases in VALUES.items() for case in cases.items()],
    ids=lambda each: str(each)[:40],
)
def test_values(database, type_, text, expected):
    assert str(database.prepare(f"SELECT {text}").columns[0].type) == type_
    assert database.query(f"SELECT CAST({text} AS STRING)") == [(expected,)]


@pytest.mark.parametrize(
    "text",
    [
        *(f"{MAX} + 1", f"{MIN} - 1", f"-({MIN})", f"ABS({MIN})", f"DIV({MIN}, -1)"),
        *("1 / 0", "MOD(1, 0)", "NUMERIC '1' / 0", "1e308 * 10", f"NUMERIC '{NINES}' + 1"),
        *(f"CAST({NAN} AS INT64)", "CAST(CONCAT('x') AS DATE)", "CAST(1e300 + 0 AS FLOAT32)"),
        *("[1][1]", "1 << -1", r"'a' LIKE 'a\\'", r"CAST(CONCAT(b'\xff') AS STRING)"),
    ],
)
def test_errors_at_run_time_are_out_of_range(database, text):
    database.prepare(f"SELECT {text}")
    with pytest.raises(OutOfRange):
        database.query(f"SELECT {text}")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("@p", "INT64"),
        ("@p || 'a'", "STRING"),
        ("1.5 < @P", "FLOAT64"),
        ("'a' IN UNNEST(@p)", "ARRAY<STRING>"),
        ("CAST(@p AS DATE)", "DATE"),
        ("IF(@p, 1, 2)", "BOOL"),
        ("1 LIMIT @p", "INT64"),
    ],
)
def test_an_untyped_parameter_takes_its_type_from_its_use(database, text, expected):
    assert str(database.prepare(f"SELECT {text}", {"p": None}).parameter_types["p"]) == expected


def test_a_string_parameter_coerces_to_a_date_but_not_to_a_number(database):
    declared = {"p": types.STRING}
    assert database.query("SELECT @p < DATE '2024-01-02'", declared, p="2024-01-01") == [(True,)]
    with pytest.raises(InvalidArgument, match="No matching signature"):
        database.prepare("SELECT @p < 1", declared)


def test_a_parameter_needs_a_value_only_to_run(database):
    assert database.prepare("SELECT @p").parameter_types == {"p": types.INT64}
    with pytest.raises(InvalidArgument, match="No parameter found for binding: p"):
        database.query("SELECT @p")


def test_the_deepest_and_widest_allowed_expressions_run(database):
    nested = "NULLIF(" * 74 + "1" + ", 2.5)" * 74
    assert database.query(f"SELECT DISTINCT {nested} FROM (SELECT 1) ORDER BY {nested}") == [(1.0,)]
    assert database.query("SELECT " + " OR ".join(["1 = 2"] * 3_000)) == [(False,)]
