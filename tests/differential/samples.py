"""Values to try, as SQL: ordinary ones, and those at the edges of each type."""

from truespan.schema import types
from truespan.schema.types import array_of, struct_of


def quoted(*texts, prefix=""):
    return [
        f'{prefix}r"""{text}"""' if '"' not in text else f"{prefix}r'''{text}'''" for text in texts
    ]


def _cast(type_, *texts):
    return [f"CAST('{text}' AS {type_})" for text in texts]


_NINES = "9" * 29 + "." + "9" * 9

DOCUMENTS = (
    *("null", "true", "false", "0", "-1", "2.5", "1.0"),
    *("-0.0", "1e15", "1e100", "1.5e-7", "[]", "{}"),
    *("9007199254740993", "18446744073709551615", '""', '"a"', '"1.5"', '"TRUE"', '"-7"', '"nan"'),
    *(r'"é\n\u0001\""', "[1, 2, 3]", "[1.5, 2]"),
    *("[true, false]", '["a", "b"]', "[null, [null], {}]"),
    '{"a": 1, "b": null, "a": 2}',
    '{"b": [1, {"c": null}, [2.50]], "a": {"b": {"c": "x"}, "0": 1, "d.e": []}}',
    '{"a": [{"b": 1}, [{"c": 2}], null], "a b": {}}',
)
DATES = (
    *("0001-01-01", "9999-12-31", "1970-01-01", "1969-12-31", "2000-02-29", "2024-01-31"),
    *("2021-01-03", "2020-12-31", "2023-1-1", "2024-03-10", "1582-10-10", "2018-11-04"),
)
TIMESTAMPS = (
    *("0001-01-01 00:00:00Z", "9999-12-31 23:59:59.999999999Z", "1970-01-01 00:00:00+00"),
    *("1969-12-31T23:59:59.999999999Z", "2024-03-10 02:30:00", "2024-11-03 01:30:00.5"),
    *("2024-11-03 09:30:00 UTC", "2020-12-31 23:59:60", "2021-01-03", "1883-01-01 12:00:00.123456"),
    *("2000-02-29 12:34:56.789 Asia/Kolkata", "2015-6-7 8:9:1-3:30", "2018-11-04 12:00:00+0545"),
)

VALUES = {
    types.BOOL: ["TRUE", "FALSE"],
    # The evaluator cuts some lengths and date parts to 32 bits, which must leave these large.
    types.INT64: [
        *("0", "1", "1", "-1", "2", "2", "-2", "3", "4"),
        *("7", "-5", "12", "16", "63", "64", "100", "255"),
        *("-400", "100000", "0x7fffffff", "9007201402224639", "9223372036854775807"),
        "-9223372036854775808",
    ],
    types.FLOAT64: [
        *("0.0", "-0.0", "1.0", "-1.0", "0.5", "2.5"),
        *("-2.5", "0.1", "2.0", "123456.789", "1e15", "1e-7"),
        *("9.223372036854775807e18", "1e29", "1.7976931348623157e308", "5e-324", "-1e100", "710.0"),
        *_cast("FLOAT64", "nan", "inf", "-inf"),
    ],
    types.FLOAT32: _cast("FLOAT32", "0", "1", "-2.5", "0.1", "16777217", "3.4e38", "nan", "inf"),
    types.NUMERIC: quoted(
        *("0", "1", "-1", "2", "0.5", "-2.5"),
        *("10", "0.000000001", "123456.789012345", "1e20", "66.6"),
        *(_NINES, f"-{_NINES}", "9223372036854775807.5"),
        prefix="NUMERIC ",
    ),
    types.STRING: [
        *quoted(
            "", "a", "b", "ab", "abc", "aXbXc", "a,b,,c", ",", " a b ", "Ashcraft", "Tymczak", "aaa"
        ),
        *quoted("é", "ÀßİǅΣΑΣ", "日本語", "😀a", "ﬁ①", "12", "-1.5", "true", 'q"', "%", "_"),
        *(r"'\t\n\x00\\'", r"'\u00a0x\u2003'", r"'e\u0301'", r"""'\'"'"""),
    ],
    types.BYTES: [
        *("b''", "b'a'", "b'ab'", "b'abc'", "b'aXb,'", r"b'\x00'", r"b'\xff\xfe'", r"b'\xc3\xa9'"),
        *(r"b'\x7f\x00\x00\x01'", r"b'\xe2\x82a\n\"'", "b'0123456789abcdef'"),
    ],
    types.DATE: quoted(*DATES, prefix="DATE "),
    types.TIMESTAMP: quoted(*TIMESTAMPS, prefix="TIMESTAMP "),
    types.JSON: quoted(*DOCUMENTS, prefix="JSON "),
    types.UUID: _cast("UUID", "0" * 32, "f" * 32, "80000000-0000-4000-8000-00000000000A"),
    types.INTERVAL: [
        *("INTERVAL 0 DAY", "INTERVAL 1 MONTH", "INTERVAL 30 DAY"),
        *("INTERVAL -25 HOUR", "INTERVAL 3 WEEK"),
        *("INTERVAL 10000 YEAR", "INTERVAL -3660000 DAY", "INTERVAL 87840000 HOUR"),
        *("INTERVAL '1-2 3 4:5:6.789' YEAR TO SECOND", "INTERVAL '-1 45 -50' MONTH TO HOUR"),
        *("INTERVAL '-0.000000001' SECOND", "INTERVAL '1 -0:0:1.000001' DAY TO SECOND"),
    ],
}
SCALARS = list(VALUES)
STRUCTS = [
    struct_of([("a", types.INT64), ("b", types.STRING)]),
    struct_of([("x", types.FLOAT64), ("y", struct_of([("", types.DATE)]))]),
    struct_of([("r", array_of(types.INT64))]),
]
TYPES = [*SCALARS, *STRUCTS, *map(array_of, [*SCALARS, STRUCTS[0]])]

