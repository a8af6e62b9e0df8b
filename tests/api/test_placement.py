"""The parts of the API that concern where data is, and how long it is kept."""

import datetime
import itertools
import re
import threading
import time

import pytest
from google.api_core import exceptions

from tests.api.raw import BEGIN, TABLE, refused, row, rows_of, write
from tests.support.placement import NOTES, create_database, read_markers, write_markers
from tests.support.universe import eventually, http_get
from truespan.api.messages import timestamp
from truespan.client.universe import UniverseClient
from truespan.server.universe_protocol import Move, Row


def pages_served(universe, name: str) -> float:
    text = http_get(universe.servers[name]["http"], "/metrics")[1]
    return sum(map(float, re.findall(r"^truespan_snapshot_pages_total\S* (.*)", text, re.M)))


def including(*selections, strictly: bool = False) -> dict:
    chosen = {"replica_selections": selections, "auto_failover_disabled": strictly}
    return {"include_replicas": chosen}


def test_retention_round_trips_and_an_older_read_is_refused(universe):
    database = create_database(universe.endpoints[0], NOTES)
    markers = write_markers(database, range(3))
    written = datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=0.1)
    alter = "ALTER DATABASE `{}` SET OPTIONS (\n  version_retention_period = '{}'\n)"
    for period in ("168h", "1s"):
        assert read_markers(database, read_timestamp=written) == markers
        database.update_ddl([alter.format(database.database_id, period)]).result(60)
        database.reload()
        assert database.version_retention_period == period
        assert database.ddl_statements[0] == alter.format(database.database_id, period)
    time.sleep(1.3)
    with pytest.raises(exceptions.FailedPrecondition, match="retention period of 1 s"):
        read_markers(database, read_timestamp=written)
    assert read_markers(database, max_staleness=datetime.timedelta(hours=1)) == markers
    with pytest.raises(exceptions.InvalidArgument, match="names other, but this is db-"):
        database.update_ddl([alter.format("other", "2h")])


def test_a_bounded_read_takes_what_its_own_zone_has_and_keeps_to_its_bound(session, servers):
    def read(server, **bound):
        once = {"single_use": {"read_only": bound | {"return_read_timestamp": True}}}
        result = session.through(server).read(once)
        return result.metadata.transaction.read_timestamp.ToNanoseconds(), rows_of(result)

    for turn, server in enumerate(servers):
        committed = session.apply(write("update", (1, str(turn))))
        at, rows = read(server, min_read_timestamp=timestamp(committed))
        assert at >= committed and rows[0] == ["1", str(turn)]

    def is_in_the_past(server) -> bool:
        strong, _ = read(server, strong=True)
        return strong - 15 * 10**9 <= read(server, max_staleness={"seconds": 15})[0] < strong

    eventually(lambda: any(map(is_in_the_past, servers)), "a read older than a strong one", 10)


def test_a_directed_read_is_served_where_it_is_sent(universe, session):
    a = {"location": "zone-a"}
    for options, server in [
        (including({"location": "zone-b"}), "zone-b-0"),
        (including({"location": "nowhere"}, {"location": "zone-c", "type_": 1}), "zone-c-0"),
        ({"exclude_replicas": {"replica_selections": [a, {"location": "zone-c"}]}}, "zone-b-0"),
    ]:
        before = pages_served(universe, server)
        for _ in range(30):
            assert len(session.read(directed_read_options=options).rows) == 3
        assert pages_served(universe, server) >= before + 30


def test_a_directed_read_with_no_such_replica_fails_over_unless_told_not_to(session):
    read_only = {"type_": "READ_ONLY"}
    assert len(session.read(directed_read_options=including(read_only)).rows) == 3
    with refused("DEADLINE_EXCEEDED"):
        session.read(directed_read_options=including(read_only, strictly=True), timeout=0.5)


def test_bad_directions_are_refused(session):
    options = including({"location": "zone-a"})
    for transaction in (BEGIN, session.begin()):
        with refused("INVALID_ARGUMENT", "only be performed in a read-only transaction"):
            session.sql("SELECT 1", transaction, directed_read_options=options)
    for bad in (including({}), including(strictly=True), including(*[{"location": "z"}] * 11)):
        with refused("INVALID_ARGUMENT", "replica"):
            session.read(directed_read_options=bad)


def test_split_points_start_ranges_and_merge_again_once_expired(universe, session):
    client = UniverseClient(universe.endpoints[1], 30)

    def add(**fields):
        points = {"table": "T", "keys": [{"key_parts": row(2)}]} | fields
        session.raw.call("AddSplitPoints", database=session.database, split_points=[points])

    def groups() -> set[int]:
        return {client.locate(Row(session.database, "T", (key,)))["group"] for key in "12"}

    for fields, code, text in [
        ({"table": "Nope"}, "NOT_FOUND", "Nope"),
        ({"index": "I"}, "UNIMPLEMENTED", "index"),
        ({"keys": []}, "INVALID_ARGUMENT", "need keys"),
        ({"keys": [{"key_parts": row(1, 2)}]}, "INVALID_ARGUMENT", "1 to 1 values"),
        ({"keys": [{"key_parts": row("x")}]}, "FAILED_PRECONDITION", "Expected INT64"),
        ({"expire_time": {"seconds": 2**40}}, "INVALID_ARGUMENT", "30 days"),
    ]:
        with refused(code, text):
            add(**fields)
    assert len(groups()) == 1
    add()
    eventually(lambda: len(groups()) == 2, "the split")
    add(expire_time={"seconds": -(2**60)})
    eventually(lambda: len(groups()) == 1, "the merge")
    assert session.values() == ["one", "two", "three"]


def test_no_read_or_stream_is_failed_by_a_move(universe, servers):
    """With no client library to retry, so that any error is seen."""
    session = servers[0].session(servers[0].create_database(TABLE))
    rows = [[str(key), "x" * 2_000] for key in range(3_000)]
    session.apply(write("insert", *rows))
    client, stop, answers = UniverseClient(universe.endpoints[0], 30), threading.Event(), []

    def read_strongly() -> None:
        for server in itertools.islice(itertools.cycle(servers), 20_000):
            try:
                keys = {"keys": [row(0), row(2_999)]}
                answers.append(rows_of(session.through(server).read(key_set=keys)))
            except Exception as error:
                answers.append(error)
            if stop.wait(0.005):
                return

    stream = session.read(method="StreamingRead")
    parts, reader = [next(stream)], threading.Thread(target=read_strongly)
    reader.start()
    try:
        last = Row(session.database, "T", ("2999",))
        for _ in range(2):
            target = client.locate(last)["group"] % 3 + 1
            client.move(Move(session.database, "T", target, start=("2000",)))
            eventually(lambda to=target: client.locate(last)["group"] == to, "the move")
    finally:
        stop.set()
        reader.join()
    parts += stream
    assert "".join(v.string_value for p in parts for v in p.values) == "".join(map("".join, rows))
    assert answers and [each for each in answers if each != [rows[0], rows[-1]]] == []
