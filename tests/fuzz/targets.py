"""What reads bytes from outside. A target may refuse its input, but only as it should."""

import ast
import asyncio
import atexit
import contextlib
import functools
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import NamedTuple
from unittest.mock import Mock

from google.protobuf.struct_pb2 import Value

from tests.api.raw import row, write
from tests.schema.harness import ScriptedDatabase
from tests.simulation.universe import SimulatedUniverse
from tests.transport.parties import Echo, framed, new_client, request_headers
from truespan.api import filters, paging
from truespan.api.data import tokens
from truespan.api.encoding import values
from truespan.api.encoding.mutations import decode_key_set, decode_mutations
from truespan.api.messages import instance_pb, spanner_pb
from truespan.api.options import refuse_unimplemented
from truespan.api.parsing import parse_at_once
from truespan.backup import manifest
from truespan.backup.location import open_location
from truespan.errors import DataLoss, Internal, TruespanError
from truespan.runtime.rpc import Method, Notice, Rpc
from truespan.schema.model import Schema
from truespan.schema.types import Kind, Type
from truespan.spec.manifests import load_manifests
from truespan.spec.settings import Seed, Settings, decode_settings, encode_settings
from truespan.sql.ddl import apply_ddl, schema_ddl
from truespan.transport.connection import Connection
from truespan.transport.frames import PREFACE
from truespan.transport.server import Server
from truespan.truetime import ledger, messages, ntp, segment
from truespan.truetime.interval import Interval

ROOT = Path(__file__).parents[2]
DDL = (
    """CREATE TABLE T (K INT64, V STRING(MAX), N NUMERIC, F FLOAT64, B BYTES(8), D DATE, J JSON,
       W TIMESTAMP OPTIONS (allow_commit_timestamp = true), A ARRAY<INT64>) PRIMARY KEY (K)""",
    """CREATE TABLE U (K INT64, L STRING(4), V INT64 DEFAULT (1), CHECK (V > 0))
       PRIMARY KEY (K, L DESC), INTERLEAVE IN PARENT T ON DELETE CASCADE""",
    "CREATE UNIQUE NULL_FILTERED INDEX I ON T (V) STORING (N)",
    "CREATE VIEW S SQL SECURITY INVOKER AS SELECT T.K FROM T",
)
SCHEMA = functools.reduce(apply_ddl, DDL, Schema.empty())
TEXT_KINDS = ["INT64", "NUMERIC", "BYTES", "DATE", "TIMESTAMP", "JSON", "UUID", "INTERVAL"]
_PEER_MESSAGE = tuple[int | str | list[bytes] | dict[str, float]]
_SEGMENT_BYTES = 4_096


class Target(NamedTuple):
    read: Callable[[bytes], object]
    samples: Callable[[], list[bytes]]

    def run(self, data):
        try:
            self.read(data)
        except TruespanError as error:
            if isinstance(error, Internal) and not isinstance(error, DataLoss):
                raise
            str(error).encode()  # Or it could not be sent.


class _Undo(Exception):
    pass


@functools.cache
def _universe():
    universe = SimulatedUniverse(zones=1)
    universe.loop.run(universe.until_calm())
    atexit.register(universe.loop.close)
    return universe


@functools.cache
def _database():
    database = ScriptedDatabase(_universe(), "fuzzed", DDL)
    database.change("INSERT T (K, V, N, F, A) VALUES (1, 'a', 1, 2, [1]), (2, NULL, 0, 0, [])")
    database.change("INSERT U (K, L) VALUES (1, 'x'), (1, NULL)")
    return database


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory()


def _saved(name, data):
    (path := Path(_folder().name, name)).write_bytes(data)
    return path


def _text(data):
    return data.decode(errors="replace")


def _finished(coroutine):
    """These wait for nothing but the loop's next turn."""
    try:
        while True:
            coroutine.send(None)
    except StopIteration as end:
        return end.value


def _strings_in_tests(pattern):
    trees = (ast.parse(file.read_text()) for file in sorted(ROOT.glob("tests/sql/**/*.py")))
    found = (n.value for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Constant))
    texts = (each for each in found if isinstance(each, str) and re.match(pattern, each, re.S))
    return [each.encode(errors="replace") for each in dict.fromkeys(texts)]


def run_statement(data):
    database, sql = _database(), _text(data)
    if not database.prepare(sql).is_dml:
        return database.query(sql)
    with contextlib.suppress(_Undo), database.transaction():
        database.execute(sql)
        raise _Undo
    return None


def statements():
    expressions = [b"SELECT " + each for each in _strings_in_tests(r"[A-Z_.0-9]+\(")]
    return _strings_in_tests("SELECT|WITH|INSERT|UPDATE|DELETE|@{") + expressions


def change_schema(data):
    printed = schema_ddl(apply_ddl(SCHEMA, _text(data)))
    try:
        again = schema_ddl(functools.reduce(apply_ddl, printed, Schema.empty()))
    except TruespanError as error:
        raise AssertionError(f"{printed} is refused") from error
    assert again == printed


def parse_value(data):
    type_ = Type(Kind[TEXT_KINDS[int.from_bytes(data[:1]) % len(TEXT_KINDS)]])
    decode, encode = values.decoder(type_), values.encoder(type_)
    try:
        value = decode(Value(string_value=_text(data[1:])))
    except ValueError:
        return
    assert decode(Value(string_value=encode(value))) == value


def value_texts():
    texts = ["-12", "1.5e3", "AQI=", "2024-02-29", "2024-02-29T01:02:03.123456789Z"]
    texts += ['{"a": [1.5, null, "\\u00e9"]}', "0" * 32, "P1Y-2M3DT4H5M6.5S"]
    return [bytes([number]) + text.encode() for number, text in enumerate(texts)]


