"""With grpcio as the client."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from tests.api.raw import refused
from tests.support.universe import eventually
from tests.transport.parties import MIB, Served


def connect(served):
    options = [("grpc.max_receive_message_length", -1), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.insecure_channel(f"127.0.0.1:{served.port}", options)


@pytest.fixture
def served():
    with Served() as served, connect(served) as served.channel:
        yield served


@pytest.mark.parametrize("compression", grpc.Compression)
def test_messages_of_every_size_come_back_the_same(served, compression):
    for size in 0, 1, 16_378, 16_379, 16_380, 65_536, 5 * MIB:
        message = (os.urandom(100) * (size // 100 + 1))[:size]
        assert served.channel.unary_unary("/t/Echo")(message, compression=compression) == message


def test_long_streams_and_short_calls_share_a_connection(served):
    streams = [served.channel.unary_stream("/t/Stream")(bytes(20)) for _ in range(3)]
    for number in range(20):
        assert served.channel.unary_unary("/t/Echo")(b"%d" % number) == b"%d" % number
        assert all(next(stream) == bytes([number]) * MIB for stream in streams)
    assert [list(stream) for stream in streams] == [[], [], []]


@pytest.mark.parametrize("compression", [grpc.Compression.NoCompression, grpc.Compression.Gzip])
def test_a_request_over_the_limit_is_refused_and_the_connection_goes_on(served, compression):
    with refused("INVALID_ARGUMENT", "over the limit of 8 MiB"):
        served.channel.unary_unary("/t/Echo")(bytes(9 * MIB), compression=compression)
    assert served.channel.unary_unary("/t/Echo")(b"x") == b"x"


def test_an_unknown_method_is_refused_before_its_stream_of_requests_ends(served):
    ended = threading.Event()
    with refused("UNIMPLEMENTED", "100% unknown: é"):
        list(served.channel.stream_stream("/t/Other")(iter(lambda: ended.wait() and None, None)))
    ended.set()


def test_a_call_that_the_client_gives_up_is_cancelled(served):
    call = served.channel.unary_unary("/t/Hang").future(b"")
    eventually(lambda: served.service.begun, "the call to begin")
    call.cancel()
    eventually(lambda: served.service.cancelled, "the handler to be cancelled")


def test_a_stop_fails_no_call_but_as_unavailable_and_runs_none_that_it_fails(served):
    def call_until_refused(_):
        for answered in range(1_000_000):
            try:
                served.channel.unary_unary("/t/Echo")(b"x", timeout=30)
            except grpc.RpcError as error:
                assert error.code() is grpc.StatusCode.UNAVAILABLE, error
                return answered
        raise AssertionError("it never stopped")

    with ThreadPoolExecutor(8) as pool:
        counts = pool.map(call_until_refused, range(8))
        eventually(lambda: served.service.begun > 200, "calls to flow")
        served.run(served.server.stop(30)).result()
        assert sum(counts) == served.service.begun


def test_a_call_that_outlasts_the_grace_is_told_that_the_server_is_stopping(served):
    call = served.channel.unary_unary("/t/Hang").future(b"")
    eventually(lambda: served.service.begun, "the call to begin")
    served.run(served.server.stop(0.05)).result()
    with refused("UNAVAILABLE", "The server is stopping"):
        call.result()
