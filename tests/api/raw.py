"""The API with no client library in between, so that tests see exactly what is on the wire."""

import contextlib
import secrets
from dataclasses import dataclass

import grpc
import pytest
from google.protobuf import struct_pb2

from truespan.api import names
from truespan.api.messages import Empty, database_pb, instance_pb, operations_pb, spanner_pb
from truespan.api.names import DEFAULT_INSTANCE

BEGIN = {"begin": {"read_write": {}}}
TABLE = "CREATE TABLE T (K INT64 NOT NULL, V STRING(MAX)) PRIMARY KEY (K)"
OTHER_TABLE = "CREATE TABLE U (K INT64 NOT NULL, V STRING(4) NOT NULL) PRIMARY KEY (K)"

_SERVICES = {
    "google.spanner.v1.Spanner": spanner_pb,
    "google.spanner.admin.database.v1.DatabaseAdmin": database_pb,
    "google.spanner.admin.instance.v1.InstanceAdmin": instance_pb,
    "google.longrunning.Operations": operations_pb,
}
_RESPONSES = {
    "BeginTransaction": "Transaction",
    "CreateSession": "Session",
    "ExecuteSql": "ResultSet",
    "ExecuteStreamingSql": "PartialResultSet",
    "PartitionQuery": "PartitionResponse",
    "PartitionRead": "PartitionResponse",
    "Read": "ResultSet",
    "StreamingRead": "PartialResultSet",
}
_STREAMS = {
    "BatchWrite": "BatchWrite",
    "ExecuteStreamingSql": "ExecuteSql",
    "StreamingRead": "Read",
}


def unique(prefix: str) -> str:
    return prefix + secrets.token_hex(5)


def row(*values) -> struct_pb2.ListValue:
    message = struct_pb2.ListValue()
    message.extend(str(value) if type(value) is int else value for value in values)
    return message


def write(operation: str, *rows, table: str = "T", columns=("K", "V")) -> dict:
    return {operation: {"table": table, "columns": columns, "values": [row(*r) for r in rows]}}


def rows_of(result_set) -> list[list]:
    return [list(each) for each in result_set.rows]


@contextlib.contextmanager
def refused(code: str, text: str = ""):
    with pytest.raises(grpc.RpcError) as caught:
        yield caught
    assert caught.value.code().name == code, caught.value.details()
    assert text in caught.value.details()


class Raw:
    """`raw.call("GetSession", name=...)`. Messages over gRPC's default of 4 MiB are errors."""

    def __init__(self, endpoint: str, options=()) -> None:
        self.channel = grpc.insecure_channel(endpoint, options)

    def stub(self, method: str, **fields):
        request_name = f"{_STREAMS.get(method, method)}Request"
        service, messages = next(s for s in _SERVICES.items() if hasattr(s[1], request_name))
        kind = self.channel.unary_stream if method in _STREAMS else self.channel.unary_unary
        parse = _response_class(method, messages).FromString
        stub = kind(f"/{service}/{method}", lambda request: request.SerializeToString(), parse)
        return stub, getattr(messages, request_name)(**fields)

    def call(self, method: str, /, timeout: float = 60, **fields):
        stub, request = self.stub(method, **fields)
        return stub(request, timeout=timeout, wait_for_ready=True)

    def create_database(self, *ddl: str, instance: str = DEFAULT_INSTANCE, name: str = "") -> str:
        name = name or unique("db")
        statement = f"CREATE DATABASE {name}"
        self.call(
            "CreateDatabase", parent=instance, create_statement=statement, extra_statements=ddl
        )
        return f"{instance}/databases/{name}"

    def session(self, database: str, multiplexed: bool = True) -> "Session":
        created = self.call(
            "CreateSession", database=database, session={"multiplexed": multiplexed}
        )
        return Session(self, created.name)

    def sample_session(self) -> "Session":
        session = self.session(self.create_database(TABLE, OTHER_TABLE))
        session.apply(write("insert", (1, "one"), (2, "two"), (3, "three")))
        return session


@dataclass
class Session:
    """Where a transaction is asked for, an id or a whole selector will do."""

    raw: Raw
    name: str

    @property
    def database(self) -> str:
        return names.parent(self.name)

    def through(self, raw: Raw) -> "Session":
        return Session(raw, self.name)

    def call(self, method: str, transaction=None, **fields):
        if transaction is not None:
            fields["transaction"] = (
                {"id": transaction} if type(transaction) is bytes else transaction
            )
        return self.raw.call(method, session=self.name, **fields)

    def begin(self, **options) -> bytes:
        return self.call("BeginTransaction", options=options or {"read_write": {}}).id

    def sql(self, sql: str, transaction=None, **fields):
        return self.call("ExecuteSql", transaction, sql=sql, **fields)

    def batch(self, statements: list[str], transaction, **fields):
        batch = [{"sql": sql} for sql in statements]
        return self.call("ExecuteBatchDml", transaction, statements=batch, **fields)

    def read(self, transaction=None, method: str = "Read", **fields):
        everything = {"table": "T", "columns": ["K", "V"], "key_set": {"all_": True}}
        return self.call(method, transaction, **everything | fields)

    def values(self, transaction=None) -> list[str]:
        return [value for _, value in rows_of(self.read(transaction))]

    def commit(self, transaction_id: bytes, *mutations) -> int:
        response = self.call("Commit", transaction_id=transaction_id, mutations=mutations)
        assert not response.HasField("precommit_token")  # That would mean "not committed".
        return response.commit_timestamp.ToNanoseconds()

    def apply(self, *mutations) -> int:
        once = {"read_write": {}}
        response = self.call("Commit", single_use_transaction=once, mutations=mutations)
        return response.commit_timestamp.ToNanoseconds()

    def rollback(self, transaction_id: bytes) -> None:
        self.call("Rollback", transaction_id=transaction_id)


def _response_class(method: str, messages):
    if method.startswith(("CreateDatabase", "CreateInstance", "Update", "Wait")):
        return operations_pb.Operation
    for name in (_RESPONSES.get(method), f"{method}Response", method.removeprefix("Get")):
        if name and hasattr(messages, name):
            return getattr(messages, name)
    return Empty
