import pytest

from truespan.bulk.cells import Conventions
from truespan.schema.types import SCALARS
from truespan.schema.values import zone_named

PARIS = {"zone": zone_named("Europe/Paris")}
BEFORE, AFTER = {"clock_change": "before"}, {"clock_change": "after"}


@pytest.mark.parametrize(
    ("type_", "text", "conventions", "expected"),
    [
        ("INT64", " -12.0 ", {}, "-12"),
        ("INT64", "1,234,567", {"decimal": "point"}, "1234567"),
        ("INT64", "1.000", {"decimal": "comma"}, "1000"),
        ("NUMERIC", "1.234,50", {"decimal": "comma"}, "1234.5"),
        ("NUMERIC", "1.234", {}, "1.234"),
        ("FLOAT64", "0,125", {"decimal": "comma"}, 0.125),
        ("FLOAT64", "-Infinity", {}, "-Infinity"),
        ("BOOL", "TRUE", {}, True),
        ("DATE", "03/04/2026", {"dates": "dmy"}, "2026-04-03"),
        ("DATE", "3/4/2026", {"dates": "mdy"}, "2026-03-04"),
        ("DATE", "2026/4/3", {}, "2026-04-03"),
        ("TIMESTAMP", "03.04.2026 12:30", {"dates": "dmy", **PARIS}, "2026-04-03T10:30:00Z"),
        ("TIMESTAMP", "2026-04-03 12:30:01.5 +01:00", PARIS, "2026-04-03T11:30:01.5Z"),
        ("TIMESTAMP", "2026-04-03 12:30:00 UTC", {}, "2026-04-03T12:30:00Z"),
        ("TIMESTAMP", "2026-04-03 12:30 Asia/Tokyo", PARIS | AFTER, "2026-04-03T03:30:00Z"),
        ("TIMESTAMP", "2026-10-25 02:30", PARIS | BEFORE, "2026-10-25T00:30:00Z"),
        ("TIMESTAMP", "2026-10-25 02:30 Europe/Paris", AFTER, "2026-10-25T01:30:00Z"),
        ("TIMESTAMP", "2026-10-25 03:00", PARIS, "2026-10-25T02:00:00Z"),
        ("TIMESTAMP", "2026-03-29 02:30", PARIS | BEFORE, "2026-03-29T01:30:00Z"),
        ("TIMESTAMP", "2026-03-29 02:30", PARIS | AFTER, "2026-03-29T00:30:00Z"),
    ],
)
def test_what_people_write_is_read(type_, text, conventions, expected):
    assert Conventions(**conventions).text_reader(SCALARS[type_])(text) == expected


@pytest.mark.parametrize(
    ("type_", "text", "conventions", "cause"),
    [
        ("NUMERIC", "1,5", {}, "--decimal"),
        ("NUMERIC", "1.234", {"doubts_points": True}, "--decimal"),
        ("NUMERIC", "1,5", {"decimal": "point"}, "Invalid NUMERIC"),
        ("NUMERIC", "1.5", {"decimal": "comma"}, "has a point"),
        ("NUMERIC", "0.0000000001", {}, "nine decimal places"),
        ("FLOAT64", "1e999", {}, "too large"),
        ("FLOAT32", "-1e999", {}, "too large"),
        ("INT64", "1.000", {}, "--decimal"),
        ("INT64", "1.23457E+11", {}, "Bad int64"),
        ("DATE", "03/04/2026", {}, "--dates"),
        ("DATE", "03/04/26", {"dates": "dmy"}, "four digits"),
        ("DATE", "13/04/2026", {"dates": "mdy"}, "month"),
        ("TIMESTAMP", "2026-04-03 12:30:00", {}, "--time-zone"),
        ("TIMESTAMP", "2026-04-03 1:30 PM", PARIS, "24-hour"),
        ("TIMESTAMP", "2026-10-25 02:30", PARIS, "in Europe/Paris .* --clock-change"),
        ("TIMESTAMP", "2026-03-29 02:30 Europe/Paris", {}, "--clock-change"),
        ("BYTES", "a b", {}, "base64"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(type_, text, conventions, cause):
    with pytest.raises(ValueError, match=cause):
        Conventions(**conventions).text_reader(SCALARS[type_])(text)
