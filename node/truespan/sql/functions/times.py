"""Functions of dates and timestamps."""

import calendar
import contextlib
import datetime
from collections.abc import Callable
from datetime import date, timedelta

from truespan.schema import values
from truespan.schema.intervals import UNITS
from truespan.schema.types import DATE, INT64, STRING, TIMESTAMP, array_of
from truespan.schema.values import DEFAULT_ZONE, SECOND_NS, to_timestamp, zone_named
from truespan.sql.functions import arrays, civil
from truespan.sql.functions.arithmetic import quotient
from truespan.sql.functions.signatures import Functions, Signature, Word, all_checked

LOCAL = DEFAULT_ZONE.key

_UNIX_EPOCH = date(1970, 1, 1)
_DATE_STEPS = ("DAY", "WEEK", "MONTH", "QUARTER", "YEAR")
_DATE_PERIODS = (*_DATE_STEPS, "ISOWEEK", "ISOYEAR")
_CLOCK_UNITS = ("NANOSECOND", "MICROSECOND", "MILLISECOND", "SECOND", "MINUTE", "HOUR")
_DURATIONS_NS = {unit: UNITS[unit].length_ns for unit in (*_CLOCK_UNITS, "DAY")}


def days_since_sunday(day: date) -> int:
    return day.isoweekday() % 7


def day_of_year(day: date) -> int:
    return day.toordinal() - date(day.year, 1, 1).toordinal() + 1


DATE_PARTS: dict[str, Callable[[date], int]] = {
    "DAYOFWEEK": lambda day: days_since_sunday(day) + 1,
    "DAY": lambda day: day.day,
    "DAYOFYEAR": day_of_year,
    "WEEK": lambda day: (day_of_year(day) + 6 - days_since_sunday(day)) // 7,
    "ISOWEEK": lambda day: day.isocalendar().week,
    "MONTH": lambda day: day.month,
    "QUARTER": lambda day: (day.month + 2) // 3,
    "YEAR": lambda day: day.year,
    "ISOYEAR": lambda day: day.isocalendar().year,
}

# Each numbers the periods, so that two dates are as many boundaries apart as their numbers.
_PERIOD_NUMBERS: dict[str, Callable[[date], int]] = {
    "DAY": date.toordinal,
    "WEEK": lambda day: day.toordinal() // 7,
    "ISOWEEK": lambda day: (day.toordinal() - 1) // 7,
    "MONTH": lambda day: day.year * 12 + day.month,
    "QUARTER": lambda day: day.year * 4 + (day.month - 1) // 3,
    "YEAR": DATE_PARTS["YEAR"],
    "ISOYEAR": DATE_PARTS["ISOYEAR"],
}
_PERIOD_STARTS: dict[str, Callable[[date], date]] = {
    "DAY": lambda day: day,
    "WEEK": lambda day: day - timedelta(days_since_sunday(day)),
    "ISOWEEK": lambda day: day - timedelta(day.weekday()),
    "MONTH": lambda day: day.replace(day=1),
    "QUARTER": lambda day: date(day.year, day.month - (day.month - 1) % 3, 1),
    "YEAR": lambda day: date(day.year, 1, 1),
    "ISOYEAR": lambda day: date.fromisocalendar(day.isocalendar().year, 1, 1),
}


def _add_to_date(day: date, count: int, unit: str = "DAY") -> date:
    """A day that the month lacks becomes its last."""
    try:
        if not UNITS[unit].months:
            return day + timedelta(count * UNITS[unit].days)
        year, month = divmod(day.year * 12 + day.month - 1 + count * UNITS[unit].months, 12)
        return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))
    except (ValueError, OverflowError):
        raise ValueError(f"Adding {count} {unit} to date {day} causes overflow") from None


def _subtract_from_date(day: date, count: int, unit: str = "DAY") -> date:
    return _add_to_date(day, -count, unit)


def _generate_dates(first: date, last: date, step: int = 1, unit: str = "DAY") -> list[date]:
    def advance(day: date, step: int) -> date | None:
        with contextlib.suppress(ValueError):
            return _add_to_date(day, step, unit)
        return None

    return arrays.generate(first, last, step, advance)


def _date_of(timestamp_ns: int, zone: str = LOCAL) -> date:
    return civil.at(timestamp_ns, zone_named(zone)).date()


def _start_of(day: date, zone: str = LOCAL) -> int:
    return civil.midnight(day, zone_named(zone)).timestamp()


def _extract(timestamp_ns: int, part: str, zone: str = LOCAL) -> int:
    local = civil.at(timestamp_ns, zone_named(zone))
    if part in ("HOUR", "MINUTE", "SECOND"):
        return int(getattr(local.clock, part.lower()))
    if part in _CLOCK_UNITS:
        return local.nanos // _DURATIONS_NS[part]
    moved = local.years_moved if part in ("YEAR", "ISOYEAR") else 0
    return DATE_PARTS[part](local.clock) - moved


