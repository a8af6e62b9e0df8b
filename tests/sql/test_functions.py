"""Functions, on the examples of Spanner's reference and where the reference evaluator is no help.

Each case is an expression and its value as FORMAT's %t writes it. tests/differential has the rest.
"""

import uuid

import pytest

from truespan.errors import InvalidArgument, OutOfRange, Unimplemented
from truespan.schema import types
from truespan.schema.intervals import Interval
from truespan.sql import algebra
from truespan.sql.functions.catalog import rebuild
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import expression
from truespan.sql.parse.source import Source
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Scope

NOON = "TIMESTAMP '2008-12-25 12:30:00.5Z'"

VALUES = {
    "BIT_REVERSE(100, TRUE)": "1369094286720630784",
    "BIT_REVERSE(-100, FALSE)": "4179340454199820287",
    "TO_BASE32(b'abcde\\xff')": "MFRGGZDF74======",
    "FROM_BASE32('MFRGGZDF74======')": "abcde\\xff",
    "FARM_FINGERPRINT('1footrue')": "-1541654101129638711",
    "TO_BASE64(ZSTD_COMPRESS('string_value'))": "KLUv/SAMYQAAc3RyaW5nX3ZhbHVl",
    "ZSTD_DECOMPRESS_TO_STRING(ZSTD_COMPRESS('é', level => 19))": "é",
    "ZSTD_DECOMPRESS_TO_BYTES(ZSTD_COMPRESS('abc'), size_limit => 2)": OutOfRange,
    "ZSTD_DECOMPRESS_TO_BYTES(b'abc')": OutOfRange,
    "NET.REG_DOMAIN('//user:password@a.b.Amazon.Co.UK:80/x')": "Amazon.Co.UK",
    "NET.PUBLIC_SUFFIX('a.blogspot.com'), NET.PUBLIC_SUFFIX('例子.中国')": "(com, 中国)",
    "NET.REG_DOMAIN('a.b'), NET.REG_DOMAIN('com'), NET.REG_DOMAIN('')": "(NULL, NULL, NULL)",
    "NET.REG_DOMAIN('www.Example.com.'), NET.REG_DOMAIN('a..b.com')": "(Example.com., NULL)",
    "ROUND(2.5), ROUND(-2.5), ROUND(NUMERIC '123.7', -1)": "(3.0, -3.0, 120)",
    "SPLIT_SUBSTR('www.abc.xyz.com', '.', -3, 2)": "abc.xyz",
    "REGEXP_REPLACE('# Heading', r'^# (.+)$', r'<h1>\\1</h1>')": "<h1>Heading</h1>",
    "FORMAT(\"%'d %05.1f %T\", 1234567, 2.25, [b'a'])": '1,234,567 002.2 [b"a"]',
    "FORMAT('%T', CAST('00000000000000000000000000000001' AS UUID))": (
        'CAST("00000000-0000-0000-0000-000000000001" AS UUID)'
    ),
    "DATE_ADD(DATE '2024-01-31', INTERVAL 1 MONTH)": "2024-02-29",
    f"EXTRACT(HOUR FROM {NOON}), EXTRACT(HOUR FROM {NOON} AT TIME ZONE '+2')": "(4, 14)",
    f"TIMESTAMP_TRUNC({NOON}, DAY)": "2008-12-25 08:00:00+00",
    f"FORMAT_TIMESTAMP('%c|%j|%k|%l|%P|%C|%G|%r|%E*S', {NOON})": (
        "Thu Dec 25 04:30:00 2008|360| 4| 4|am|20|2008|04:30:00 AM|00.5"
    ),
    "PARSE_DATE('%F', '2000-12-30')": "2000-12-30",
    "PARSE_DATE('%G-%V-%u', '2020-53-7')": "2021-01-03",
    "PARSE_DATE('%Y %U %a', '2020 1 Tue')": "2020-01-07",
    f"{NOON} - TIMESTAMP '2008-12-24 00:00:00Z' < INTERVAL 30 DAY": "true",
    "JUSTIFY_INTERVAL(MAKE_INTERVAL(day => 29, hour => 49))": "0-1 1 1:0:0",
    "JSON '{\"a\": [1, {\"b\": 2}]}'.a[1]['b']": "2",
    "(1, 'x').a": InvalidArgument,
    "JSON_SET(JSON '{}', '$.a[1]', STRUCT(1 AS b))": '{"a":[null,{"b":1}]}',
    "JSON_VALUE('{\"a\": 1.50}', '$.a'), JSON_QUERY('oops', '$')": "(1.50, NULL)",
    "ARRAY_TRANSFORM([1, 2], (x, i) -> ARRAY_FILTER([2, 3], y -> y > x)[0] + i)": "[2, 4]",
    "ARRAY_TRANSFORM([1, 2], x -> x IN UNNEST([x * x]))": "[true, false]",
    "ARRAY_TRANSFORM([1, 2], x -> (SELECT SUM(y * x) FROM UNNEST([1, 2]) y))": "[3, 6]",
    "WITH(a AS GENERATE_UUID(), a = a), GENERATE_UUID() = GENERATE_UUID()": "(true, false)",
    "(1, NULL) = (1, 2), (1, NULL) = (2, 2), (1, 2) IN UNNEST([(1, NULL)])": "(NULL, false, NULL)",
    "CAST(NULL AS ARRAY<STRUCT<a ARRAY<INT64>>>), 8 >> 1": "(NULL, 4)",
    "SAFE.SUBSTR('a', 1, -1), IF(TRUE, 'a', ERROR('no'))": "(NULL, a)",
    "IF(FALSE, CAST('x' AS INT64), 1)": "1",
    "SAFE.LENGTH(ERROR('an argument is not covered'))": OutOfRange,
    "LEFT('a', 1)": Unimplemented,
    "RAND()": Unimplemented,
    "DATE_ADD(DATE '2024-01-01', INTERVAL 1 HOUR)": InvalidArgument,
    "FORMAT('%d', 'a')": InvalidArgument,
    "JSON_VALUE('{}', CONCAT('$'))": InvalidArgument,
    "@`$now`": InvalidArgument,
}
MEGABYTE = "REPEAT('a', 1000000)"
TOO_LARGE = [
    "REPEAT('ab', 9223372036854775807)",
    "LPAD('', 2000000)",
    "GENERATE_ARRAY(1, 9223372036854775807)",
    "GENERATE_ARRAY(1e300, 1e301, 1)",
    "GENERATE_DATE_ARRAY('0001-01-01', '9999-12-31')",
    f"REPLACE({MEGABYTE}, 'a', {MEGABYTE})",
    f"REGEXP_REPLACE({MEGABYTE}, 'a', {MEGABYTE})",
    f"ARRAY_TO_STRING(SPLIT(REPEAT(',', 100000)), {MEGABYTE})",
    f"ARRAY_TRANSFORM(GENERATE_ARRAY(1, 16000), x -> {MEGABYTE})",
    f"WITH(a AS STRUCT({MEGABYTE}), b AS STRUCT([a, a, a, a]), [b, b, b, b])",
    "FORMAT('%*d', 9223372036854775807, 1)",
    "FORMAT_TIMESTAMP(REPEAT('%E999S', 20000), CURRENT_TIMESTAMP)",
    "JSON_SET(JSON '[]', '$[999999][999999]', 1)",
    "JSON_SET(JSON '{}', '$" + ".a" * 700 + "', 1)",
    "PARSE_JSON(REPEAT('[', 100000))",
    "POW(NUMERIC '9', NUMERIC '1e28')",
]


