import grpc
import pytest
from google.rpc import error_details_pb2, status_pb2

from tests.api.raw import BEGIN, Raw, refused, row, rows_of, write
from tests.support.universe import LocalUniverse

SET_ONE = "UPDATE T SET V = 'new' WHERE K = 1"
APPEND = "UPDATE T SET V = V || '+' WHERE K = 1"
DUPLICATE = "INSERT INTO T (K, V) VALUES (1, 'again')"


def wounded(session) -> bytes:
    elder, younger = session.begin(), session.begin()
    session.read(younger)
    session.commit(elder, write("update", (1, "elder")))
    return younger


def can_write_at_once(session) -> bool:
    """A young writer waits for any lock that is held, and so misses a deadline short of 10 s."""
    mutations = [write("update", (1, "free"))]
    try:
        session.call(
            "Commit", single_use_transaction={"read_write": {}}, mutations=mutations, timeout=9
        )
    except grpc.RpcError:
        return False
    return True


def test_five_mutations_apply_in_order(session):
    session.apply(
        write("insert", (4, "four"), (5, "five")),
        write("update", (4, "FOUR")),
        write("insert_or_update", (1,), (6,), columns=["K"]),
        write("replace", (2,), columns=["K"]),
        {"delete": {"table": "T", "key_set": {"keys": [row(3), row(5), row(99)]}}},
    )
    assert rows_of(session.read()) == [["1", "one"], ["2", None], ["4", "FOUR"], ["6", None]]


@pytest.mark.parametrize(
    ("mutation", "code", "text"),
    [
        (write("insert", (1, "x")), "ALREADY_EXISTS", "already exists"),
        (write("update", (9, "x")), "NOT_FOUND", "missing"),
        (write("insert", (9, "x"), table="Nope"), "NOT_FOUND", "Table not found: Nope"),
        (write("insert", (9, "x"), columns=["K", "Nope"]), "NOT_FOUND", "Nope"),
        (write("insert", (9, None), table="U"), "FAILED_PRECONDITION", "NULL"),
        (write("insert", (9, "too long"), table="U"), "FAILED_PRECONDITION", "size limit"),
        (write("insert", ("nine", "x")), "FAILED_PRECONDITION", "Expected INT64"),
        (write("insert", (9, "x", "surplus")), "INVALID_ARGUMENT", "3 values"),
        (
            {"delete": {"table": "T", "key_set": {"keys": [row(1, 2)]}}},
            "FAILED_PRECONDITION",
            "key parts",
        ),
        (
            {"delete": {"table": "T", "key_set": {"ranges": [{}]}}},
            "INVALID_ARGUMENT",
            "start and an end",
        ),
        ({}, "INVALID_ARGUMENT", "no operation"),
        ({"send": {"queue": "Q"}}, "UNIMPLEMENTED", "Mutation.send"),
    ],
)
def test_bad_mutation_commits_nothing_and_a_repeat_fails_alike(session, mutation, code, text):
    transaction = session.begin()
    for _ in range(2):
        with refused(code, text):
            session.commit(transaction, write("update", (2, "changed")), mutation)
    assert session.values() == ["one", "two", "three"]


def test_too_many_mutations_are_refused(session):
    with refused("INVALID_ARGUMENT", "too many mutations"):
        session.apply(write("insert", *((key, "") for key in range(10, 40_011))))


def test_commit_repeated_on_any_server_applies_once(session, servers):
    transaction = session.begin()
    session.sql(APPEND, transaction)
    insert = write("insert", (4, "four"))
    answers = {session.through(raw).commit(transaction, insert) for raw in servers * 2}
    assert len(answers) == 1
    assert session.values() == ["one+", "two", "three", "four"]
    with refused("FAILED_PRECONDITION", "already been committed"):
        session.read(transaction)
    with refused("FAILED_PRECONDITION", "already been committed"):
        session.rollback(transaction)


def test_transaction_is_carried_on_through_other_servers(session, servers):
    first, second, third = map(session.through, servers)
    transaction = first.sql(SET_ONE, BEGIN).metadata.transaction.id
    second.batch(["DELETE FROM T WHERE K = 2"], transaction, seqno=1)
    assert third.values(transaction) == ["new", "three"]
    assert third.values() == ["one", "two", "three"]
    second.commit(transaction)
    assert third.values() == ["new", "three"]


