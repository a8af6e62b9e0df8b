"""Functions and operators of INTERVAL."""

from truespan.schema import intervals
from truespan.schema.intervals import DAY_NS, HOUR_NS, MINUTE_NS, MONTH_NS, Interval, split
from truespan.schema.types import DATE, INT64, INTERVAL, TIMESTAMP
from truespan.schema.values import SECOND_NS, to_timestamp
from truespan.sql.functions.signatures import Functions, Option, Signature, Word, all_checked

# For each part: the field that holds it, the size of the next larger part, and its own size.
_PARTS = {
    "YEAR": ("months", None, 12),
    "MONTH": ("months", 12, 1),
    "DAY": ("days", None, 1),
    "HOUR": ("nanos", None, HOUR_NS),
    "MINUTE": ("nanos", HOUR_NS, MINUTE_NS),
    "SECOND": ("nanos", MINUTE_NS, SECOND_NS),
    "MILLISECOND": ("nanos", SECOND_NS, 10**6),
    "MICROSECOND": ("nanos", SECOND_NS, 10**3),
    "NANOSECOND": ("nanos", SECOND_NS, 1),
}


def _extract(value: Interval, part: str) -> int:
    field, within, size = _PARTS[part]
    amount = getattr(value, field)
    return split(split(amount, within)[1] if within else amount, size)[0]


def _add(left: Interval, right: Interval) -> Interval:
    return Interval(left.months + right.months, left.days + right.days, left.nanos + right.nanos)


def _scale(value: Interval, factor: int) -> Interval:
    return Interval(value.months * factor, value.days * factor, value.nanos * factor)


def _divide(value: Interval, divisor: int) -> Interval:
    if not divisor:
        raise ValueError("Interval division by zero")
    return intervals.share(value.months, value.days, value.nanos, divisor)


def _shift(timestamp_ns: int, value: Interval) -> int:
    if value.months:
        raise ValueError(
            "TIMESTAMP +/- INTERVAL is not supported for intervals with months or years"
        )
    return to_timestamp(to_timestamp(timestamp_ns + value.days * DAY_NS) + value.nanos)


def _justify_days(value: Interval) -> Interval:
    return Interval(*split(value.months * 30 + value.days, 30), value.nanos)


def _justify_hours(value: Interval) -> Interval:
    return Interval(value.months, *split(value.days * DAY_NS + value.nanos, DAY_NS))


def _justify(value: Interval) -> Interval:
    months, rest_ns = split(value.length_ns, MONTH_NS)
    return Interval(months, *split(rest_ns, DAY_NS))


FUNCTIONS: Functions = all_checked(
    {
        "$INTERVAL": [
            Signature(
                (INT64, Word(tuple(intervals.UNITS))),
                INTERVAL,
                lambda *amount: intervals.of(amount),
            )
        ],
        "$+": [
            Signature((TIMESTAMP, INTERVAL), TIMESTAMP, _shift),
            Signature(
                (INTERVAL, TIMESTAMP), TIMESTAMP, lambda value, time_ns: _shift(time_ns, value)
            ),
            Signature((INTERVAL, INTERVAL), INTERVAL, _add),
        ],
        "$-": [
            Signature(
                (DATE, DATE), INTERVAL, lambda left, right: Interval(days=(left - right).days)
            ),
            Signature(
                (TIMESTAMP, TIMESTAMP), INTERVAL, lambda left, right: Interval(nanos=left - right)
            ),
            Signature(
                (TIMESTAMP, INTERVAL),
                TIMESTAMP,
                lambda left, right: _shift(left, _scale(right, -1)),
            ),
            Signature(
                (INTERVAL, INTERVAL), INTERVAL, lambda left, right: _add(left, _scale(right, -1))
            ),
            Signature((INTERVAL,), INTERVAL, lambda value: _scale(value, -1)),
        ],
        "$*": [
            Signature((INTERVAL, INT64), INTERVAL, _scale),
            Signature((INT64, INTERVAL), INTERVAL, lambda factor, value: _scale(value, factor)),
        ],
        "$/": [Signature((INTERVAL, INT64), INTERVAL, _divide)],
        "$EXTRACT": [Signature((INTERVAL, Word(tuple(_PARTS))), INT64, _extract)],
        "JUSTIFY_DAYS": [Signature((INTERVAL,), INTERVAL, _justify_days)],
        "JUSTIFY_HOURS": [Signature((INTERVAL,), INTERVAL, _justify_hours)],
        "JUSTIFY_INTERVAL": [Signature((INTERVAL,), INTERVAL, _justify)],
        "MAKE_INTERVAL": [
            Signature(
                (),
                INTERVAL,
                lambda *counts: intervals.of(*zip(counts, intervals.FIELDS, strict=True)),
                options=[
                    Option(field.lower(), INT64, 0, may_be_positional=True)
                    for field in intervals.FIELDS
                ],
            )
        ],
    }
)
