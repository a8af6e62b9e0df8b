"""Query modes, reads through an index, and the options of a transaction."""

import pytest

from tests.api.raw import BEGIN, refused, row, rows_of, write

QUERY = "SELECT V FROM T WHERE K > @least"


@pytest.fixture(scope="module")
def shared(servers):
    """For tests that commit nothing."""
    session = servers[0].session(
        servers[0].create_database(
            "CREATE TABLE T (K INT64, V STRING(MAX), W INT64, X INT64) PRIMARY KEY (K)",
            "CREATE TABLE U (K INT64) PRIMARY KEY (K)",
            "CREATE NULL_FILTERED INDEX ByV ON T (V DESC) STORING (W)",
        )
    )
    rows = [(1, "a", 10), (2, "b", 20), (3, "b", 30), (4, None, 40)]
    session.apply(write("insert", *rows, columns=("K", "V", "W")))
    return session


@pytest.mark.parametrize(
    ("mode", "rows", "plan", "stats", "profile"),
    [
        ("NORMAL", 2, False, False, False),
        ("PLAN", 0, True, False, False),
        ("PROFILE", 2, True, True, True),
        ("WITH_STATS", 2, False, True, False),
        ("WITH_PLAN_AND_STATS", 2, True, True, False),
    ],
)
def test_each_query_mode_gives_what_it_promises(shared, mode, rows, plan, stats, profile):
    result = shared.sql(QUERY, params={"least": "2"}, query_mode=mode)
    nodes, query_stats = result.stats.query_plan.plan_nodes, dict(result.stats.query_stats)
    assert (len(result.rows), bool(nodes), bool(query_stats)) == (rows, plan, stats)
    assert [node.index for node in nodes] == list(range(len(nodes)))
    children = sorted(link.child_index for node in nodes for link in node.child_links)
    assert children == list(range(1, len(nodes)))
    assert not plan or any("Scan" in node.display_name for node in nodes)
    assert not stats or query_stats["rows_returned"] == query_stats["rows_scanned"] == "2"
    assert any(node.execution_stats for node in nodes) == profile
    assert not profile or nodes[0].execution_stats["rows"]["total"] == "2"


def test_planning_needs_no_parameters_names_their_types_and_changes_nothing(shared):
    transaction = shared.begin()
    planned = shared.sql("UPDATE T SET V = @v WHERE K > @k", transaction, query_mode="PLAN")
    parameters = planned.metadata.undeclared_parameters.fields
    assert {each.name: each.type_.code for each in parameters} == {"k": 2, "v": 6}
    assert planned.stats.HasField("row_count_exact") and planned.stats.query_plan.plan_nodes
    assert shared.values(transaction) == ["a", "b", "b", None]
    shared.rollback(transaction)


def test_a_read_through_an_index_takes_its_keys_and_its_order(shared):
    def stored(**fields) -> list[int]:
        return [int(w) for [w] in rows_of(shared.read(index="byv", columns=["W"], **fields))]

    assert stored() == [20, 30, 10]
    assert stored(limit=1) == [20]
    assert stored(key_set={"keys": [row("b")]}) == [20, 30]
    assert stored(key_set={"keys": [row("b", 3), row("a")]}) == [30, 10]
    assert stored(key_set={"ranges": [{"start_open": row("b"), "end_closed": row("a")}]}) == [10]
    for fields, code, text in [
        ({"index": "Nope"}, "NOT_FOUND", "Nope"),
        ({"columns": ["X"]}, "NOT_FOUND", "STORING"),
        ({"table": "U", "columns": ["K"]}, "FAILED_PRECONDITION", "not an index of table U"),
        ({"key_set": {"keys": [row()]}}, "FAILED_PRECONDITION", "number of key parts"),
    ]:
        with refused(code, text):
            shared.read(**{"index": "ByV"} | fields)


def test_thousands_of_keys_in_any_order_give_each_row_once(shared):
    keys = [row(key * 7919 % 5000) for key in range(6000)]
    ranges = [{"start_closed": row(2), "end_open": row(4000)}]
    assert [k for k, _ in rows_of(shared.read(key_set={"keys": keys, "ranges": ranges}))] == list(
        "1234"
    )


@pytest.mark.parametrize(("hint", "waits"), [("SHARED", False), ("EXCLUSIVE", True)])
def test_an_exclusive_read_keeps_a_younger_reader_waiting(shared, hint, waits):
    holder = shared.read(BEGIN, lock_hint=f"LOCK_HINT_{hint}").metadata.transaction.id
    younger = shared.begin()
    if waits:
        with refused("DEADLINE_EXCEEDED"):
            shared.read(younger, timeout=0.3)
        shared.rollback(holder)
    assert len(shared.read(younger).rows) == 4
    shared.rollback(holder)
    shared.rollback(younger)


def test_then_return_is_replayed_and_resumed_without_running_again(session):
    session.apply(write("update", *((key, "x" * 700_000) for key in (1, 2, 3))))
    transaction, sql = session.begin(), "DELETE FROM T WHERE TRUE THEN RETURN K, V"
    first, *rest = session.call("ExecuteStreamingSql", transaction, sql=sql, seqno=1)
    resumed = session.call(
        "ExecuteStreamingSql", transaction, sql=sql, seqno=1, resume_token=first.resume_token
    )
    for messages in (rest, list(resumed)):
        assert [message.values[0].string_value for message in messages] == ["2", "3"]
        assert messages[-1].stats.row_count_exact == 3


def test_dml_whose_rows_cannot_be_returned_is_not_committed(session):
    transaction = session.begin()
    sql = "DELETE FROM T WHERE K < @k THEN RETURN " + ", ".join(["REPEAT('x', 1000000)"] * 11)
    [counted] = session.batch([sql.replace("@k", "2")], transaction, seqno=1).result_sets
    assert (counted.stats.row_count_exact, len(counted.rows)) == (1, 0)
    with refused("FAILED_PRECONDITION", "ExecuteStreamingSql"):
        session.sql(sql, transaction, params={"k": "3"}, seqno=2)
    with refused("FAILED_PRECONDITION"):
        session.commit(transaction)
    assert session.values() == ["one", "two", "three"]


def test_commit_stats_count_dml_and_mutations_and_a_repeat_has_them_too(session, servers):
    transaction = session.sql("INSERT INTO T (K, V) VALUES (4, '')", BEGIN).metadata.transaction.id
    commit = {"transaction_id": transaction, "mutations": [write("insert", (5, ""), (6, ""))]}
    for raw in servers[:2]:
        response = session.through(raw).call("Commit", return_commit_stats=True, **commit)
        assert response.commit_stats.mutation_count == 6
    assert not session.call("Commit", **commit).HasField("commit_stats")


def test_weaker_isolation_and_optimistic_locking_still_lose_no_update(session):
    for options in (
        {"read_write": {}, "isolation_level": "REPEATABLE_READ"},
        {"read_write": {"read_lock_mode": "OPTIMISTIC"}},
    ):
        first, second = session.begin(**options), session.begin(**options)
        assert session.values(first) == session.values(second)
        session.commit(first, write("update", (1, "first")))
        with refused("ABORTED"):
            session.commit(second, write("update", (1, "second")))
    with refused("INVALID_ARGUMENT", "REPEATABLE_READ"):
        session.begin(read_only={}, isolation_level="REPEATABLE_READ")