def test_rollback_through_another_server_frees_locks(session, servers):
    transaction = session.sql(SET_ONE, BEGIN).metadata.transaction.id
    session.through(servers[1]).rollback(transaction)
    assert can_write_at_once(session)
    with refused("FAILED_PRECONDITION", "rolled back"):
        session.commit(transaction)
    for unknown in (transaction, b"", b"no such transaction"):
        session.rollback(unknown)


@pytest.mark.parametrize("method", ["Read", "StreamingRead"])
def test_inline_begin_gives_an_id_even_with_no_rows(session, method):
    response = session.read(BEGIN, method, key_set={"keys": [row(99)]})
    [first] = [response] if method == "Read" else response
    assert first.precommit_token.precommit_token
    session.commit(first.metadata.transaction.id, write("insert", (99, "found")))
    assert session.values()[-1] == "found"


@pytest.mark.parametrize("sql", [DUPLICATE, "SELECT DIV(1, K - K) FROM T"])
def test_failed_inline_begin_frees_its_locks(session, sql):
    with refused("ALREADY_EXISTS" if sql == DUPLICATE else "OUT_OF_RANGE"):
        session.sql(sql, BEGIN)
    assert can_write_at_once(session)


def test_precommit_tokens_rise_and_only_multiplexed_sessions_get_them(session):
    key = write("insert", (7, "only a key"))
    begun = session.call("BeginTransaction", options={"read_write": {}}, mutation_key=key)
    batch = session.batch([SET_ONE, APPEND], begun.id)
    responses = [begun, batch.result_sets[0], batch, session.read(begun.id)]
    numbers = [response.precommit_token.seq_num for response in responses]
    assert numbers == sorted(set(numbers))
    assert all(response.precommit_token.precommit_token for response in responses)
    session.commit(begun.id)
    assert session.values() == ["new+", "two", "three"]

    regular = session.raw.session(session.database, multiplexed=False)
    assert not regular.read(BEGIN).HasField("precommit_token")


def test_abort_carries_retry_info_twice(session, servers):
    with refused("ABORTED") as caught:
        session.through(servers[1]).commit(wounded(session))
    trailers = dict(caught.value.trailing_metadata())
    retry = error_details_pb2.RetryInfo.FromString(trailers["google.rpc.retryinfo-bin"])
    assert 0 < retry.retry_delay.ToMilliseconds() < 100
    [detail] = status_pb2.Status.FromString(trailers["grpc-status-details-bin"]).details
    assert detail.value == retry.SerializeToString()


@pytest.mark.parametrize("multiplexed", [True, False])
def test_retry_keeps_its_age_and_so_wins(session, multiplexed):
    mine = session.raw.session(session.database, multiplexed)
    first_attempt = mine.begin()
    rival = session.begin()
    session.read(rival)
    previous = {"multiplexed_session_previous_transaction_id": first_attempt}
    retry = mine.begin(read_write=previous if multiplexed else {})
    mine.commit(retry, write("update", (1, "retry")))
    with refused("ABORTED"):
        session.commit(rival)


def test_replayed_seqno_returns_the_stored_answer(session):
    transaction = session.begin()
    for seqno in (0, 0, 5, 0, 5):
        assert session.sql(APPEND, transaction, seqno=seqno).stats.row_count_exact == 1
    for _ in range(2):
        assert len(session.batch([APPEND], transaction, seqno=6).result_sets) == 1
    with refused("INVALID_ARGUMENT", "seqno 5"):
        session.sql(SET_ONE, transaction, seqno=5)
    session.commit(transaction)
    assert session.values()[0] == "one+++"


def test_replay_too_old_to_remember_aborts_rather_than_applies_twice(session):
    transaction = session.begin()
    for seqno in range(70):
        session.sql(APPEND, transaction, seqno=seqno)
    with refused("ABORTED", "seqno 0"):
        session.sql(APPEND, transaction, seqno=0)


def test_constraint_error_dooms_the_transaction_but_a_syntax_error_does_not(session):
    transaction = session.begin()
    with refused("INVALID_ARGUMENT", "Syntax error"):
        session.sql("UPDATE T SET", transaction, seqno=0)
    session.sql(SET_ONE, transaction, seqno=1)
    for sql, seqno in [(DUPLICATE, 2), (DUPLICATE, 2), (APPEND, 3), ("SELECT 1", 4)]:
        with refused("ALREADY_EXISTS"):
            session.sql(sql, transaction, seqno=seqno)
    assert can_write_at_once(session)
    with refused("ALREADY_EXISTS"):
        session.commit(transaction)


