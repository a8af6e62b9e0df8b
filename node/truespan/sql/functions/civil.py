"""Timestamps as the clocks of a time zone show them. Bad input raises ValueError."""

import datetime
from typing import NamedTuple

from truespan.schema import values
from truespan.schema.values import SECOND_NS

CYCLE_YEARS = 400
"""After this long the calendar repeats, weekdays and all."""

_CYCLE_S = 146_097 * 86_400
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_SECOND = datetime.timedelta(seconds=1)
_MARGIN_NS = 3 * 366 * 86_400 * SECOND_NS


class Civil(NamedTuple):
    """A zone's clocks can show the years 0 and 10000, which `datetime` cannot hold. So near the
    ends of time, `clock` is moved by a whole cycle."""

    clock: datetime.datetime
    nanos: int = 0
    years_moved: int = 0

    @property
    def year(self) -> int:
        return self.clock.year - self.years_moved

    @property
    def iso_year(self) -> int:
        return self.clock.isocalendar().year - self.years_moved

    @property
    def offset_s(self) -> int:
        return (self.clock.utcoffset() or datetime.timedelta()) // _SECOND

    def date(self) -> datetime.date:
        return self.clock.date().replace(year=self.year)

    def timestamp(self) -> int:
        seconds = (self.clock - _EPOCH) // _SECOND + -self.years_moved // CYCLE_YEARS * _CYCLE_S
        return values.to_timestamp(seconds * SECOND_NS + self.nanos)


def at(timestamp_ns: int, zone: datetime.tzinfo) -> Civil:
    is_early = timestamp_ns < values.MIN_TIMESTAMP_NS + _MARGIN_NS
    cycles = 1 if is_early else -1 if timestamp_ns > values.MAX_TIMESTAMP_NS - _MARGIN_NS else 0
    seconds, nanos = divmod(timestamp_ns, SECOND_NS)
    clock = (_EPOCH + (seconds + cycles * _CYCLE_S) * _SECOND).astimezone(zone)
    return Civil(clock, nanos, cycles * CYCLE_YEARS)


def for_text(timestamp_ns: int, zone: datetime.tzinfo) -> Civil:
    """As `at`, less the seconds of an offset from before standard time, which text cannot show."""
    civil = at(timestamp_ns, zone)
    if civil.offset_s % 60 == 0:
        return civil
    offset = datetime.timedelta(minutes=int(civil.offset_s / 60))
    return at(timestamp_ns, datetime.timezone(offset))


def midnight(date: datetime.date, zone: datetime.tzinfo) -> Civil:
    return Civil(datetime.datetime(date.year, date.month, date.day, tzinfo=zone))


def offset_text(offset_s: int, separator: str = ":") -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}{separator}{minutes:02}"


def fraction_text(nanos: int) -> str:
    """Nothing, or a point and three, six or nine digits."""
    digits = f".{nanos:09}"
    while digits.endswith("000"):
        digits = digits[:-3]
    return digits.rstrip(".")


def to_string(timestamp_ns: int, zone: datetime.tzinfo = values.DEFAULT_ZONE) -> str:
    civil = for_text(timestamp_ns, zone)
    offset = offset_text(civil.offset_s).removesuffix(":00")
    return f"{civil.year:04}-{civil.clock:%m-%d %H:%M:%S}{fraction_text(civil.nanos)}{offset}"
