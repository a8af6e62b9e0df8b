"""The layout of the shared segment, and its writer. docs/truetime.md gives it byte by byte."""

import struct
import zlib
from typing import NamedTuple

from truespan.errors import check_format
from truespan.runtime.mapping import WritableMapping
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.sample import Sample

SEGMENT_VERSION = 1
WITHDRAWN = 0
"""The expiry of a sample that the SLA tester does not vouch for."""
_MAGIC = b"TRUETIME"
_HEADER = struct.Struct("<8sI")
_SEQUENCE = struct.Struct("<I")
_BODY = struct.Struct("<16s16sQqqqqI")
_CHECKSUM = struct.Struct("<I")
_SEQUENCE_AT = _HEADER.size
_BODY_AT = _SEQUENCE_AT + _SEQUENCE.size
_CHECKSUM_AT = _BODY_AT + _BODY.size


class Publication(NamedTuple):
    boot_id: bytes
    universe_id: bytes
    sample: Sample
    expires_ns: int
    """On the raw clock."""
    widening_ppm: int


def publish(segment: WritableMapping, publication: Publication) -> None:
    boot_id, universe_id, sample, expires_ns, widening_ppm = publication
    body = _BODY.pack(boot_id, universe_id, *sample, expires_ns, widening_ppm)
    before = segment.read()
    writing = (_SEQUENCE.unpack_from(before, _SEQUENCE_AT)[0] if before else 0) | 1
    written = _SEQUENCE.pack((writing + 1) % (1 << 32))
    header = _HEADER.pack(_MAGIC, SEGMENT_VERSION)
    segment.write(0, header + _SEQUENCE.pack(writing))
    segment.write(_BODY_AT, body + _CHECKSUM.pack(zlib.crc32(header + written + body)))
    segment.write(_SEQUENCE_AT, written)


def parse(data: bytes | None) -> Publication:
    """Raises `TimeUnavailable` with the reason, or `NewerFormat`."""
    if data is None or not data.startswith(_MAGIC):
        raise TimeUnavailable("the timeslave has not published the time on this host")
    check_format("the time segment", _HEADER.unpack_from(data)[1], SEGMENT_VERSION)
    # Python has no memory fences, so a checksum over the sequence and the body stands in for a
    # seqlock's second read: it holds whatever order the bytes were stored or copied in.
    (sequence,) = _SEQUENCE.unpack_from(data, _SEQUENCE_AT)
    (checksum,) = _CHECKSUM.unpack_from(data, _CHECKSUM_AT)
    if sequence % 2 or checksum != zlib.crc32(data[:_CHECKSUM_AT]):
        raise TimeUnavailable("the time segment is half written")
    boot_id, universe_id, *sample, expires_ns, widening_ppm = _BODY.unpack_from(data, _BODY_AT)
    return Publication(boot_id, universe_id, Sample(*sample), expires_ns, widening_ppm)
