"""Who gets through each port of a real universe."""

import contextlib
import json
import socket
import ssl
import struct
from collections.abc import Iterator
from datetime import timedelta
from http.client import HTTPSConnection
from pathlib import Path

import grpc
import pytest
from google.api_core import exceptions
from google.cloud import spanner
from google.cloud.spanner_v1 import types

from tests.clients.bank import Bank, connect
from tests.support.certificates import issued, now, trusting, written
from tests.support.universe import LocalUniverse, http_get, refusal, run_truespan
from truespan.runtime.tcp import WIRE_VERSION, split_address
from truespan.security.authority import issue, new_authority
from truespan.security.channel import Access
from truespan.security.credentials import Credentials
from truespan.security.roles import Role
from truespan.server.permissions import ROLES

STATUS = "/truespan.v1.Universe/Status"
GREETING = struct.pack(">8sI", b"TRUESPAN", WIRE_VERSION)
DENIED, UNAVAILABLE = grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.UNAVAILABLE


@pytest.fixture(scope="module")
def folders(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A folder for each role, made as the manual says, and some that must get nowhere."""
    root = tmp_path_factory.mktemp("certificates")
    assert run_truespan("certificate", "authority", root / "ca").returncode == 0
    made = run_truespan("certificate", "issue", root / "node", "--ca", root / "ca", "--role=node")
    assert made.returncode == 0, made.stderr
    ours = Credentials.read(root / "ca")
    for role in (Role.READER, Role.WRITER, Role.ADMIN):
        written(root / str(role), issued(ours, role))
    written(root / "foreign", issued(new_authority(now()), Role.NODE, ours))
    yesterday = now() - timedelta(days=1)
    written(root / "expired", issue(ours, "old", Role.NODE, yesterday, (), timedelta(hours=1)))
    return root


@pytest.fixture(scope="module")
def secured(folders: Path) -> Iterator[LocalUniverse]:
    universe = LocalUniverse(folders, "--zones", 1, "--tls-dir", folders / "node")
    with contextlib.ExitStack() as stack:
        with Access.read(folders / "reader").in_use():
            stack.enter_context(universe)
        Bank(universe.endpoints, tls_dir=folders / "admin").create()
        yield universe


def bank_as(role: str, secured: LocalUniverse, folders: Path):
    client = connect(secured.endpoints[0], tls_dir=folders / role)
    return client.instance("default").database("bank")


def code_of(channel: grpc.Channel, path: str, request: bytes = b"") -> grpc.StatusCode:
    try:
        list(channel.unary_stream(path)(request, timeout=30))
    except grpc.RpcError as error:
        return error.code()
    return grpc.StatusCode.OK


def greeting_from(address: str, folder: Path | None, with_certificate: bool = True) -> bytes:
    """What a peer or time port says first. It says nothing to a caller that it will not hear."""
    with contextlib.ExitStack() as stack, contextlib.suppress(ssl.SSLError, ConnectionError):
        line = stack.enter_context(socket.create_connection(split_address(address), timeout=30))
        if folder is not None:
            context = ssl.create_default_context(cafile=folder / "ca.crt")
            if with_certificate:
                context.load_cert_chain(folder / "tls.crt", folder / "tls.key")
            line = stack.enter_context(context.wrap_socket(line, server_hostname="localhost"))
        line.sendall(GREETING)
        return line.recv(len(GREETING))
    return b""


@pytest.mark.parametrize("port", ["peer", "time"])
def test_only_a_node_opens_the_peer_and_time_ports(secured, folders, port: str) -> None:
    address = json.loads((secured.folder / "settings.json").read_text())["seeds"][0][port]
    assert greeting_from(address, folders / "node") == GREETING
    assert GREETING not in greeting_from(address, None)
    assert greeting_from(address, folders / "node", with_certificate=False) == b""
    for caller in ("foreign", "expired", "reader", "writer", "admin"):
        assert greeting_from(address, folders / caller) == b"", caller


def https_status(
    address: str, path: str, folder: Path, with_certificate: bool = True
) -> int | None:
    context = ssl.create_default_context(cafile=folder / "ca.crt")
    if with_certificate:
        context.load_cert_chain(folder / "tls.crt", folder / "tls.key")
    with contextlib.closing(HTTPSConnection(address, timeout=30, context=context)) as connection:
        try:
            connection.request("GET", path)
            return connection.getresponse().status
        except (ssl.SSLError, ConnectionError):
            return None


@pytest.mark.parametrize("path", ["/", "/console.json", "/console/main.js", "/status"])
def test_the_console_has_the_client_ports_rules(secured, folders, path: str) -> None:
    address = secured.servers["zone-a-0"]["http"]
    assert http_get(address, path)[0] == 403
    assert https_status(address, path, folders / "reader") == 200
    assert https_status(address, path, folders / "reader", with_certificate=False) is None
    for stranger in ("foreign", "expired"):
        assert https_status(address, path, folders / stranger) is None
    assert https_status(address, path, folders / "ca") in (None, 403)  # Trusted, with no role.


def test_the_client_port_needs_a_certificate_of_its_own_authority(secured, folders) -> None:
    (endpoint,) = secured.endpoints

    def calling(name: str) -> grpc.Channel:
        return Access(Credentials.read(folders / name)).channel(endpoint)

    anonymous = grpc.ssl_channel_credentials((folders / "ca/ca.crt").read_bytes())
    strangers = [Access().channel(endpoint), grpc.secure_channel(endpoint, anonymous)]
    for channel in (*strangers, calling("foreign"), calling("expired")):
        with channel:
            assert code_of(channel, STATUS) is UNAVAILABLE
    with calling("reader") as channel:
        assert code_of(channel, STATUS) is grpc.StatusCode.OK


def test_a_certificate_may_come_from_an_intermediate_authority(secured, folders) -> None:
    root = Credentials.read(folders / "ca")
    caller = Access(issued(new_authority(now(), predecessor=root), Role.READER, root))
    with caller.channel(secured.endpoints[0]) as channel:
        assert code_of(channel, STATUS) is grpc.StatusCode.OK


def test_a_certificate_with_no_role_can_do_nothing(secured, folders) -> None:
    with Access.read(folders / "ca").channel(secured.endpoints[0]) as channel:
        assert {code_of(channel, path) for path in ROLES} == {DENIED}


@pytest.mark.parametrize("role", [Role.READER, Role.WRITER, Role.ADMIN], ids=str)
def test_each_method_is_refused_to_exactly_the_weaker_roles(secured, folders, role: Role) -> None:
    begin = types.BeginTransactionRequest(options={"read_only": {}})
    requests = {"BeginTransaction": types.BeginTransactionRequest.serialize(begin)}
    with Access.read(folders / str(role)).channel(secured.endpoints[0]) as channel:
        codes = {
            path: code_of(channel, path, requests.get(path.rpartition("/")[2], b""))
            for path in ROLES
        }
    refused = {path for path in ROLES if codes[path] is DENIED}
    assert refused == {path for path in ROLES if ROLES[path] > role}


def test_a_reader_reads_and_neither_writes_nor_locks(secured, folders) -> None:
    bank = bank_as("reader", secured, folders)
    with bank.snapshot(multi_use=True) as snapshot:
        assert list(snapshot.execute_sql("SELECT COUNT(*) FROM Checking")) == [[10]]
        assert len(list(snapshot.read("Savings", ["Id"], spanner.KeySet(all_=True)))) == 10
    for work in (
        lambda transaction: transaction.execute_update("DELETE FROM Checking WHERE TRUE"),
        lambda transaction: list(transaction.execute_sql("SELECT Id FROM Checking")),
        lambda transaction: transaction.delete("Checking", spanner.KeySet(all_=True)),
    ):
        with pytest.raises(exceptions.PermissionDenied, match="'a reader' has the reader role"):
            bank.run_in_transaction(work)
    with pytest.raises(exceptions.PermissionDenied), bank.batch() as batch:
        batch.delete("Checking", spanner.KeySet(all_=True))
    with pytest.raises(exceptions.PermissionDenied):
        bank.execute_partitioned_dml("DELETE FROM Checking WHERE TRUE")
    with pytest.raises(exceptions.PermissionDenied), bank.mutation_groups() as groups:
        groups.group().delete("Checking", spanner.KeySet(all_=True))
        list(groups.batch_write())
    assert len(list(bank.batch_snapshot().run_partitioned_query("SELECT Id FROM Checking"))) == 10


def test_a_reader_cannot_use_a_writers_transaction(secured, folders) -> None:
    writer, reader = (bank_as(role, secured, folders) for role in ("writer", "reader"))
    session = writer.spanner_api.create_session(database=writer.name).name
    begun = writer.spanner_api.begin_transaction(session=session, options={"read_write": {}})
    sql = "DELETE FROM Checking WHERE TRUE"
    request = {"session": session, "transaction": {"id": begun.id}, "sql": sql}
    with pytest.raises(exceptions.PermissionDenied, match="outside a read-only transaction"):
        reader.spanner_api.execute_sql(request)
    assert writer.spanner_api.execute_sql(request).stats.row_count_exact == 10
    writer.spanner_api.rollback(session=session, transaction_id=begun.id)
    begun = writer.spanner_api.begin_transaction(session=session, options={"partitioned_dml": {}})
    with pytest.raises(exceptions.PermissionDenied, match="outside a read-only transaction"):
        reader.spanner_api.execute_sql(request | {"transaction": {"id": begun.id}})


def test_a_writer_writes_and_changes_no_schema(secured, folders) -> None:
    bank = bank_as("writer", secured, folders)
    update = "UPDATE Checking SET Balance = Balance WHERE TRUE"
    assert bank.run_in_transaction(lambda transaction: transaction.execute_update(update)) == 10
    for change in (bank.drop, lambda: bank.update_ddl(["DROP TABLE Savings"])):
        with pytest.raises(exceptions.PermissionDenied, match="needs the admin role"):
            change()


def test_http_serves_probes_and_metrics_and_no_status(secured) -> None:
    (server,) = secured.servers.values()
    assert http_get(server["http"], "/status")[0] == 403
    assert http_get(server["http"], "/readyz") == (200, "ok\n")
    assert "truespan_certificate_expiry" in http_get(server["http"], "/metrics")[1]


def test_commands_take_certificates_and_say_what_is_wrong(secured, folders) -> None:
    status = ("status", "--endpoint", secured.endpoints[0])
    assert run_truespan(*status, "--tls-dir", folders / "reader").stdout.startswith("ready")
    assert "--tls-dir" in refusal(*status)
    assert "valid only from" in refusal(*status, "--tls-dir", folders / "expired")
    assert "has no role" in refusal(*status, "--tls-dir", folders / "ca")
    wary = trusting(Credentials.read(folders / "reader"), new_authority(now()))
    assert "certificate" in refusal(*status, "--tls-dir", written(folders / "wary", wary))


def test_a_reader_backs_up_and_only_an_admin_restores(secured, folders, tmp_path) -> None:
    def holding(role: str) -> tuple[str, ...]:
        return (f"--endpoint={secured.endpoints[0]}", f"--tls-dir={folders / role}")

    assert "backed up" in run_truespan("backup", "bank", tmp_path, *holding("reader")).stdout
    assert "admin" in run_truespan("restore", tmp_path, "copy", *holding("writer")).stderr
    assert "restored" in run_truespan("restore", tmp_path, "copy", *holding("admin")).stdout