CAST_TEXTS = quoted(
    *(*DATES, *TIMESTAMPS, "2023-02-29", "10000-01-01", "20-1-1", " 2020-01-01", "2020-01-01 "),
    *("2020-01-01 12:00", "2020-01-01 24:00:00", "2020-01-01 00:00:00.1234567891", "2020-01-01Z"),
    *("2020-01-01 00:00:00 +01", "2020-01-01 00:00:00+15", "2020-01-01 00:00:00 Nowhere"),
    *("2020-01-01t00:00:00z", "2020-01-01 UTC", "2020-01-01 00:00:00.", "0000-12-31 23:00:00-08"),
    *("", " 1 ", "+1", "-0x1F", "0x", "1.", ".5"),
    *("1e3", "1E+400", "1e-400", "1_0", "\u0661", "TRUE", " true"),
    *("9223372036854775808", "-9223372036854775808", "0.0000000005", "1e29"),
    *("-inf", "Infinity", "NaN"),
    *("1-2", "-1-2 3", "1 2:3", "1:2:3.5", "1-2 -3 +4:5:6"),
    *("1 2", "1 2 3", "1:2", "1-13", "0:99:99"),
    *("P", "PT", "P1Y2M3W4D", "PT1H-2M3,5S", "P-1DT.5S", "P1.5D", "P1D1D", "P10001Y", "p1d"),
    *(
        "{00000000-0000-0000-0000-00000000000a}",
        "0000-0000-0000-0000-0000-0000-0000-000A",
        "0" * 31,
    ),
)

_ZONES = quoted(
    *("UTC", "America/Los_Angeles", "Asia/Kathmandu", "Pacific/Kiritimati", "America/Sao_Paulo"),
    *("Australia/Lord_Howe", "+05:30", "-8", "UTC+14", "+14:01", "-0330", "Nowhere", ""),
)
_REGEXES = (
    *("", "a", "a*", "(a)|b", "^.", ".$", r"\w+"),
    *(r"(\d*)", "[^a]", "(?i)x", "(a)(b)?", r"\b", "(", "a(.)"),
    *(r"\pL", r"\xff", "(?=a)", "(a*)b?"),
)
_LIKES = ("", "%", "_", "a%", "%c", "%X%", "a_c", "_%_", r"\%", r"a\\", "%a%b%", "abc", "%é", "a.c")
_PATHS = quoted(
    *("$", "$", "$.a", "$.a", "$.b", "$.a.b"),
    *("$.a.b.c", "$[0]", "$[1]", "$[4]", "$.b[1].c", "$.a[1][0]"),
    *("$.b[0]", '$.a."d.e"', "$.a b", "$.a.0", "$.a[0]", "$.1"),
    *("$.z[2].y", "a", "$[*]", "$..a", "$[a]"),
)
# The evaluator's C library can read neither %F nor ISO weeks, so tests/sql has those.
_DATE_PATTERNS = {
    "%Y-%m-%d": "2024-02-29",
    "%Y/%m/%d": "2023-02-29",
    "%Y%m%d": "20240105",
    "%b %e, %Y": "jan  5, 1999",
    "%A %B %d %y": "Friday December 31 69",
    "%D": "1/2/03",
    "%C%y %j": "2024 366",
    "%Y %Q": "2020 4",
    "%E4Y%%%t%h": "0987% Mar",
    "%Y %W": "2020 2",
    "": "",
}
_TIME_PATTERNS = {
    **_DATE_PATTERNS,
    "%Y-%m-%d %T": "2024-03-10 02:30:00",
    "%Y-%m-%dT%H:%M:%E*S%Ez": "2024-11-03T01:30:00.123456789-07:00",
    "%x %I:%M %p %z": "12/25/08 12:05 am +0530",
    "%c": "Thu Dec 25 07:30:60 2008",
    "%s": "-1230219000",
    "%R:%E3S %Z": "23:59:59.12 Asia/Tokyo",
}
_WRITTEN = quoted("%a %A %b %B %d %e %F %g %U %u %V %W %w %y", "%H %I %M %S %X %Z %E0S %E6S %s")
_FORMATS = {
    types.INT64: (
        "%d",
        "%5i|",
        "%-5d|",
        "%+05d",
        "% .3d",
        "%#x",
        "%#o",
        "%'d",
        "%'X",
        "%08.0d",
        "%'012d",
    ),
    types.FLOAT64: (
        "%f",
        "%.0f",
        "%#.0e",
        "%+10.2E",
        "%g",
        "%#G",
        "%'.1f",
        "%012.3f",
        "%.17g",
        "%-8F|",
    ),
    types.STRING: ("%s", "%5s|", "%-5.2s|", "100%% %s"),
    types.JSON: ("%p", "%P"),
}
_FORMATS[types.FLOAT32] = _FORMATS[types.NUMERIC] = _FORMATS[types.FLOAT64]
_ANY_FORMATS = ("%t", "%T", "%t", "%T", "%12t|", "%.4T", "%d", "%s %s", "%", "%y")