def test_batch_dml_reports_its_failure_in_status(session):
    response = session.batch([SET_ONE, "DELETE FROM T WHERE K > 1", "SELECT 1", APPEND], BEGIN)
    assert response.status.code == grpc.StatusCode.INVALID_ARGUMENT.value[0]
    assert [each.stats.row_count_exact for each in response.result_sets] == [1, 2]
    session.commit(response.result_sets[0].metadata.transaction.id)
    assert session.values() == ["new"]

    response = session.batch([DUPLICATE], BEGIN)
    assert response.status.code == grpc.StatusCode.ALREADY_EXISTS.value[0]
    assert not response.result_sets
    assert can_write_at_once(session)


def test_nothing_follows_the_last_statement(session):
    transaction = session.begin()
    for _ in range(2):
        session.sql(APPEND, transaction, last_statement=True)
    with refused("FAILED_PRECONDITION", "last_statement"):
        session.read(transaction)
    session.commit(transaction)
    assert session.values()[0] == "one+"


@pytest.mark.parametrize(
    "selector", [None, {"single_use": {"read_write": {}}}, {"begin": {"read_only": {}}}]
)
def test_dml_needs_a_transaction_that_can_be_committed(session, selector):
    with refused("INVALID_ARGUMENT", "read-write"):
        session.sql(SET_ONE, selector)
    with refused("INVALID_ARGUMENT", "read-write"):
        session.batch([SET_ONE], selector)


def test_foreign_damaged_and_newer_ids_are_refused(session):
    transaction = session.begin()
    with refused("INVALID_ARGUMENT", "not one of database"):
        session.raw.sample_session().commit(transaction)
    for damaged in (b"", transaction[:4], transaction[:-3]):
        with refused("INVALID_ARGUMENT", "transaction id"):
            session.commit(damaged)
    with refused("FAILED_PRECONDITION", "upgrade"):
        session.commit(b"\x02" + transaction[1:])
    with refused("FAILED_PRECONDITION", "read-only"):
        session.commit(session.begin(read_only={}))


def test_deadline_ends_a_lock_wait_and_an_idle_holder_is_aborted(session):
    idle = session.sql(SET_ONE, BEGIN).metadata.transaction.id
    waiter, update = session.begin(), write("update", (1, "next"))
    with refused("DEADLINE_EXCEEDED"):
        session.call("Commit", transaction_id=waiter, mutations=[update], timeout=0.3)
    session.commit(waiter, update)
    with refused("ABORTED", "idle for 10 s"):
        session.commit(idle)
    assert session.values()[0] == "next"


def test_schema_change_aborts_a_transaction_that_began_before_it(session):
    transaction = session.begin()
    table = "CREATE TABLE W (K INT64, V STRING(MAX)) PRIMARY KEY (K)"
    session.raw.call("UpdateDatabaseDdl", database=session.database, statements=[table])
    with refused("ABORTED", "schema"):
        session.commit(transaction, write("insert", (1, "w"), table="W"))
    session.commit(session.begin(), write("insert", (1, "w"), table="W"))


def test_sessions_snapshots_and_outcomes_outlive_their_server(tmp_path):
    with LocalUniverse(tmp_path) as universe:
        home_name = next(iter(universe.servers))
        home, other = map(Raw, universe.endpoints[:2])
        session = home.sample_session()
        regular = home.session(session.database, multiplexed=False)
        committed, open_ = session.begin(), session.begin()
        timestamp = session.commit(committed, write("insert", (4, "four")))
        session.sql(SET_ONE, open_)
        snapshot = session.begin(read_only={})

        def check(raw: Raw) -> None:
            there = session.through(raw)
            assert there.commit(committed, write("insert", (4, "four"))) == timestamp
            with refused("ABORTED"):
                there.read(open_)
            with refused("ABORTED"):
                there.commit(open_)
            there.rollback(open_)
            assert there.values(snapshot) == regular.through(raw).values()

        with universe.down(home_name):
            check(other)
        universe.wait_until_whole()
        check(Raw(universe.endpoints[0]))
