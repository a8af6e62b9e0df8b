"""The official Python client, unmodified."""

import datetime
import decimal
import math
import uuid

import pytest
from google.api_core import exceptions
from google.api_core.datetime_helpers import DatetimeWithNanoseconds
from google.cloud import spanner
from google.cloud.spanner_v1 import JsonObject, param_types

from tests.api.raw import TABLE, unique
from tests.clients.bank import EMULATOR, connect

EVERYTHING = spanner.KeySet(all_=True)
_NANOS = DatetimeWithNanoseconds(2024, 2, 29, 1, 2, 3, nanosecond=123456789, tzinfo=datetime.UTC)
SAMPLES = {
    "BOOL": [True, False],
    "INT64": [-(2**63), 2**63 - 1],
    "FLOAT32": [0.5, -math.inf],
    "FLOAT64": [1e-300, math.inf],
    "NUMERIC": [decimal.Decimal("9" * 29 + "." + "9" * 9), decimal.Decimal("-0.000000001")],
    "STRING": ["", "spanner.commit_timestamp()", "é😀"],
    "BYTES": [b"", b"/+8A"],  # This client takes and gives BYTES in base64.
    "DATE": [datetime.date.min, datetime.date.max],
    "TIMESTAMP": [_NANOS, datetime.datetime.min.replace(tzinfo=datetime.UTC)],
    "JSON": [JsonObject({"a": [1, None]}), JsonObject({"b": "é"})],
    "UUID": [uuid.UUID(int=0), uuid.UUID(int=2**128 - 1)],
}


def create(universe, *ddl):
    instance = connect(universe.endpoints[0]).instance("default")
    database = instance.database(unique("db"), ddl_statements=ddl)
    database.create().result(60)
    return database


def query(database, sql, **arguments):
    with database.snapshot() as snapshot:
        return list(snapshot.execute_sql(sql, **arguments))


@pytest.mark.parametrize("name", SAMPLES)
def test_values_round_trip_as_cells_and_as_parameters(universe, name):
    column = f"{name}(MAX)" if name in ("STRING", "BYTES") else name
    database = create(
        universe, f"CREATE TABLE T (K INT64, V {column}, A ARRAY<{column}>) PRIMARY KEY (K)"
    )
    values = [*SAMPLES[name], None]
    rows = [[key, value, [values, [], None][key % 3]] for key, value in enumerate(values)]
    with database.batch() as batch:
        batch.insert("T", ("K", "V", "A"), rows)
    assert query(database, "SELECT * FROM T ORDER BY K") == rows

    type_ = getattr(param_types, name)
    types = {"v": type_, "a": param_types.Array(type_)}
    found = query(
        database, "SELECT @v, @a", params={"v": values[0], "a": values}, param_types=types
    )
    assert found == [[values[0], values]]


def test_nan_nanoseconds_and_the_commit_timestamp(universe):
    database = create(
        universe,
        """CREATE TABLE T (K TIMESTAMP, F FLOAT64,
           C TIMESTAMP OPTIONS (allow_commit_timestamp = true)) PRIMARY KEY (K)""",
    )
    with database.batch() as batch:
        batch.insert("T", ("K", "F", "C"), [(_NANOS, math.nan, spanner.COMMIT_TIMESTAMP)])
    [[key, number, committed]] = query(database, "SELECT * FROM T")
    assert (key.nanosecond, math.isnan(number), committed) == (123456789, True, batch.committed)


def test_values_larger_than_a_message_arrive_whole(universe):
    database = create(
        universe, "CREATE TABLE T (K INT64, S STRING(MAX), A ARRAY<INT64>) PRIMARY KEY (K)"
    )
    rows = [[1, "😀" * 1_500_000, list(range(10**17, 10**17 + 50_000))], [2, "small", [1, 2]]]
    with database.batch() as batch:
        batch.insert("T", ("K", "S", "A"), rows)
    with database.snapshot() as snapshot:
        assert list(snapshot.read("T", ("K", "S", "A"), EVERYTHING)) == rows


def test_interleaved_rows_need_their_parent_and_go_with_it(universe):
    child = """CREATE TABLE C (K INT64 NOT NULL, N INT64) PRIMARY KEY (K, N),
               INTERLEAVE IN PARENT T ON DELETE CASCADE"""
    database = create(universe, TABLE, child)
    with pytest.raises(exceptions.NotFound, match="Parent row"), database.batch() as batch:
        batch.insert("C", ("K", "N"), [(1, 1)])

    def fill(transaction):
        status, counts = transaction.batch_update(
            ["INSERT INTO T (K) VALUES (1), (2)", "INSERT INTO C (K, N) VALUES (1, 1), (2, 1)"]
        )
        assert (status.code, counts) == (0, [2, 2])
        assert transaction.execute_update("DELETE FROM T WHERE K = 1") == 1

    database.run_in_transaction(fill)
    assert query(database, "SELECT * FROM C") == [[2, 1]]


def test_emulator_mode_from_instance_to_drop_on_regular_sessions(universe, monkeypatch):
    for suffix in ("", "_FOR_RW"):
        monkeypatch.setenv(f"GOOGLE_CLOUD_SPANNER_MULTIPLEXED_SESSIONS{suffix}", "false")
    client = connect(universe.endpoints[1], EMULATOR, unique("project"))
    config = next(iter(client.list_instance_configs()))
    instance = client.instance("test-instance", config.name)
    assert not instance.exists()
    instance.create().result(60)
    assert [each.name for each in client.list_instances()] == [instance.name]

    database = instance.database("music")
    database.create().result(60)
    database.update_ddl([TABLE]).result(60)
    database.reload()
    assert (len(database.ddl_statements), database.version_retention_period) == (1, "1h")
    assert len(list(instance.list_database_operations())) == 2

    database.run_in_transaction(lambda transaction: transaction.insert("T", ["K"], [[1]]))
    assert query(database, "SELECT K FROM T") == [[1]]
    assert list(database.spanner_api.list_sessions(database=database.name))

    database.drop()
    assert not database.exists()
    instance.delete()
    assert not instance.exists()


def test_a_query_over_its_memory_budget_is_not_retried(universe):
    sql = """SELECT REPEAT(CAST(n AS STRING), 300000) AS s
        FROM UNNEST(GENERATE_ARRAY(100, 499)) n ORDER BY s"""
    with pytest.raises(exceptions.FailedPrecondition, match="256 MiB of memory for a sort"):
        query(create(universe), sql, timeout=60)
