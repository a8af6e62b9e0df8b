"""Clients that are slow, silent or wrong cost a bounded amount, and harm no other."""

import socket

import pytest
from h2.events import ConnectionTerminated, DataReceived, PingAckReceived, StreamReset
from h2.settings import SettingCodes

from tests.support.universe import eventually
from tests.transport.parties import MIB, Client, Served, framed
from truespan.transport import frames
from truespan.transport.frames import Code, frame
from truespan.transport.headers import SUCCESS
from truespan.transport.server import Limits


def test_a_request_may_come_a_byte_at_a_time_with_headers_in_several_frames():
    with Served() as served, Client(served.port) as client:
        stream = client.call("Echo", framed(b"hello"), ("x-long", "~" * 20_000), piece_bytes=1)
        assert client.ending(stream) == {"grpc-status": "0"}
        assert client.data(stream) == framed(b"hello")


@pytest.mark.parametrize(
    ("body", "coding", "status", "text"),
    [
        (b"", "identity", "3", "exactly one whole request"),
        (framed(b"a") * 2, "identity", "3", "exactly one whole request"),
        (framed(b"abc")[:-1], "identity", "3", "exactly one whole request"),
        (framed(b"abc", "snappy"), "snappy", "12", "'snappy' is not supported"),
        (framed(b"abc", "deflate"), "deflate", "3", "cannot be decompressed"),
        (b"\x01\x00\x00\x00\x02\x1f\x8b", "gzip", "3", "cut short"),
    ],
)
def test_a_bad_message_is_refused_by_its_cause(body, coding, status, text):
    with Served() as served, Client(served.port) as client:
        ending = client.ending(client.call("Echo", body, ("grpc-encoding", coding)))
        assert ending["grpc-status"] == status and text in ending["grpc-message"]


def test_an_answer_waits_for_each_window_in_turn():
    with Served() as served, Client(served.port) as client:
        client.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 3})
        stream = client.call("Echo", message := framed(b"m" * 100_000))
        client.until(DataReceived)
        client.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 70_000})
        for count in 1, 2:
            client.h2.ping(bytes(8))
            client.flush()
            client.until(PingAckReceived, count=count)
        assert len(client.data(stream)) == frames.FIRST_WINDOW
        client.h2.increment_flow_control_window(MIB)
        client.h2.increment_flow_control_window(MIB, stream)
        client.flush()
        assert client.ending(stream) == {"grpc-status": "0"}
        assert client.data(stream) == message


def test_a_client_with_wide_windows_that_reads_nothing_holds_up_its_stream():
    with Served(Limits(unread_bytes=0, stall_s=0.2)) as served, Client(served.port) as client:
        client.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 1 << 30})
        client.h2.increment_flow_control_window(1 << 30)
        client.call("Stream", framed(bytes(500)))
        eventually(lambda: served.service.cancelled, "the stream to be ended")
        assert served.service.sent < 50  # What the kernel's buffers take.


def test_the_streams_that_have_been_unread_the_longest_are_ended():
    limits = Limits(unread_bytes=2 * MIB + 100, stall_s=0.1)
    with Served(limits) as served, Client(served.port) as client:
        client.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 0})
        streams = [client.call("Stream", framed(b"x")) for _ in range(5)]
        client.until(StreamReset, count=3)
        resets = {each.stream_id: each.error_code for each in client.seen(StreamReset)}
        assert resets == dict.fromkeys(streams[:3], Code.ENHANCE_YOUR_CALM)
        client.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 2 * MIB})
        client.h2.increment_flow_control_window(4 * MIB)
        client.flush()
        assert [client.ending(each)["grpc-status"] for each in streams[3:]] == ["0", "0"]


@pytest.mark.parametrize("limits", [Limits(calls=2), Limits(requests_bytes=2_500)])
def test_a_call_that_there_is_no_room_for_is_refused_until_there_is(limits):
    with Served(limits) as served, Client(served.port) as client:
        body = framed(bytes(1_000))
        first, _ = client.call("Hang", body), client.call("Hang", body, end=False)
        assert client.ending(client.call("Echo", body))["grpc-status"] == "8"
        client.h2.reset_stream(first)
        assert client.ending(client.call("Echo", body))["grpc-status"] == "0"


def test_calls_end_though_the_client_never_cancels_them():
    with Served(Limits(silence_s=0.1)) as served, Client(served.port) as client:
        late = client.call("Hang", framed(b""), ("grpc-timeout", "50m"))
        unfinished = client.call("Echo", framed(b"abc")[:-1], end=False)
        assert [client.ending(each)["grpc-status"] for each in (late, unfinished)] == ["4", "4"]
        eventually(lambda: served.service.cancelled, "the handler to be cancelled")


