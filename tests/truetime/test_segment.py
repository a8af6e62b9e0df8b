"""The segment and its reader, on a real mapped file."""

import math
import struct
import subprocess
import sys
import zlib

import pytest
from prometheus_client import CollectorRegistry

from truespan.runtime import mapping
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS
from truespan.runtime.mapping import MappedFileReader, MappedFileWriter
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.reader import SegmentTime, register_metrics
from truespan.truetime.sample import Sample
from truespan.truetime.segment import Publication, parse, publish

BOOT, UNIVERSE = b"b" * 16, b"u" * 16
TIME_NS = 1_800_000_000 * SECOND_NS
GOOD = Publication(BOOT, UNIVERSE, Sample(7, 1_000, TIME_NS, TIME_NS + 500), 5 * SECOND_NS, 651)


class StillClock:
    boot_id = BOOT
    now_ns = 1_000

    def raw_ns(self):
        return self.now_ns

    uptime_ns = raw_ns


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(mapping, "_LOOK_AGAIN_S", 0)
    return tmp_path / "time" / "segment"


@pytest.fixture
def clock():
    return StillClock()


@pytest.fixture
def truetime(path, clock):
    return SegmentTime(clock, MappedFileReader(path), lambda: UNIVERSE)


def test_the_layout_is_the_documented_one(path):
    publish(MappedFileWriter(path), GOOD)
    data = path.read_bytes()
    fields = {8: ("<I", 1), 12: ("<I", 2), 48: ("<Q", 7), 56: ("<q", 1_000), 64: ("<q", TIME_NS)}
    fields |= {72: ("<q", TIME_NS + 500), 80: ("<q", 5 * SECOND_NS), 88: ("<I", 651)}
    fields |= {92: ("<I", zlib.crc32(data[:92]))}
    for offset, (layout, value) in fields.items():
        assert struct.unpack_from(layout, data, offset) == (value,)
    assert (data[:8], data[16:32], data[32:48]) == (b"TRUETIME", BOOT, UNIVERSE)
    assert data[96:] == bytes(32)


def test_bounds_widen_with_age_until_the_very_moment_of_expiry(path, clock, truetime):
    publish(MappedFileWriter(path), GOOD)
    for age_ns in [0, 9 * MILLISECOND_NS, SECOND_NS, GOOD.expires_ns - 1_001]:
        clock.now_ns = 1_000 + age_ns
        margin_ns = age_ns * 651 / 1e6
        earliest, latest = truetime.now()
        assert margin_ns <= TIME_NS + age_ns - earliest <= margin_ns + 7_000
        assert margin_ns <= latest - (TIME_NS + 500 + age_ns) <= margin_ns + 7_000
    clock.now_ns += 1
    with pytest.raises(TimeUnavailable, match="expired"):
        truetime.now()


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"boot_id": b"x" * 16}, "rebooted"), ({"universe_id": b"x" * 16}, "another universe")],
)
def test_a_foreign_segment_is_not_trusted(path, truetime, change, reason):
    publish(MappedFileWriter(path), GOOD._replace(**change))
    with pytest.raises(TimeUnavailable, match=reason):
        truetime.now()


def test_a_newer_layout_is_refused(path, truetime):
    writer = MappedFileWriter(path)
    publish(writer, GOOD)
    writer.write(8, struct.pack("<I", 2))
    with pytest.raises(TimeUnavailable, match="upgrade Truespan"):
        truetime.now()


def test_a_server_outside_any_universe_has_no_time(path, clock):
    publish(MappedFileWriter(path), GOOD)
    with pytest.raises(TimeUnavailable, match="not yet joined"):
        SegmentTime(clock, MappedFileReader(path), lambda: None).now()


def test_damage_to_any_byte_is_noticed(path, truetime):
    writer = MappedFileWriter(path)
    publish(writer, GOOD)
    whole = writer.read()
    for offset in range(96):
        writer.write(0, whole)
        writer.write(offset, bytes([whole[offset] ^ 0x10]))
        with pytest.raises(TimeUnavailable):
            truetime.now()


def test_the_file_may_come_late_and_be_replaced(path, clock, truetime):
    with pytest.raises(TimeUnavailable, match="not published"):
        truetime.now()
    path.parent.mkdir()
    path.touch()
    with pytest.raises(TimeUnavailable, match="not published"):
        truetime.now()
    writer = MappedFileWriter(path)
    publish(writer, GOOD)
    assert truetime.after(TIME_NS - MILLISECOND_NS)

    path.unlink()
    clock.now_ns += SECOND_NS
    assert truetime.after(TIME_NS)  # On the sample that it already holds.
    publish(writer, GOOD._replace(expires_ns=10 * SECOND_NS))
    clock.now_ns += 8 * SECOND_NS
    assert truetime.after(TIME_NS + 8 * SECOND_NS)


def test_a_new_writer_keeps_the_sample_and_mends_a_torn_write(path):
    publish(MappedFileWriter(path), GOOD)
    writer = MappedFileWriter(path)
    assert parse(writer.read()) == GOOD
    writer.write(12, struct.pack("<I", (1 << 32) - 1))
    publish(writer, GOOD)
    assert parse(writer.read()) == GOOD


WRITER = """
import sys, pathlib
from truespan.runtime.mapping import MappedFileWriter
from truespan.truetime.segment import Publication, Sample, publish
writer = MappedFileWriter(pathlib.Path(sys.argv[1]))
for n in range(1, 50_001):
    publish(writer, Publication(bytes(16), bytes(16), Sample(n, n, n, n), n, n))
"""


def test_a_reader_racing_another_process_never_sees_a_mixture(tmp_path):
    reader = MappedFileReader(tmp_path / "segment")
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / "segment"]) as writer:
        while writer.poll() is None:
            try:
                _, _, sample, *rest = parse(reader.read())
            except TimeUnavailable:
                continue
            assert len({*sample, *rest}) == 1
    assert parse(MappedFileReader(tmp_path / "segment").read()).expires_ns == 50_000


def test_metrics_report_availability_and_epsilon(path, truetime):
    metrics = CollectorRegistry()
    register_metrics(truetime, metrics)
    assert metrics.get_sample_value("true_time_is_available") == 0
    assert math.isnan(metrics.get_sample_value("true_time_interval_uncertainty"))
    publish(MappedFileWriter(path), GOOD)
    assert metrics.get_sample_value("true_time_is_available") == 1
    assert 0 < metrics.get_sample_value("true_time_interval_uncertainty") < 0.00001