@pytest.fixture(scope="module")
def database(new_database):
    return new_database()


@pytest.mark.parametrize("text", VALUES)
def test_values(database, text):
    sql = f"SELECT FORMAT('%t', ({text}))"
    if isinstance(VALUES[text], str):
        assert database.query(sql) == [(VALUES[text],)]
    else:
        with pytest.raises(VALUES[text]):
            database.query(sql)


@pytest.mark.parametrize("text", TOO_LARGE, ids=lambda text: text[:50])
def test_a_result_that_would_be_huge_is_refused(database, text):
    with pytest.raises(OutOfRange):
        database.query(f"SELECT {text}")


def test_nested_lambdas_cannot_run_for_ever(database, monkeypatch):
    monkeypatch.setattr("truespan.sql.functions.sizes.MAX_LOOP_S", 0.01)
    inner = "ARRAY_INCLUDES(a, y -> ARRAY_INCLUDES(a, z -> x + y + z < 0))"
    with pytest.raises(OutOfRange, match="takes too long"):
        database.query(f"SELECT WITH(a AS GENERATE_ARRAY(1, 16000), ARRAY_FILTER(a, x -> {inner}))")


def test_a_new_uuid_is_made_for_each_row(database):
    rows = database.query("SELECT NEW_UUID(), GENERATE_UUID() FROM UNNEST([1, 2, 3])")
    made = {each for first, second in rows for each in (first, uuid.UUID(second))}
    assert [each.version for each in made] == [4] * 6


def test_struct_and_interval_parameters(database):
    pair = types.struct_of([("id", types.INT64), ("", types.STRING)])
    declared = {"one": pair, "many": types.array_of(pair), "span": types.INTERVAL}
    sql = "SELECT @one.id, @one IN UNNEST(@many), (2, 'b') IN UNNEST(@many), @span * 2"
    given = {"one": (1, "a"), "many": [(1, "a"), (3, None)], "span": Interval(days=1)}
    assert database.query(sql, declared, **given) == [(1, True, False, Interval(days=2))]


@pytest.mark.parametrize(
    ("text", "arguments", "expected"),
    [
        ("1 - 2", (5, 3), 2),
        ("-(1 + 1)", (5,), -5),
        ("SAFE.MOD(1, 2)", (1, 0), None),
        ("SAFE_CAST('1' AS INT64)", ("x",), None),
        ("LENGTH(b'a')", (b"abc",), 3),
        ("[1] || [2]", ([3], [4]), [3, 4]),
        ("JSON '1'.a", ('{"b":2}', "b"), "2"),
        ("TO_JSON(b'')", ((b"a", False),), '"YQ=="'),
        ("JSON_OBJECT(['a'], [1])", ((["b"], [None]),), '{"b":null}'),
        ("MAKE_INTERVAL(day => 1)", (0, 0, 2, 0, 0, 0), Interval(days=2)),
    ],
)
def test_a_call_can_be_rebuilt_from_its_name_and_types(text, arguments, expected):
    source = Source(text)
    call = ExpressionResolver(source, {}).resolve(expression(Cursor(source)), Scope("A test"))
    assert isinstance(call, algebra.Call)
    apply = rebuild(call.name, [each.type for each in call.arguments], call.type)
    assert apply(*arguments) == expected