def test_a_short_answer_is_never_ended_for_room_since_its_call_has_run():
    with Served(Limits(unread_bytes=0, stall_s=0)) as served, Client(served.port) as client:
        client.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 0})
        short, long = client.call("Echo", framed(b"committed")), client.call("Stream", framed(b"x"))
        assert client.until(StreamReset).stream_id == long
        client.h2.increment_flow_control_window(100, short)
        client.flush()
        assert client.ending(short) == {"grpc-status": "0"}


def test_a_stop_lets_a_slow_client_read_the_last_answer():
    with Served() as served, Client(served.port) as client:
        client.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 0})
        client.h2.increment_flow_control_window(2 * MIB)
        stream = client.call("Stream", framed(b"x"))
        eventually(lambda: served.service.begun, "the call to begin")
        stopping = served.run(served.server.stop(30))
        eventually(lambda: served.server._is_stopping, "the stop to begin")
        window = frame(frames.WINDOW_UPDATE, 0, stream, (2 * MIB).to_bytes(4))
        client.socket.sendall(frame(frames.PING, frames.ACK, 0, b"farewell") + window)
        received = b""
        while data := client.socket.recv(30_000):
            received += data
            client.socket.sendall(frame(frames.PING, 0, 0, bytes(8)))
        assert len(received) > MIB and SUCCESS in received[-1_000:]
        client.socket.close()
        stopping.result()


def test_an_absurd_timeout_and_a_reset_of_an_unopened_stream_harm_nothing():
    with Served(Limits(silence_s=0.3)) as served, Client(served.port) as client:
        stream = client.call("Echo", b"", ("grpc-timeout", "1" * 320 + "m"), end=False)
        client.socket.sendall(frame(frames.RST_STREAM, 0, 99, Code.CANCEL.to_bytes(4)))
        assert client.ending(stream)["grpc-status"] == "4"


def test_a_client_that_pings_and_never_reads_is_hung_up_on():
    pings = frame(frames.PING, 0, 0, bytes(8)) * 60_000
    with Served() as served, Client(served.port) as client, pytest.raises(ConnectionError):
        for _ in range(100):
            client.socket.sendall(pings)


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (frame(frames.DATA, 0, 0, b"x"), Code.PROTOCOL_ERROR),
        (frame(frames.DATA, 0, 99, b"x"), Code.PROTOCOL_ERROR),
        (frame(frames.DATA, 0, 1, bytes(16_385)), Code.FRAME_SIZE_ERROR),
        (frame(frames.DATA, frames.PADDED, 1, b"\x05a"), Code.PROTOCOL_ERROR),
        (frame(frames.HEADERS, frames.END_HEADERS, 4, b"\x82"), Code.PROTOCOL_ERROR),
        (frame(frames.HEADERS, frames.END_HEADERS, 3, b"\x80"), Code.COMPRESSION_ERROR),
        (frame(frames.HEADERS, 0, 3) + frame(frames.PING, 0, 0, bytes(8)), Code.PROTOCOL_ERROR),
        (
            frame(frames.HEADERS, 0, 3) + frame(frames.CONTINUATION, 0, 3, bytes(16_000)) * 5,
            Code.ENHANCE_YOUR_CALM,
        ),
        (frame(frames.SETTINGS, 0, 0, b"abc"), Code.FRAME_SIZE_ERROR),
        (frame(frames.WINDOW_UPDATE, 0, 0, b"\x7f\xff\xff\xff"), Code.FLOW_CONTROL_ERROR),
    ],
    ids=lambda each: each.name if isinstance(each, Code) else each[:10].hex(),
)
def test_a_violation_ends_its_own_connection_and_calls(sent, code):
    with Served() as served, Client(served.port) as client, Client(served.port) as other:
        client.call("Hang", framed(b""))
        eventually(lambda: served.service.begun, "the call to begin")
        client.socket.sendall(sent)
        assert client.until(ConnectionTerminated).error_code == code
        eventually(lambda: served.service.cancelled, "the handler to be cancelled")
        assert other.ending(other.call("Echo", framed(b"")))["grpc-status"] == "0"


def test_http_1_is_told_what_the_port_is_for():
    with Served() as served, socket.create_connection(("127.0.0.1", served.port), 30) as plain:
        plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert b"this port serves gRPC" in plain.makefile("rb").read()
