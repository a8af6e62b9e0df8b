"""Partitioned reads, queries and DML, and BatchWrite."""

import grpc
import pytest

from tests.api.raw import BEGIN, refused, row, rows_of, write
from tests.support.universe import eventually
from truespan.api.data.partitioned_dml import ROWS_PER_PART

SNAPSHOT = {"begin": {"read_only": {}}}
EVERYTHING = {"table": "T", "columns": ["K", "V"], "key_set": {"all_": True}}
QUERY = {"sql": "SELECT K, V FROM T WHERE K >= @least", "params": {"least": "1"}}


def partitioned_dml(session, sql, method="ExecuteSql", **fields):
    return session.call(method, session.begin(partitioned_dml={}), sql=sql, **fields)


def test_partitions_follow_splits_and_run_on_any_server_at_one_timestamp(session, servers):
    def partitions(method, statement, **options):
        return session.call(method, SNAPSHOT, partition_options=options, **statement)

    split = {"table": "T", "keys": [{"key_parts": row(2)}]}
    session.raw.call("AddSplitPoints", database=session.database, split_points=[split])
    eventually(lambda: len(partitions("PartitionRead", EVERYTHING).partitions) == 2, "a split")
    assert len(partitions("PartitionRead", EVERYTHING, max_partitions=1).partitions) == 1
    for keys in ([], [row(3)]):
        assert (
            len(partitions("PartitionRead", EVERYTHING | {"key_set": {"keys": keys}}).partitions)
            == 1
        )

    made = {"Read": partitions("PartitionRead", EVERYTHING)}
    made["ExecuteSql"] = partitions("PartitionQuery", QUERY)
    session.apply(write("update", (1, "later")))
    for method, statement in (("Read", EVERYTHING), ("ExecuteSql", QUERY)):
        parts = [
            session.through(raw).call(
                method,
                made[method].transaction.id,
                partition_token=part.partition_token,
                **statement,
            )
            for raw, part in zip(servers[1:], made[method].partitions, strict=True)
        ]
        assert list(map(rows_of, parts)) == [[["1", "one"]], [["2", "two"], ["3", "three"]]]


def test_partitions_are_refused_where_they_would_give_wrong_rows(session):
    made = session.call("PartitionRead", SNAPSHOT, **EVERYTHING)
    id, token = made.transaction.id, made.partitions[0].partition_token
    for transaction, fields, text in [
        (id, {"columns": ["K"]}, "different request"),
        (id, {"partition_token": token[:-5] + token[-4:]}, "Invalid partition_token"),
        (id, {"limit": 1}, "limit"),
        (id, {"partition_token": b"", "data_boost_enabled": True}, "needs a partition_token"),
        (None, {}, "different transaction"),
        (BEGIN, {}, "different transaction"),
    ]:
        with refused("INVALID_ARGUMENT", text):
            session.read(transaction, **{"partition_token": token} | fields)
    for transaction in (None, BEGIN, session.begin(), {"single_use": {"read_only": {}}}):
        with refused("INVALID_ARGUMENT", "read-only transaction"):
            session.call("PartitionRead", transaction, **EVERYTHING)
    for sql in ("SELECT COUNT(*) FROM T", "SELECT K FROM T LIMIT 1", "DELETE FROM T WHERE TRUE"):
        with refused("INVALID_ARGUMENT", "artition"):
            session.call("PartitionQuery", id, sql=sql)


def test_partitioned_dml_changes_each_row_once_and_resumes_on_another_server(session, servers):
    rows = 2 * ROWS_PER_PART + 10
    session.apply(write("insert_or_update", *((key, "") for key in range(rows))))
    sql, streaming = "UPDATE T SET V = V || 'x' WHERE TRUE", "ExecuteStreamingSql"
    _, second, last = partitioned_dml(session, sql, streaming)
    assert last.stats.row_count_lower_bound == rows
    assert session.values() == ["x"] * rows

    elsewhere = session.through(servers[1])
    [last] = partitioned_dml(elsewhere, sql, streaming, resume_token=second.resume_token)
    assert last.stats.row_count_lower_bound == rows
    assert session.values() == ["x"] * (rows - 10) + ["xx"] * 10

    assert (
        partitioned_dml(session, "DELETE FROM T WHERE K > 0").stats.row_count_lower_bound
        == rows - 1
    )


