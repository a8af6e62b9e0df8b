import pytest

from tests.api.raw import BEGIN, refused, row, rows_of, write
from truespan.api.messages import timestamp

BIG = "x" * 400_000


def once(**bound) -> dict:
    return {"single_use": {"read_only": {"return_read_timestamp": True, **bound}}}


def read_at(result) -> int:
    return result.metadata.transaction.read_timestamp.ToNanoseconds()


def keys_of(messages) -> list[str]:
    return [value.string_value for message in messages for value in message.values][::2]


def test_key_sets_and_limits(session):
    def keys(**fields) -> list[str]:
        return [key for key, _ in rows_of(session.read(**fields))]

    assert keys(key_set={"keys": [row(3), row(1), row(3), row(9)]}) == ["1", "3"]
    assert keys(key_set={"ranges": [{"start_open": row(1), "end_closed": row(3)}]}) == ["2", "3"]
    assert keys(key_set={"ranges": [{"start_closed": row(), "end_open": row(2)}]}) == ["1"]
    assert keys(key_set={}) == []
    assert keys(limit=2) == ["1", "2"]


def test_unknown_names_are_not_found_in_a_read_and_invalid_in_sql(session):
    with refused("NOT_FOUND", "Nope"):
        session.read(table="Nope")
    with refused("NOT_FOUND", "Nope"):
        session.read(columns=["Nope"])
    with refused("INVALID_ARGUMENT", "Nope"):
        session.sql("SELECT * FROM Nope")


def test_every_timestamp_bound(session):
    before = session.apply(write("update", (1, "old")))
    after = session.apply(write("update", (1, "new")))
    assert session.values(once(read_timestamp=timestamp(before)))[0] == "old"
    assert session.values(once(read_timestamp=timestamp(after - 1)))[0] == "old"
    for bound in (
        {},
        {"strong": True},
        {"read_timestamp": timestamp(after)},
        {"min_read_timestamp": timestamp(after)},
        {"max_staleness": {}},
        {"exact_staleness": {}},
    ):
        result = session.read(once(**bound))
        assert read_at(result) >= after
        assert rows_of(result)[0] == ["1", "new"]
        assert not result.metadata.transaction.id


def test_read_in_the_future_waits_for_it(session):
    future = read_at(session.read(once())) + 300_000_000
    assert read_at(session.read(once(read_timestamp=timestamp(future)))) == future
    assert session.apply(write("update", (1, "later"))) > future
    with refused("DEADLINE_EXCEEDED"):
        session.read(once(read_timestamp=timestamp(future + 600 * 10**9)), timeout=0.2)


def test_bad_bounds_are_refused(session):
    for selector, code, text in [
        (once(exact_staleness={"seconds": 3700}), "FAILED_PRECONDITION", "retention"),
        (once(read_timestamp={"seconds": -(10**10)}), "FAILED_PRECONDITION", "retention"),
        (once(exact_staleness={"seconds": -1}), "INVALID_ARGUMENT", "negative"),
        (once(read_timestamp={"seconds": 2**62}), "INVALID_ARGUMENT", "out of range"),
        (once(read_timestamp={"seconds": 2**35}), "INVALID_ARGUMENT", "future"),
        ({"begin": {"read_only": {"max_staleness": {}}}}, "INVALID_ARGUMENT", "single-use"),
        ({"begin": {"read_only": {"min_read_timestamp": {}}}}, "INVALID_ARGUMENT", "single-use"),
        ({"begin": {}}, "INVALID_ARGUMENT", "read_write or read_only"),
    ]:
        with refused(code, text):
            session.read(selector)


def test_snapshot_is_the_same_on_every_server_and_keeps_its_schema(session, servers):
    snapshot = session.read({"begin": {"read_only": {}}}).metadata.transaction.id
    session.apply(write("update", (1, "new")))
    servers[1].call("UpdateDatabaseDdl", database=session.database, statements=["DROP TABLE T"])
    for raw in servers:
        assert session.through(raw).values(snapshot) == ["one", "two", "three"]
        with refused("NOT_FOUND", "Table not found"):
            session.through(raw).read()