def _truncate(timestamp_ns: int, part: str, zone_name: str = LOCAL) -> int:
    zone = zone_named(zone_name)
    local = civil.at(timestamp_ns, zone)
    if part in _CLOCK_UNITS:
        excess_ns = (timestamp_ns + local.offset_s * SECOND_NS) % _DURATIONS_NS[part]
        return to_timestamp(timestamp_ns - excess_ns)
    start = civil.midnight(_PERIOD_STARTS[part](local.clock.date()), zone)
    return start._replace(years_moved=local.years_moved).timestamp()


def _difference(later_ns: int, earlier_ns: int, unit: str) -> int:
    count = quotient(later_ns - earlier_ns, _DURATIONS_NS[unit])
    if not values.MIN_INT64 <= count <= values.MAX_INT64:
        raise ValueError(f"TIMESTAMP_DIFF at {unit} precision causes overflow")
    return count


def _parse(text: str, zone: str | None = None) -> int:
    return values.parse_timestamp(text, None if zone is None else zone_named(zone))


def _shifting(sign: int) -> list[Signature]:
    def shift(timestamp_ns: int, count: int, unit: str) -> int:
        return to_timestamp(timestamp_ns + sign * count * _DURATIONS_NS[unit])

    return [Signature((TIMESTAMP, INT64, Word(tuple(_DURATIONS_NS))), TIMESTAMP, shift)]


def _counting(plural: str, unit_ns: int) -> Functions:
    return {
        f"UNIX_{plural}": [Signature((TIMESTAMP,), INT64, lambda time_ns: time_ns // unit_ns)],
        f"TIMESTAMP_{plural}": [
            Signature((INT64,), TIMESTAMP, lambda count: to_timestamp(count * unit_ns))
        ],
    }


def _to_string(timestamp_ns: int, zone: str = LOCAL) -> str:
    return civil.to_string(timestamp_ns, zone_named(zone))


def _between(later: date, earlier: date, period: str) -> int:
    return _PERIOD_NUMBERS[period](later) - _PERIOD_NUMBERS[period](earlier)


_STEP, _PERIOD = Word(_DATE_STEPS), Word(_DATE_PERIODS)
_DATE_OF = Signature((TIMESTAMP, STRING), DATE, _date_of, optional=1)

FUNCTIONS: Functions = all_checked(
    {
        "$+": [
            Signature((DATE, INT64), DATE, _add_to_date),
            Signature((INT64, DATE), DATE, lambda count, day: _add_to_date(day, count)),
        ],
        "$-": [Signature((DATE, INT64), DATE, _subtract_from_date)],
        "$EXTRACT": [
            Signature(
                (DATE, Word(tuple(DATE_PARTS))), INT64, lambda day, part: DATE_PARTS[part](day)
            ),
            Signature(
                (TIMESTAMP, Word((*DATE_PARTS, *_CLOCK_UNITS)), STRING),
                INT64,
                _extract,
                optional=1,
            ),
        ],
        "$EXTRACT DATE": [_DATE_OF],
        "DATE": [_DATE_OF, Signature((INT64, INT64, INT64), DATE, datetime.date)],
        "DATE_ADD": [Signature((DATE, INT64, _STEP), DATE, _add_to_date)],
        "DATE_SUB": [Signature((DATE, INT64, _STEP), DATE, _subtract_from_date)],
        "DATE_DIFF": [Signature((DATE, DATE, _PERIOD), INT64, _between)],
        "DATE_TRUNC": [
            Signature((DATE, _PERIOD), DATE, lambda day, period: _PERIOD_STARTS[period](day))
        ],
        "DATE_FROM_UNIX_DATE": [
            Signature((INT64,), DATE, lambda days: _add_to_date(_UNIX_EPOCH, days))
        ],
        "UNIX_DATE": [Signature((DATE,), INT64, lambda day: (day - _UNIX_EPOCH).days)],
        "GENERATE_DATE_ARRAY": [
            Signature((DATE, DATE, *step), array_of(DATE), _generate_dates)
            for step in ((), (INT64, _STEP))
        ],
        "STRING": [Signature((TIMESTAMP, STRING), STRING, _to_string, optional=1)],
        "TIMESTAMP": [
            Signature((STRING, STRING), TIMESTAMP, _parse, optional=1),
            Signature((DATE, STRING), TIMESTAMP, _start_of, optional=1),
        ],
        "TIMESTAMP_ADD": _shifting(1),
        "TIMESTAMP_SUB": _shifting(-1),
        "TIMESTAMP_DIFF": [
            Signature((TIMESTAMP, TIMESTAMP, Word(tuple(_DURATIONS_NS))), INT64, _difference)
        ],
        "TIMESTAMP_TRUNC": [
            Signature(
                (TIMESTAMP, Word((*_CLOCK_UNITS, *_DATE_PERIODS)), STRING),
                TIMESTAMP,
                _truncate,
                optional=1,
            )
        ],
        **_counting("SECONDS", SECOND_NS),
        **_counting("MILLIS", 10**6),
        **_counting("MICROS", 10**3),
    }
)

STEPPED = {
    **dict.fromkeys(("DATE_ADD", "ADDDATE", "DATE_SUB", "SUBDATE"), 1),
    **dict.fromkeys(("TIMESTAMP_ADD", "TIMESTAMP_SUB"), 1),
    "GENERATE_DATE_ARRAY": 2,
}
"""Where a function takes `INTERVAL count unit`, which it is given as two arguments."""