def test_a_partitioned_dml_transaction_does_nothing_else(session):
    for sql in (
        "SELECT K FROM T",
        "INSERT INTO T (K) VALUES (9)",
        "DELETE FROM T WHERE TRUE THEN RETURN K",
        "DELETE FROM T WHERE K IN (SELECT K FROM U)",
    ):
        with refused("INVALID_ARGUMENT", "artition"):
            partitioned_dml(session, sql)
    planned = partitioned_dml(session, "DELETE FROM T WHERE TRUE", query_mode="PLAN")
    assert planned.stats.query_plan.plan_nodes
    with refused("UNIMPLEMENTED", "Statistics"):
        partitioned_dml(session, "DELETE FROM T WHERE TRUE", query_mode="PROFILE")
    id = session.begin(partitioned_dml={})
    for misuse in (
        lambda: session.read(id),
        lambda: session.commit(id, write("insert", (9, ""))),
        lambda: session.batch(["DELETE FROM T WHERE TRUE"], id),
        lambda: session.sql("DELETE FROM T WHERE TRUE", {"begin": {"partitioned_dml": {}}}),
    ):
        with refused("INVALID_ARGUMENT", "partitioned DML"):
            misuse()
    assert session.values() == ["one", "two", "three"]


def test_partitioned_dml_may_change_more_than_one_commit_can(servers):
    columns = [f"C{number}" for number in range(100)]
    table = f"CREATE TABLE T (K INT64, {' BOOL, '.join(columns)} BOOL) PRIMARY KEY (K)"
    session = servers[0].session(servers[0].create_database(table))
    session.apply(write("insert", *([key] for key in range(850)), columns=["K"]))
    sql = f"UPDATE T SET {' = TRUE, '.join(columns)} = TRUE WHERE TRUE"
    with refused("INVALID_ARGUMENT", "too many mutations"):
        session.sql(sql, BEGIN)
    assert partitioned_dml(session, sql).stats.row_count_lower_bound == 850
    assert rows_of(session.sql("SELECT COUNTIF(C0 AND C99) FROM T")) == [["850"]]


def test_batch_write_applies_each_group_whole_or_not_at_all(session):
    groups = [[write("insert", (key, "new"))] for key in range(10, 50)]
    groups[7] += [write("insert", (1, "again"))]
    groups[8] = []
    answers = session.call("BatchWrite", mutation_groups=[{"mutations": g} for g in groups])
    by_index = {index: answer for answer in answers for index in answer.indexes}
    assert sorted(by_index) == list(range(40))
    assert {
        i: each.status.code for i, each in by_index.items() if not each.HasField("commit_timestamp")
    } == {
        7: grpc.StatusCode.ALREADY_EXISTS.value[0],
        8: grpc.StatusCode.INVALID_ARGUMENT.value[0],
    }
    assert all(each.HasField("status") for each in by_index.values())
    stored = [int(key) for key, value in rows_of(session.read()) if value == "new"]
    assert stored == [key for key in range(10, 50) if key not in (17, 18)]


@pytest.mark.parametrize("groups", [0, 20])
def test_batch_write_fails_as_a_call_when_no_group_can_succeed(session, groups):
    session.raw.call("DropDatabase", database=session.database)
    with refused("NOT_FOUND" if groups else "INVALID_ARGUMENT"):
        group = {"mutations": [write("insert", (9, ""))]}
        list(session.call("BatchWrite", mutation_groups=[group] * groups))
