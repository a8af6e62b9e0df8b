"""Dates and timestamps as text, by elements such as `%Y`. No locale has a say."""

import datetime
import re
from collections.abc import Callable

from truespan.schema import values
from truespan.schema.types import DATE, STRING, TIMESTAMP
from truespan.schema.values import SECOND_NS, zone_named
from truespan.sql.functions import civil
from truespan.sql.functions.civil import Civil
from truespan.sql.functions.signatures import Functions, Signature, all_checked
from truespan.sql.functions.sizes import check_size
from truespan.sql.functions.times import DATE_PARTS, LOCAL, day_of_year, days_since_sunday

MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)
WEEKDAYS = ("Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")

ELEMENT = re.compile(r"%(E\*S|E\d{1,3}S|E4Y|Ez|[EO]?.)", re.S | re.A)
SHORTHANDS = {
    "c": "%a %b %e %H:%M:%S %E4Y",
    "D": "%m/%d/%y",
    "x": "%m/%d/%y",
    "F": "%E4Y-%m-%d",
    "h": "%b",
    "r": "%I:%M:%S %p",
    "R": "%H:%M",
    "T": "%H:%M:%S",
    "X": "%H:%M:%S",
}
OF_CLOCK = "cHIklMpPrRsSTXzZ"
"""The last letters of the elements that a date has nothing for."""


def _zone_label(time: Civil) -> str:
    hours, minutes = divmod(abs(time.offset_s) // 60, 60)
    if minutes:
        return "UTC" + civil.offset_text(time.offset_s, "")
    return f"UTC{time.offset_s // 3600:+}" if hours else "UTC"


_WRITERS: dict[str, Callable[[Civil], object]] = {
    "A": lambda time: WEEKDAYS[days_since_sunday(time.clock)],
    "a": lambda time: WEEKDAYS[days_since_sunday(time.clock)][:3],
    "B": lambda time: MONTHS[time.clock.month - 1],
    "b": lambda time: MONTHS[time.clock.month - 1][:3],
    "C": lambda time: f"{time.year // 100:02}",
    "d": lambda time: f"{time.clock.day:02}",
    "e": lambda time: f"{time.clock.day:2}",
    "G": lambda time: time.iso_year,
    "g": lambda time: f"{time.iso_year % 100:02}",
    "H": lambda time: f"{time.clock.hour:02}",
    "I": lambda time: f"{time.clock.hour % 12 or 12:02}",
    "j": lambda time: f"{day_of_year(time.clock):03}",
    "k": lambda time: f"{time.clock.hour:2}",
    "l": lambda time: f"{time.clock.hour % 12 or 12:2}",
    "M": lambda time: f"{time.clock.minute:02}",
    "m": lambda time: f"{time.clock.month:02}",
    "n": lambda time: "\n",
    "P": lambda time: "am" if time.clock.hour < 12 else "pm",
    "p": lambda time: "AM" if time.clock.hour < 12 else "PM",
    "Q": lambda time: DATE_PARTS["QUARTER"](time.clock),
    "S": lambda time: f"{time.clock.second:02}",
    "s": lambda time: time.timestamp() // SECOND_NS,
    "t": lambda time: "\t",
    "U": lambda time: f"{DATE_PARTS['WEEK'](time.clock):02}",
    "u": lambda time: time.clock.isoweekday(),
    "V": lambda time: f"{time.clock.isocalendar().week:02}",
    "W": lambda time: f"{(day_of_year(time.clock) + 6 - time.clock.weekday()) // 7:02}",
    "w": lambda time: days_since_sunday(time.clock),
    "Y": lambda time: time.year,
    "y": lambda time: f"{time.year % 100:02}",
    "Z": _zone_label,
    "z": lambda time: civil.offset_text(time.offset_s, ""),
    "%": lambda time: "%",
    "Ez": lambda time: civil.offset_text(time.offset_s),
    "E4Y": lambda time: f"{time.year:04}",
    "E*S": lambda time: f"{time.clock.second:02}" + f".{time.nanos:09}".rstrip("0").rstrip("."),
}


def plain_element(element: str) -> str:
    """`%Ey` and `%Od` ask for a locale's other numerals, of which there are none."""
    return element[1] if len(element) == 2 and element != "Ez" else element


def _write(pattern: str, time: Civil, has_clock: bool) -> str:
    size = 0

    def expand(match: re.Match[str]) -> str:
        nonlocal size
        element = plain_element(match[1])
        if not has_clock and element[-1] in OF_CLOCK:
            return match[0]
        if element in SHORTHANDS:
            text = _write(SHORTHANDS[element], time, has_clock)
        elif element in _WRITERS:
            text = str(_WRITERS[element](time))
        elif len(element) > 2:
            fraction = f"{time.nanos:09}".ljust(digits := int(element[1:-1]), "0")[:digits]
            text = f"{time.clock.second:02}{fraction and '.'}{fraction}"
        else:
            text = match[0]
        check_size("a date or time format", size := size + len(text))
        return text

    return ELEMENT.sub(expand, pattern)


def _format_date(pattern: str, day: datetime.date) -> str:
    return _write(pattern, civil.midnight(day, values.UTC), has_clock=False)


def _format_timestamp(pattern: str, timestamp_ns: int, zone: str = LOCAL) -> str:
    return _write(pattern, civil.for_text(timestamp_ns, zone_named(zone)), has_clock=True)


FUNCTIONS: Functions = all_checked(
    {
        "FORMAT_DATE": [Signature((STRING, DATE), STRING, _format_date)],
        "FORMAT_TIMESTAMP": [
            Signature((STRING, TIMESTAMP, STRING), STRING, _format_timestamp, optional=1)
        ],
    }
)
