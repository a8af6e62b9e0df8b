import pytest

from tests.support.placement import (
    NOTES,
    command,
    create_database,
    locate,
    read_markers,
    write_markers,
)
from tests.support.universe import refusal
from truespan.client.universe import UniverseClient
from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.server.universe_protocol import Move, Row

PAGES = """CREATE TABLE Pages (Id INT64 NOT NULL, Title STRING(MAX)) PRIMARY KEY (Id, Title),
    INTERLEAVE IN PARENT Notes"""


@pytest.fixture(scope="module")
def database(universe):
    return create_database(universe.endpoints[0], NOTES, PAGES)


def test_rows_are_split_moved_and_located(universe, database):
    markers, at, name = write_markers(database, range(-9, 9)), universe.endpoints[1], database.name
    client = UniverseClient(at, 30)

    def groups(*keys: int) -> list[int]:
        return [client.locate(Row(name, "Notes", (str(key),)))["group"] for key in keys]

    [home] = groups(0)
    assert command(at, "split", database.database_id, "Notes", -5).startswith("group ")
    found = locate(at, name, "Pages", -5, "--", "--a title")
    away = found["group"]
    assert away != home and found["leader"] in universe.servers
    assert sorted(replica["server"] for replica in found["replicas"]) == list(universe.servers)
    command(at, "move", name, "Notes", "--to", home, "--start", -2, "--end", 3)
    command(at, "move", name, "Notes", -8, "--to", away)
    assert groups(-9, -8, -6, -5, -2, 2, 3) == [home, away, home, away, home, home, away]
    assert read_markers(database) == markers


def test_a_mistake_gets_one_line(universe, database):
    at = ("--endpoint", universe.endpoints[0])
    assert "No such option: --jsno" in refusal("locate", database.name, "Notes", "--jsno", *at)
    assert "is the last server of zone zone-a" in refusal("drain", "zone-a-0", *at)


def test_bad_requests_are_refused_with_their_cause(universe, database):
    client, name = UniverseClient(universe.endpoints[0], 30), database.database_id
    for call, request, error, text in [
        (client.locate, Row("nope", "Notes"), NotFound, "Database not found: nope"),
        (client.locate, Row(name, "Nope"), NotFound, "Table not found: Nope"),
        (client.locate, Row(name, "Notes", ("x",)), InvalidArgument, "not a valid INT64 for Id"),
        (client.locate, Row(name, "Notes", ("\udcff",)), InvalidArgument, "not valid UTF-8"),
        (client.split, Row(name, "Notes", ("1", "2")), InvalidArgument, "Too many values"),
        (client.move, Move(name, "Notes", 0), InvalidArgument, "Group 0 cannot hold rows"),
        (client.move, Move(name, "Pages", 1), InvalidArgument, "Pages is interleaved"),
        (client.move, Move(name, "Notes", 1, ("1",), ("1",)), InvalidArgument, "either a key"),
        (client.move, Move(name, "Notes", 1, (), ("2",), ("1",)), InvalidArgument, "is empty"),
        (client.drain, "nobody", NotFound, "There are: zone-a-0"),
        (client.drain, "zone-b-0", FailedPrecondition, "last server"),
    ]:
        with pytest.raises(error, match=text):
            call(request)