def formats(type_):
    return quoted(*_FORMATS.get(type_, ()) * 3, *_ANY_FORMATS)


def parse_cases(name):
    """Patterns, each with a text that is meant for it."""
    patterns = _DATE_PATTERNS if name == "PARSE_DATE" else _TIME_PATTERNS
    return [quoted(*pair) for pair in patterns.items()]


_TEXTS = {
    **{(name, 1): _ZONES for name in ("DATE", "STRING", "TIMESTAMP", "$EXTRACT DATE")},
    **{(name, 2): _ZONES for name in ("$EXTRACT", "TIMESTAMP_TRUNC", "FORMAT_TIMESTAMP")},
    ("PARSE_TIMESTAMP", 2): _ZONES,
    ("TIMESTAMP", 0): CAST_TEXTS[:40],
    ("FORMAT_DATE", 0): quoted(*_TIME_PATTERNS) + _WRITTEN,
    ("FORMAT_TIMESTAMP", 0): quoted(*_TIME_PATTERNS) + _WRITTEN,
    ("REGEXP_REPLACE", 2): quoted("", "-", r"<\0>", r"\1\1", r"\\", r"\2", r"\a"),
    ("$[]", 1): quoted("a", "b", "0"),
    ("FROM_HEX", 0): quoted("", "a", "00fF", "0g", "0 "),
    ("FROM_BASE64", 0): quoted(
        "", "YQ==", "YQ", "YQ=", "Y", "/+8=", "-_8=", "YW Jj", "=", "YQ==YQ=="
    ),
    ("PARSE_JSON", 0): quoted(
        *DOCUMENTS, "", "{", "1.00000000000000000001", "1e400", "[1,]", "NaN"
    ),
    ("NET.HOST", 0): quoted(
        "", "a.b", " //u:p@A.com:80/x?y ", "http://[::1]:80", "a/b://c", "mailto:?a"
    ),
    "wide_number_mode": quoted("exact", "round", "ROUND"),
    "mode": quoted("strict", "lax", "LAX recursive", "other"),
}
_ADDRESSES = quoted(
    "1.2.3.4", "01.2.3.4", "1.2.3", "::", "::ffff:1.2.3.4", "1:0:0:2::A", "::1%a", ""
)


def texts_for(name, position, type_):
    """What to give a function where it wants some kind of text. `position` may be a name."""
    prefix = "b" if type_ == types.BYTES else ""
    if name.startswith("REGEXP_") and position == 1:
        return quoted(*_REGEXES, prefix=prefix)
    if (name, position) == ("$LIKE", 1):
        return quoted(*_LIKES, prefix=prefix)
    if type_ != types.STRING:
        return None
    if name.endswith("IP_FROM_STRING"):
        return _ADDRESSES
    if name.startswith(("JSON_QUERY", "JSON_VALUE")) and position == 0:
        return quoted(*DOCUMENTS, "", "{")
    if name.startswith("JSON_") and name != "JSON_OBJECT" and isinstance(position, int):
        return _PATHS
    return _TEXTS.get((name, position)) or _TEXTS.get(position)
