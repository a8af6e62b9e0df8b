"""Reading dates and timestamps by the elements that `time_formats` writes."""

import datetime
import re

from truespan.schema import values
from truespan.schema.types import DATE, STRING, TIMESTAMP
from truespan.schema.values import SECOND_NS, zone_named
from truespan.sql.functions import civil
from truespan.sql.functions.civil import Civil
from truespan.sql.functions.signatures import Functions, Signature, all_checked
from truespan.sql.functions.time_formats import (
    ELEMENT,
    MONTHS,
    OF_CLOCK,
    SHORTHANDS,
    WEEKDAYS,
    plain_element,
)
from truespan.sql.functions.times import LOCAL, days_since_sunday


def _names(names: tuple[str, ...]) -> str:
    return "|".join((*names, *(name[:3] for name in names)))


_TWO = r"\d\d?"
# For each element: what it matches, the field that it sets, and that field's range.
_NUMBERS = {
    "C": (_TWO, "century", 0, 99),
    "d": (_TWO, "day", 1, 31),
    "e": (rf" ?{_TWO}", "day", 1, 31),
    "G": (r"\d{1,5}", "iso_year", 0, 10_000),
    "g": (_TWO, "short_iso_year", 0, 99),
    "H": (_TWO, "hour", 0, 23),
    "k": (rf" ?{_TWO}", "hour", 0, 23),
    "I": (_TWO, "hour_of_half", 1, 12),
    "l": (rf" ?{_TWO}", "hour_of_half", 1, 12),
    "j": (r"\d{1,3}", "day_of_year", 1, 366),
    "M": (_TWO, "minute", 0, 59),
    "m": (_TWO, "month", 1, 12),
    "Q": (r"\d", "quarter", 1, 4),
    "S": (_TWO, "second", 0, 60),
    "s": (r"-?\d{1,18}", "unix", values.MIN_INT64, values.MAX_INT64),
    "U": (_TWO, "sunday_week", 0, 53),
    "u": (r"\d", "weekday", 1, 7),
    "V": (_TWO, "iso_week", 1, 53),
    "W": (_TWO, "monday_week", 0, 53),
    "w": (r"\d", "weekday", 0, 6),
    "Y": (r"\d{1,5}", "year", 0, 10_000),
    "y": (_TWO, "short_year", 0, 99),
    "E4Y": (r"\d{4}", "year", 0, 9999),
}
_WORDS = {
    **dict.fromkeys("Aa", _names(WEEKDAYS)),
    **dict.fromkeys("Bb", _names(MONTHS)),
    **dict.fromkeys("Pp", "am|pm"),
    **dict.fromkeys("nt", r"\s*"),
    "Z": r"\S+",
    "z": r"[+-]\d\d?(?:\d\d)?",
    "Ez": r"z|[+-]\d\d?(?::?\d\d)?",
    "%": "%",
}
# Where elements disagree the last one wins, so setting a field forgets these.
_RIVALS = {
    "year": ("short_year", "century", "iso_year", "short_iso_year"),
    "short_year": ("year", "iso_year", "short_iso_year"),
    "iso_year": ("short_iso_year",),
    "hour": ("hour_of_half",),
    "month": ("quarter", "day_of_year", "sunday_week", "monday_week", "iso_week"),
    "day": ("quarter", "day_of_year", "sunday_week", "monday_week", "iso_week"),
}


