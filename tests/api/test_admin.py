from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.raw import BEGIN, TABLE, refused, rows_of, unique
from tests.support.universe import http_get
from truespan.api.messages import database_pb
from truespan.api.names import DEFAULT_INSTANCE


def table(name: str) -> str:
    return f"CREATE TABLE {name} (\n  K INT64,\n) PRIMARY KEY(K)"


def test_default_instance_exists_from_the_start_and_stays(servers):
    raw = servers[0]
    listed = raw.call("ListInstances", parent="projects/default").instances
    assert raw.call("GetInstance", name=DEFAULT_INSTANCE) in listed
    with refused("FAILED_PRECONDITION", "cannot be deleted"):
        raw.call("DeleteInstance", name=DEFAULT_INSTANCE)
    with refused("ALREADY_EXISTS"):
        raw.call("CreateInstance", parent="projects/default", instance_id="default")


def test_instance_is_created_updated_and_deleted_with_its_databases(servers):
    first, second, third = servers
    project = f"projects/{unique('p')}"
    name = f"{project}/instances/one"
    first.call("CreateInstance", parent=project, instance_id="one", instance={"labels": {"a": "b"}})
    with refused("ALREADY_EXISTS", f"Instance already exists: {name}"):
        second.call("CreateInstance", parent=project, instance_id="one")

    changes = {"name": name, "node_count": 3, "labels": {"c": "d"}, "display_name": "unmasked"}
    second.call("UpdateInstance", instance=changes, field_mask={"paths": ["node_count", "labels"]})
    [found] = third.call("ListInstances", parent=project).instances
    assert (found.processing_units, found.labels, found.display_name) == (3000, {"c": "d"}, "")

    database = first.create_database(TABLE, instance=name)
    assert [d.name for d in third.call("ListDatabases", parent=name).databases] == [database]
    second.call("DeleteInstance", name=name)
    with refused("NOT_FOUND", "Instance not found"):
        third.call("GetDatabase", name=database)
    first.call("CreateInstance", parent=project, instance_id="one")
    assert not third.call("ListDatabases", parent=name).databases


def test_ddl_batch_is_atomic_and_seen_by_every_server(servers):
    database = servers[0].create_database()
    sessions = [raw.session(database) for raw in servers]
    with refused("INVALID_ARGUMENT", "Syntax error"):
        servers[0].call("UpdateDatabaseDdl", database=database, statements=[table("A"), "CREATE"])
    operation = servers[0].call("UpdateDatabaseDdl", database=database, statements=[table("B")])

    assert operation.done
    assert servers[1].call("GetOperation", name=operation.name) == operation
    assert operation in servers[2].call("ListOperations", name=f"{database}/operations").operations
    metadata = database_pb.UpdateDatabaseDdlMetadata.FromString(operation.metadata.value)
    assert len(metadata.commit_timestamps) == 1
    assert servers[2].call("GetDatabaseDdl", database=database).statements == [table("B")]
    assert [rows_of(session.sql("SELECT K FROM B")) for session in sessions] == [[]] * 3


def test_concurrent_schema_changes_all_take_effect(servers):
    database = servers[0].create_database()
    tables = [table(f"T{number}") for number in range(6)]

    def add(raw, statement):
        return raw.call("UpdateDatabaseDdl", database=database, statements=[statement]).done

    with ThreadPoolExecutor(len(tables)) as pool:
        assert all(pool.map(add, servers * 2, tables))
    assert sorted(servers[0].call("GetDatabaseDdl", database=database).statements) == tables


def test_operation_id_makes_a_schema_change_safe_to_repeat(servers):
    request = {"database": servers[0].create_database(), "operation_id": "step_1"}
    with refused("INVALID_ARGUMENT"):
        servers[0].call("UpdateDatabaseDdl", statements=["CREATE"], **request)
    name = servers[0].call("UpdateDatabaseDdl", statements=[TABLE], **request).name
    assert name.endswith("/operations/step_1")
    with refused("ALREADY_EXISTS", name):
        servers[1].call("UpdateDatabaseDdl", statements=[TABLE], **request)
    servers[1].call("CancelOperation", name=name)
    servers[1].call("DeleteOperation", name=name)
    with refused("NOT_FOUND", "Operation not found"):
        servers[0].call("GetOperation", name=name)


