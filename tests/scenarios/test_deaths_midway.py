"""A client that dies in a transaction, and a server that dies under a stream."""

import subprocess
import sys

import grpc
import pytest

from tests.api.raw import Raw, refused, write
from tests.support.universe import LocalUniverse

ROWS, VALUE = 120, "x" * 200_000
DOOMED_CLIENT = """
import sys, time
from tests.clients.bank import connect

def hold(transaction):
    transaction.execute_update("UPDATE T SET V = 'lost' WHERE K = 1")
    print("holding", flush=True)
    time.sleep(60)

connect(sys.argv[1]).instance("default").database(sys.argv[2]).run_in_transaction(hold)
"""


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    with LocalUniverse(tmp_path_factory.mktemp("deaths")) as universe:
        universe.wait_until_whole()
        yield universe


def test_a_client_killed_in_a_transaction_gives_up_its_locks_and_writes_nothing(victim, request):
    session = Raw(victim.endpoints[0]).sample_session()
    arguments = (victim.endpoints[1], session.database.rpartition("/")[2])
    command = [sys.executable, "-c", DOOMED_CLIENT, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=request.config.rootpath) as client:
        try:
            assert client.stdout.readline() == b"holding\n"
        finally:
            client.kill()
    commit = {"transaction_id": session.begin(), "mutations": [write("replace", (1, "next"))]}
    with refused("DEADLINE_EXCEEDED"):
        session.call("Commit", timeout=0.5, **commit)
    assert session.values()[0] == "one"
    session.call("Commit", timeout=30, **commit)  # The locks go after 10 s.
    assert session.values()[0] == "next"


def test_streams_resume_elsewhere_when_their_server_dies_with_no_row_lost_or_repeated(victim):
    dying, surviving = list(victim.servers)[:2]
    # With its window fixed, gRPC cannot buffer the whole result before the server dies.
    doomed = Raw(victim.servers[dying]["endpoint"], [("grpc.http2.bdp_probe", 0)])
    session = doomed.sample_session()
    session.apply(write("insert_or_update", *((key, VALUE) for key in range(ROWS))))
    elsewhere = session.through(Raw(victim.servers[surviving]["endpoint"]))
    starts = [
        lambda via, **token: via.read(method="StreamingRead", **token),
        lambda via, **token: via.call("ExecuteStreamingSql", sql="SELECT K, V FROM T", **token),
    ]
    streams = [start(session) for start in starts]
    received = [[next(stream)] for stream in streams]
    elsewhere.apply({"delete": {"table": "T", "key_set": {"all_": True}}})
    with victim.down(dying):
        for start, stream, messages in zip(starts, streams, received, strict=True):
            with pytest.raises(grpc.RpcError) as lost:
                for message in stream:
                    messages.append(message)
            assert lost.value.code() is grpc.StatusCode.UNAVAILABLE
            messages.extend(start(elsewhere, resume_token=messages[-1].resume_token))
            values = [value.string_value for message in messages for value in message.values]
            assert values[::2] == [str(key) for key in range(ROWS)]
            assert set(values[1::2]) == {VALUE}