def parse_commit(data):
    refuse_unimplemented(request := parse_at_once(spanner_pb.CommitRequest, data))
    tokens.decode_transaction("d", request.transaction_id)
    if request.ByteSize() < 4_000:  # A larger row is decoded in a thread.
        mutations = _finished(decode_mutations(SCHEMA, request.mutations))
        with contextlib.suppress(_Undo), _database().transaction(*mutations):
            pass
        _database().check_integrity()


def commits():
    ranges = [{"start_closed": row(1), "end_open": row(1, "x")}]
    mutations = [
        write("insert_or_update", (3, "b", ["1"]), columns="KVA"),
        write("replace", (3, "spanner.commit_timestamp()"), columns="KW"),
        {"delete": {"table": "U", "key_set": {"keys": [row(3, "x")], "ranges": ranges}}},
    ]
    id = tokens.encode_transaction("d", 1)
    return [spanner_pb.CommitRequest(transaction_id=id, mutations=mutations).SerializeToString()]


def parse_read(data):
    refuse_unimplemented(request := parse_at_once(spanner_pb.ReadRequest, data))
    tokens.Resume.of(request), tokens.Partition.of(request)
    keys = _finished(decode_key_set(SCHEMA.table(request.table), request.key_set))
    _database().read(request.table, list(request.columns), keys)


def reads():
    keys = {"keys": [row(1, "x")], "ranges": [{"start_open": row(), "end_closed": row(2)}]}
    request = spanner_pb.ReadRequest(table="U", columns=["K", "V"], key_set=keys)
    request.resume_token = tokens.Resume(1).encode(tokens.resume_fingerprint(request))
    return [request.SerializeToString()]


def parse_listing(data):
    request = parse_at_once(instance_pb.ListInstancesRequest, data)
    found = [instance_pb.Instance(name="projects/p/instances/i", labels={"a": "b"})]
    paging.page(request, filters.matching(request.filter, found, ["name", "display_name"]))


def listings():
    request = instance_pb.ListInstancesRequest(
        filter="labels.a:* name:i", page_token="AXByb2plY3RzL3Av"
    )
    return [request.SerializeToString()]


def parse_time(data):
    messages.Decoder().decode("somewhere", data)
    with contextlib.suppress(ntp.Unusable):
        ntp.parse_reply(data)
    with contextlib.suppress(TruespanError):
        segment.parse(data.ljust(_SEGMENT_BYTES))
    ledger.decode_ledger(data)


def time_messages():
    redirect = messages.Redirect(bytes(16), "a:1")
    answer = messages.Answer(bytes(16), (b"boot", 1), 2, Interval(3, 4))
    return [*map(messages.encode, (redirect, answer)), b"\x24\x01" + bytes(range(46)), b"TSLEDGER"]


def receive_from_peer(data):
    """A message that decodes is a peer's word, and is trusted, so this only decodes."""

    async def receive(_gateway):
        rpc = Rpc("b", Mock(), Random(0))
        rpc.on(Notice("n", _PEER_MESSAGE), lambda *_: None)
        rpc.serve(Method("n", _PEER_MESSAGE, type(None)), lambda _: asyncio.sleep(0))
        rpc._receive("somewhere", data)
        await asyncio.sleep(0.001)

    _universe().run(receive)


def receive_from_client(data):
    async def receive():
        server = Server(Echo(), 1 << 20)
        connection = Connection(server)
        connection.connection_made(Mock(is_closing=lambda: False, get_write_buffer_size=lambda: 0))
        connection.data_received(PREFACE + data[: len(data) // 2])
        connection.data_received(data[len(data) // 2 :])
        if tasks := [call.task for call in connection.calls.values() if call.task]:
            await asyncio.wait(tasks, timeout=0.01)
            assert not [task for task in tasks if task.done() and task.exception()]
        assert all(call.timeout_s >= 0 for call in connection.calls.values())
        connection.connection_lost(None)
        assert (server.calls, server.held_bytes) == (0, 0)

    asyncio.run(receive())


def client_frames():
    client = new_client()
    for stream, coding in (1, "identity"), (3, "gzip"):
        more = [("grpc-timeout", "5S"), ("grpc-encoding", coding)]
        client.send_headers(stream, request_headers("Echo", *more))
        client.send_data(stream, framed(b"hello", coding), end_stream=True, pad_length=stream)
    client.ping(bytes(8))
    client.increment_flow_control_window(10, 1)
    client.reset_stream(3)
    return [client.data_to_send().removeprefix(PREFACE)]


def read_backup_manifest(data):
    manifest.read_manifest(open_location(str(_saved("manifest.json", data).parent)))


TARGETS = {
    "sql": Target(run_statement, statements),
    "ddl": Target(change_schema, lambda: _strings_in_tests("CREATE|ALTER|DROP|RENAME")),
    "values": Target(parse_value, value_texts),
    "commit": Target(parse_commit, commits),
    "read": Target(parse_read, reads),
    "listing": Target(parse_listing, listings),
    "time": Target(parse_time, time_messages),
    "peer": Target(receive_from_peer, lambda: [b"\x96\x00\xa1a\xa1b\x01\xa1n\x91\x01"]),
    "http2": Target(receive_from_client, client_frames),
    "settings": Target(
        decode_settings,
        lambda: [encode_settings(Settings(universe="u", seeds=[Seed("a:1", "a:2")]))],
    ),
    "manifests": Target(
        lambda data: load_manifests(_saved("universe.yaml", data)),
        lambda: [file.read_bytes() for file in sorted(ROOT.glob("examples/*.yaml"))],
    ),
    "backup": Target(read_backup_manifest, lambda: [b'{"format": 1, "sha256": "", "content": {}}']),
}