class _Reader:
    def __init__(self, text: str, zone: datetime.tzinfo, has_clock: bool) -> None:
        self._text, self._at = text.strip(), 0
        self._has_clock = has_clock
        self._zone = zone
        self._fields: dict[str, int] = {}

    def read(self, pattern: str) -> Civil:
        self._read_all(pattern)
        if self._at < len(self._text):
            raise self._failure()
        if "unix" in self._fields:
            return civil.at(values.to_timestamp(self._fields["unix"] * SECOND_NS), values.UTC)
        get = self._fields.get
        hour = get("hour", 0)
        if "hour_of_half" in self._fields:
            hour = get("hour_of_half", 0) % 12 + 12 * get("is_pm", 0)
        try:
            day, years_moved = self._date()
        except (ValueError, OverflowError):
            raise self._failure() from None
        time = datetime.time(hour, get("minute", 0), min(get("second", 0), 59), tzinfo=self._zone)
        nanos = SECOND_NS if get("second") == 60 else get("nanos", 0)
        return Civil(datetime.datetime.combine(day, time), nanos, years_moved)

    def _read_all(self, pattern: str) -> None:
        pieces = ELEMENT.split(pattern)  # Every second one is an element.
        for index, piece in enumerate(pieces):
            if index % 2:
                self._read_element(
                    plain_element(piece),
                    is_run_on=pieces[index + 1 :] != [""] and not pieces[index + 1],
                )
                continue
            for part in re.findall(r"\s+|\S+", piece):
                if part.isspace():
                    self._take(r"\s*")
                elif "%" not in part and self._text.startswith(part, self._at):
                    self._at += len(part)
                else:
                    raise self._failure()

    def _read_element(self, element: str, is_run_on: bool) -> None:
        if not self._has_clock and element[-1] in OF_CLOCK:
            raise ValueError(f"Invalid format: %{element} is not allowed for the DATE type.")
        if element in SHORTHANDS:
            self._read_all(SHORTHANDS[element])
        elif element in _NUMBERS:
            regex, field, least, most = _NUMBERS[element]
            number = int(self._take(r"\d{1,4}" if is_run_on and element in "YG" else regex))
            if not least <= number <= most:
                raise self._failure()
            self._set(field, number)
        elif element in _WORDS:
            self._note_word(element, self._take(_WORDS[element]))
        elif len(element) > 2:
            self._read_element("S", is_run_on)
            most_digits = "" if element == "E*S" else int(element[1:-1])
            fraction = self._take(rf"(?:\.\d{{1,{most_digits}}})?") if most_digits != 0 else ""
            self._set("nanos", int(fraction[1:10].ljust(9, "0")))
        else:
            raise ValueError(f"Invalid format element: %{element}")

    def _note_word(self, element: str, word: str) -> None:
        short = word[:3].title()
        if element in "Aa":
            self._set("weekday", [name[:3] for name in WEEKDAYS].index(short))
        elif element in "Bb":
            self._set("month", [name[:3] for name in MONTHS].index(short) + 1)
        elif element in "Pp":
            self._set("is_pm", short == "Pm")
        elif element[-1] in "Zz":
            self._zone = values.UTC if element == "Ez" and short == "Z" else zone_named(word)

    def _set(self, field: str, number: int) -> None:
        for rival in _RIVALS.get(field, ()):
            self._fields.pop(rival, None)
        self._fields[field] = number

    def _date(self) -> tuple[datetime.date, int]:
        fields = self._fields
        year = fields.get("year", 1970)
        if "century" in fields:
            year = 100 * fields["century"] + fields.get("short_year", 0)
        elif "short_year" in fields:
            year = _near_now(fields["short_year"])
        moved = civil.CYCLE_YEARS * ((year == 0) - (year == 10_000))
        new_year = datetime.date(year + moved, 1, 1)
        if fields.keys() & {"iso_year", "short_iso_year", "iso_week"}:
            if "short_iso_year" in fields:
                fields["iso_year"] = _near_now(fields["short_iso_year"])
            week = (
                fields.get("iso_year", 1970),
                fields.get("iso_week", 1),
                fields.get("weekday", 1) or 7,
            )
            return datetime.date.fromisocalendar(*week), 0
        for field, first_day in (("sunday_week", 0), ("monday_week", 1)):
            if field in fields:
                days = (first_day - days_since_sunday(new_year)) % 7 + 7 * (fields[field] - 1)
                days += (fields.get("weekday", first_day) - first_day) % 7
                return new_year + datetime.timedelta(days), moved
        if "day_of_year" in fields:
            day = new_year + datetime.timedelta(fields["day_of_year"] - 1)
            if day.year != new_year.year:
                raise self._failure()
            return day, moved
        if "quarter" in fields:
            return new_year.replace(month=3 * fields["quarter"] - 2), moved
        return new_year.replace(month=fields.get("month", 1), day=fields.get("day", 1)), moved

    def _take(self, regex: str) -> str:
        if not (match := re.compile(regex, re.I | re.A).match(self._text, self._at)):
            raise self._failure()
        self._at = match.end()
        return match[0]

    def _failure(self) -> ValueError:
        return ValueError(f'Failed to parse input string "{self._text:.100}"')


def _near_now(short_year: int) -> int:
    return short_year + (2000 if short_year < 69 else 1900)


def _parse_date(pattern: str, text: str) -> datetime.date:
    return _Reader(text, values.UTC, has_clock=False).read(pattern).date()


def _parse_timestamp(pattern: str, text: str, zone: str = LOCAL) -> int:
    return _Reader(text, zone_named(zone), has_clock=True).read(pattern).timestamp()


FUNCTIONS: Functions = all_checked(
    {
        "PARSE_DATE": [Signature((STRING, STRING), DATE, _parse_date)],
        "PARSE_TIMESTAMP": [
            Signature((STRING, STRING, STRING), TIMESTAMP, _parse_timestamp, optional=1)
        ],
    }
)