def test_untyped_parameters_are_inferred_and_reported(session):
    result = session.sql("SELECT V FROM T WHERE K = @Key", params={"key": "2"})
    assert rows_of(result) == [["two"]]
    [parameter] = result.metadata.undeclared_parameters.fields
    assert (parameter.name, parameter.type_.code) == ("key", 2)


@pytest.mark.parametrize(
    ("fields", "code", "text"),
    [
        ({}, "INVALID_ARGUMENT", "No parameter found"),
        ({"params": {"k": "two"}}, "INVALID_ARGUMENT", "bind parameter k"),
        ({"params": {"k": 2.0}}, "INVALID_ARGUMENT", "Expected INT64"),
        ({"param_types": {"k": {"code": "ARRAY"}}}, "INVALID_ARGUMENT", "type code"),
    ],
)
def test_bad_parameters_are_named(session, fields, code, text):
    with refused(code, text):
        session.sql("SELECT V FROM T WHERE K = @k", **fields)


def test_streamed_dml_has_its_count_in_the_last_message(session):
    [message] = session.call("ExecuteStreamingSql", BEGIN, sql="DELETE FROM T WHERE TRUE")
    assert (message.last, message.stats.row_count_exact) == (True, 3)
    assert message.metadata.transaction.id


def test_stream_resumes_on_another_server_at_the_same_timestamp(session, servers):
    session.apply(write("insert", *((key, BIG) for key in range(4, 12))))
    messages = list(session.read(method="StreamingRead"))
    assert [message.HasField("metadata") for message in messages] == [True, False, False, False]
    assert [message.last for message in messages] == [False, False, False, True]
    assert max(message.ByteSize() for message in messages) <= 1.01 * 2**20

    session.apply({"delete": {"table": "T", "key_set": {"all_": True}}})
    token, elsewhere = messages[1].resume_token, session.through(servers[2])
    rest = list(elsewhere.read(method="StreamingRead", resume_token=token))
    assert keys_of([*messages[:2], *rest]) == [str(key) for key in range(1, 12)]

    with refused("INVALID_ARGUMENT", "different request"):
        list(session.read(method="StreamingRead", resume_token=token, columns=["K"]))
    with refused("INVALID_ARGUMENT", "Invalid resume_token"):
        list(session.read(method="StreamingRead", resume_token=token[:-1]))
    with refused("FAILED_PRECONDITION", "upgrade"):
        list(session.read(method="StreamingRead", resume_token=b"\x02" + token[1:]))


def test_forwarded_stream_resumes_unless_its_transaction_has_written(session, servers):
    session.apply(write("insert", *((key, BIG) for key in range(4, 12))))
    transaction, elsewhere = session.begin(), session.through(servers[1])
    first, *others = elsewhere.read(transaction, "StreamingRead")
    assert keys_of([first, *others]) == [str(key) for key in range(1, 12)]
    rest = elsewhere.read(transaction, "StreamingRead", resume_token=first.resume_token)
    assert keys_of(rest) == keys_of(others)

    session.sql("DELETE FROM T WHERE K = 1", transaction)
    with refused("ABORTED", "resumed"):
        list(elsewhere.read(transaction, "StreamingRead", resume_token=first.resume_token))


def test_unary_result_over_ten_mebibytes_points_to_streaming(session):
    session.apply(write("insert", *((key, BIG) for key in range(4, 32))))
    with refused("FAILED_PRECONDITION", "StreamingRead"):
        session.read()


def test_the_longest_error_still_fits_in_its_trailers(session):
    for _ in range(10):  # Past its soft limit, a client refuses trailers at random.
        with refused("NOT_FOUND", "😀..."):
            session.read(table="abc" + "😀" * 5000)
