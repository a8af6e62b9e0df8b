"""A cell's text as the API takes it. Each reader raises `ValueError` with the cause."""

import base64
import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal

import msgspec

from truespan.api.encoding.chunking import Plain
from truespan.api.encoding.values import encoder
from truespan.schema import documents, values
from truespan.schema.types import Kind, Type, Value

Reader = Callable[[str], Plain]

_TRUTHS = {"true": True, "t": True, "yes": True, "y": True, "1": True}
_TRUTHS |= {"false": False, "f": False, "no": False, "n": False, "0": False}
_GROUPED = {
    "point": re.compile(r"[+-]?[1-9]\d{0,2}([, '\xa0\u202f])\d{3}(\1\d{3})*(\.\d*)?", re.A),
    "comma": re.compile(r"[+-]?[1-9]\d{0,2}([. '\xa0\u202f])\d{3}(\1\d{3})*(,\d*)?", re.A),
}
_PERHAPS_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}", re.A)
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})", re.A)
_NO_SECONDS = re.compile(r"^([ Tt]\d\d?:\d\d)(?![:\d])", re.A)
_ZONED = re.compile(r"[ Tt][\d:.]+ ?([Zz]|[+-][\d:]+)|[ Tt][\d:.]+ ([A-Za-z]\S*)", re.A)
_CHOOSE_DECIMAL = "say --decimal point or --decimal comma"

_decode_text = msgspec.json.Decoder(str).decode
_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


@dataclass(frozen=True)
class Conventions:
    dates: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    zone: datetime.tzinfo | None = None
    doubts_points: bool = False
    """Where fields end in semicolons, 1.234 is as likely to be over a thousand."""
    clock_change: Literal["before", "after"] | None = None
    """Whose offset a local time takes, if a change of the clocks repeats or skips it."""

    def text_reader(self, type_: Type) -> Reader:
        if type_.kind is Kind.STRING:
            return str
        if type_.element is not None:
            element = self.json_reader(type_.element)
            return lambda text: [element(each) for each in _decode_array(text)]
        parse, encode = self._parser(type_.kind), encoder(type_)
        return lambda text: encode(parse(text.strip()))

    def json_reader(self, type_: Type) -> Callable[[msgspec.Raw], Plain]:
        """A string is read as text is. JSON's own numbers follow no convention."""
        read_string = self.text_reader(type_)
        read_rest = replace(self, decimal="point").text_reader(type_)

        def read(raw: msgspec.Raw) -> Plain:
            if (text := str(raw, "utf-8")) == "null":
                return None
            if text.startswith('"'):
                return read_string(_decode_text(text))
            if type_.kind is Kind.STRING and text[0] in "[{":
                raise ValueError("it is not a string")
            return read_rest(text)

        return read

    def _parser(self, kind: Kind) -> Callable[[str], Value]:
        parsers: dict[Kind, Callable[[str], Value]] = {
            Kind.BOOL: _truth,
            Kind.INT64: self._integer,
            Kind.ENUM: lambda text: values.to_enum(self._integer(text)),
            Kind.FLOAT32: lambda text: values.to_float32(self._float(text)),
            Kind.FLOAT64: self._float,
            Kind.NUMERIC: self._numeric,
            Kind.DATE: self._date,
            Kind.TIMESTAMP: self._timestamp,
            Kind.UUID: values.parse_uuid,
            Kind.JSON: documents.parse,
            Kind.BYTES: _bytes,
            Kind.PROTO: _bytes,
        }
        return parsers[kind]

    def _number(self, text: str) -> str:
        """With a decimal point, and no other separator."""
        if self.decimal is None:
            if "," in text or (self.doubts_points and _PERHAPS_THOUSANDS.fullmatch(text)):
                raise ValueError(f"its separator may mark decimals or thousands: {_CHOOSE_DECIMAL}")
        elif grouped := _GROUPED[self.decimal].fullmatch(text):
            text = text.replace(grouped[1], "")
        if self.decimal == "comma" and "." in text:
            raise ValueError("it has a point, though --decimal comma was given")
        return text.replace(",", ".") if self.decimal == "comma" else text

    def _integer(self, text: str) -> int:
        if len(text) < 19 and text.isascii() and text.isdigit():
            return int(text)
        if _PERHAPS_THOUSANDS.fullmatch(text) and self.decimal is None:
            raise ValueError(f"its point may mark thousands: {_CHOOSE_DECIMAL}")
        return values.parse_int64(re.sub(r"\.0*$", "", self._number(text)))

    def _float(self, text: str) -> float:
        value = values.parse_float(self._number(text))
        if math.isinf(value) and "inf" not in text.lower():
            raise ValueError("it is too large")
        return value

    def _numeric(self, text: str) -> Decimal:
        value = values.parse_numeric(text := self._number(text))
        if value != Decimal(text):
            raise ValueError("it has more than NUMERIC's nine decimal places")
        return value

    def _date(self, text: str) -> datetime.date:
        if not (match := _DATE.fullmatch(text)):
            raise ValueError("write it as 2026-04-30")
        first, _, middle, last = match.groups()
        if len(first) == 4:
            return datetime.date(int(first), int(middle), int(last))
        if len(last) != 4:
            raise ValueError("its year needs four digits")
        if self.dates is None:
            raise ValueError("the day or the month may come first: say --dates dmy or --dates mdy")
        day, month = (first, middle) if self.dates == "dmy" else (middle, first)
        return datetime.date(int(last), int(month), int(day))

    def _timestamp(self, text: str) -> int:
        if not (date := _DATE.match(text)):
            raise ValueError("write it as 2026-04-30T09:15:00Z")
        day, clock = self._date(date[0]).isoformat(), _NO_SECONDS.sub(r"\1:00", text[date.end() :])
        zone = self.zone
        if zoned := _ZONED.fullmatch(clock):
            if zoned[1]:
                return values.parse_timestamp(day + re.sub(r" (?=[+-]|[Zz]$)", "", clock))
            if zoned[2].upper() in ("AM", "PM"):
                raise ValueError("write its time on the 24-hour clock")
            zone, clock = values.zone_named(zoned[2]), clock[: zoned.start(2) - 1]
        if zone is None:
            raise ValueError("it has no time zone: say --time-zone UTC, or whichever it is in")
        return self._local_time(day + clock, zone)

    def _local_time(self, text: str, zone: datetime.tzinfo) -> int:
        timestamp_ns = values.parse_timestamp(text, zone, fold=int(self.clock_change == "after"))
        if self.clock_change is None and timestamp_ns != values.parse_timestamp(text, zone, fold=1):
            raise ValueError(
                f"a change of the clocks in {zone} repeats or skips that time: "
                "say --clock-change before or --clock-change after, for the offset to take"
            )
        return timestamp_ns


def _truth(text: str) -> bool:
    if (truth := _TRUTHS.get(text.lower())) is None:
        raise ValueError("write true or false")
    return truth


def _bytes(text: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise ValueError("it is not base64") from None