def test_what_is_not_implemented_is_refused_by_name(session):
    read, sql = (
        {"session": session.name, "table": "T"},
        {"session": session.name, "sql": "SELECT 1"},
    )
    create = {"parent": DEFAULT_INSTANCE, "create_statement": "CREATE DATABASE never"}
    for method, fields, text in [
        ("FetchCacheUpdate", {}, "Spanner.FetchCacheUpdate"),
        ("Read", read | {"lock_hint": 9}, "lock_hint=9"),
        ("CreateBackup", {}, "DatabaseAdmin.CreateBackup"),
        ("ExecuteSql", sql | {"query_mode": 77}, "query_mode=77"),
        ("CreateSession", {"session": {"creator_role": "r"}}, "Session.creator_role"),
        ("CreateDatabase", create | {"database_dialect": "POSTGRESQL"}, "POSTGRESQL"),
        ("ListOperations", {"filter": "done:true"}, "ListOperationsRequest.filter"),
    ]:
        with refused("UNIMPLEMENTED", text):
            session.raw.call(method, **fields)


@pytest.mark.parametrize(
    "method",
    """CreateSession BatchCreateSessions GetSession ListSessions DeleteSession BeginTransaction Read
    ExecuteSql ExecuteBatchDml Commit Rollback CreateDatabase GetDatabase ListDatabases DropDatabase
    UpdateDatabaseDdl GetDatabaseDdl ListDatabaseOperations CreateInstance GetInstance ListInstances
    UpdateInstance DeleteInstance GetInstanceConfig ListInstanceConfigs PartitionRead
    PartitionQuery UpdateDatabase""".split(),  # noqa: SIM905
)
def test_empty_request_is_an_invalid_argument(servers, method):
    with refused("INVALID_ARGUMENT"):
        servers[0].call(method)


def test_malformed_bytes_and_page_tokens_are_invalid_arguments(servers):
    with refused("INVALID_ARGUMENT", "not a valid CommitRequest"):
        servers[0].channel.unary_unary("/google.spanner.v1.Spanner/Commit")(b"\xff\xff", timeout=60)
    for token in ("?", "AA==", "é"):
        with refused("INVALID_ARGUMENT", "page_token"):
            servers[0].call("ListDatabases", parent=DEFAULT_INSTANCE, page_token=token)


def test_calls_are_counted_by_method_and_code(session, universe):
    with refused("NOT_FOUND"):
        session.read(BEGIN, table="Nope")
    _, text = http_get(next(iter(universe.servers.values()))["http"], "/metrics")
    assert 'truespan_api_calls_total{code="NOT_FOUND",method="Read"}' in text
    assert 'truespan_api_call_seconds_count{method="Commit"}' in text


def test_drop_protection_guards_a_database_and_its_instance_through_schema_changes(servers):
    raw, project = servers[0], f"projects/{unique('p')}"
    raw.call("CreateInstance", parent=project, instance_id="guarded")
    instance = f"{project}/instances/guarded"
    names = sorted(raw.create_database(instance=instance) for _ in range(2))

    def protect(wanted: bool, paths=("enable_drop_protection",)):
        database = {"name": names[1], "enable_drop_protection": wanted}
        return raw.call("UpdateDatabase", database=database, update_mask={"paths": paths})

    assert servers[1].call("WaitOperation", name=protect(True).name).done
    raw.call("UpdateDatabaseDdl", database=names[1], statements=[TABLE])
    assert servers[1].call("GetDatabase", name=names[1]).enable_drop_protection
    with refused("FAILED_PRECONDITION", "drop protection"):
        servers[1].call("DropDatabase", database=names[1])
    with refused("FAILED_PRECONDITION", "drop protection"):
        servers[2].call("DeleteInstance", name=instance)
    assert len(raw.call("ListDatabases", parent=instance).databases) == 2
    with refused("INVALID_ARGUMENT", "update_mask"):
        protect(False, ["state"])
    protect(False)
    servers[2].call("DeleteInstance", name=instance)


def test_instances_are_filtered_by_name_and_label(servers):
    project = f"projects/{unique('p')}"
    for name, labels in {"howl": {"env": "dev-1"}, "howler": {"env": ""}, "other": {}}.items():
        instance = {"labels": labels}
        servers[0].call("CreateInstance", parent=project, instance_id=name, instance=instance)

    def listed(filter: str) -> list[str]:
        found = servers[0].call("ListInstances", parent=project, filter=filter).instances
        return [each.name.rpartition("/")[2] for each in found]

    assert listed("NAME:HOWL") == listed("labels.env:*") == ["howl", "howler"]
    assert listed('name:howl labels.env:"dev"') == ["howl"]
    assert listed("display_name:*") == []
    with refused("INVALID_ARGUMENT", "Invalid filter"):
        listed("name = howl")
