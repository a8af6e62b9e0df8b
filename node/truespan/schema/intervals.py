"""INTERVAL values, and their text. As in `values`, bad input raises ValueError."""

import functools
import re
from dataclasses import dataclass

from truespan.schema.values import SECOND_NS

MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
MONTH_NS = 30 * DAY_NS

MAX_MONTHS = 10_000 * 12
MAX_DAYS = 10_000 * 366
MAX_NANOS = MAX_DAYS * DAY_NS


@functools.total_ordering
@dataclass(frozen=True, slots=True, eq=False)
class Interval:
    """Each part has its own sign. Intervals compare by length, with a month as 30 days."""

    months: int = 0
    days: int = 0
    nanos: int = 0

    def __post_init__(self) -> None:
        if (
            abs(self.months) > MAX_MONTHS
            or abs(self.days) > MAX_DAYS
            or abs(self.nanos) > MAX_NANOS
        ):
            raise ValueError("Interval is out of range")

    @property
    def length_ns(self) -> int:
        return self.months * MONTH_NS + self.days * DAY_NS + self.nanos

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Interval) and self.length_ns == other.length_ns

    def __lt__(self, other: "Interval") -> bool:
        return self.length_ns < other.length_ns

    def __hash__(self) -> int:
        return hash(self.length_ns)


UNITS = {
    "YEAR": Interval(months=12),
    "QUARTER": Interval(months=3),
    "MONTH": Interval(months=1),
    "WEEK": Interval(days=7),
    "DAY": Interval(days=1),
    "HOUR": Interval(nanos=HOUR_NS),
    "MINUTE": Interval(nanos=MINUTE_NS),
    "SECOND": Interval(nanos=SECOND_NS),
    "MILLISECOND": Interval(nanos=10**6),
    "MICROSECOND": Interval(nanos=10**3),
    "NANOSECOND": Interval(nanos=1),
}
FIELDS = ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")
"""The parts that a literal can range over, in the order that it gives them."""

_SECONDS = r"\d{1,19}(?:\.\d{1,9})?"
_ISO = re.compile(
    r"P(?=.)((?:-?\d{1,19}[YMWD]){0,9})"
    r"(?:T((?:-?\d{1,19}[HM]|-?\d{1,19}(?:[.,]\d{0,9})?S){0,9}))?",
    re.A,
)
_ISO_PART = re.compile(r"(-?)([\d.,]+)(\w)")
_ISO_DATE_UNITS = {"Y": "YEAR", "M": "MONTH", "W": "WEEK", "D": "DAY"}
_ISO_TIME_UNITS = {"H": "HOUR", "M": "MINUTE", "S": "SECOND"}

# The ranges that text with no named parts may have. No two are written alike.
_SELF_EVIDENT = (
    *(("YEAR", last) for last in FIELDS[1:]),
    *(("MONTH", last) for last in FIELDS[3:]),
    *(("DAY", last) for last in FIELDS[4:]),
    ("HOUR", "SECOND"),
)


def split(total: int, size: int) -> tuple[int, int]:
    """`divmod`, with both results of the sign of `total`."""
    whole, rest = divmod(abs(total), size)
    return (-whole, -rest) if total < 0 else (whole, rest)


def of(*amounts: tuple[int, str]) -> Interval:
    """The sum of some numbers of units."""
    return Interval(
        sum(count * UNITS[unit].months for count, unit in amounts),
        sum(count * UNITS[unit].days for count, unit in amounts),
        sum(count * UNITS[unit].nanos for count, unit in amounts),
    )


def share(months: int, days: int, nanos: int, among: int) -> Interval:
    """The parts, divided. What is left of the months goes to the days, and of those to the time."""
    if among < 0:
        months, days, nanos, among = -months, -days, -nanos, -among
    months, spare_months = split(months, among)
    days, spare_days = split(days + 30 * spare_months, among)
    return Interval(months, days, split(nanos + DAY_NS * spare_days, among)[0])


def _amount(sign: str, digits: str, unit: str) -> tuple[int, str]:
    if unit != "SECOND":
        return int(sign + digits), unit
    whole, _, fraction = digits.replace(",", ".").partition(".")
    return int(sign + whole + fraction.ljust(9, "0")), "NANOSECOND"


def parse_iso(text: str) -> Interval:
    """ISO 8601, which is the API's form: `P1Y2M3DT4H5M6.5S`."""
    if not (match := _ISO.fullmatch(text)):
        raise ValueError(f"Invalid INTERVAL value '{text:.100}'")
    return of(
        *(
            _amount(sign, digits, units[letter])
            for parts, units in ((match[1], _ISO_DATE_UNITS), (match[2] or "", _ISO_TIME_UNITS))
            for sign, digits, letter in _ISO_PART.findall(parts)
        )
    )


def parse_unit(text: str, unit: str) -> Interval:
    """The text of `INTERVAL '5' DAY`."""
    if unit not in UNITS:
        raise ValueError(f"Unsupported interval datetime field {unit:.40}")
    digits = rf"{_SECONDS}|\.\d{{1,9}}" if unit == "SECOND" else r"\d{1,30}"
    if not (match := re.fullmatch(rf"([+-]?)({digits})", text, re.A)):
        raise ValueError(f"Invalid INTERVAL value '{text:.100}'")
    return of(_amount(match[1], match[2], unit))


def parse_range(text: str, first: str, last: str) -> Interval:
    """The text of `INTERVAL '1-2 3' YEAR TO DAY`. Years and months share a sign, as times do."""
    if first not in FIELDS or last not in FIELDS[FIELDS.index(first) + 1 :]:
        raise ValueError(f"Invalid interval datetime fields: {first:.40} TO {last:.40}")
    fields = FIELDS[FIELDS.index(first) : FIELDS.index(last) + 1]
    groups = [
        (separator, present)
        for separator, group in (("-", FIELDS[:2]), ("", FIELDS[2:3]), (":", FIELDS[3:]))
        if (present := [field for field in group if field in fields])
    ]
    pattern = " ".join(
        "([+-]?)"
        + separator.join(f"({_SECONDS})" if each == "SECOND" else r"(\d{1,19})" for each in group)
        for separator, group in groups
    )
    if not (match := re.fullmatch(pattern, text, re.A)):
        raise ValueError(f"Invalid INTERVAL value '{text:.100}'")
    captured, amounts = iter(match.groups()), []
    for _, group in groups:
        sign = next(captured)
        amounts += [_amount(sign, next(captured), field) for field in group]
    return of(*amounts)


def parse(text: str) -> Interval:
    """What CAST reads: ISO 8601, or any range whose parts are plain from its punctuation."""
    if text.startswith("P"):
        return parse_iso(text)
    for first, last in _SELF_EVIDENT:
        try:
            return parse_range(text, first, last)
        except ValueError:
            continue
    raise ValueError(f"Invalid INTERVAL value '{text:.100}'")


def _clock(nanos: int) -> tuple[int, int, int, str]:
    """Hours, minutes, seconds and nine digits of fraction, without the sign."""
    hours, rest = divmod(abs(nanos), HOUR_NS)
    minutes, rest = divmod(rest, MINUTE_NS)
    return hours, minutes, rest // SECOND_NS, f"{rest % SECOND_NS:09}"


def format_iso(value: Interval) -> str:
    years, months = split(value.months, 12)
    hours, minutes, whole, fraction = _clock(value.nanos)
    seconds = f"{whole}.{fraction}".rstrip("0").rstrip(".")
    sign = "-" if value.nanos < 0 else ""
    date = zip((years, months, value.days), "YMD", strict=True)
    time = zip((str(hours), str(minutes), seconds), "HMS", strict=True)
    date_text = "".join(f"{count}{letter}" for count, letter in date if count)
    time_text = "".join(f"{sign}{count}{letter}" for count, letter in time if count != "0")
    return f"P{date_text}T{time_text}" if time_text else f"P{date_text or '0Y'}"


def format_canonical(value: Interval) -> str:
    """What CAST writes: `1-2 3 4:5:6.500`."""
    years, months = divmod(abs(value.months), 12)
    hours, minutes, seconds, fraction = _clock(value.nanos)
    while fraction.endswith("000"):
        fraction = fraction[:-3]
    return (
        f"{'-' * (value.months < 0)}{years}-{months} {value.days} "
        f"{'-' * (value.nanos < 0)}{hours}:{minutes}:{seconds}{fraction and '.'}{fraction}"
    )
