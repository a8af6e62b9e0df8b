"""Zone types and placements, checked against what the volumes hold."""

import secrets

import pytest

from tests.e2e.cluster import Namespace, eventually, universe, zone
from tests.e2e.teller import Teller

PLACED = "universe/placed"
TYPES = {"a": "read-write", "b": "read-write", "r": "read-only", "w": "witness"}
# Random, so that compression leaves them as they are.
MARKERS = sorted(secrets.token_urlsafe(48) for _ in range(20))

WRITE = """
database = instance.database("users", ["CREATE TABLE Users (Id INT64, Note STRING(MAX)) PRIMARY KEY (Id)"])
database.create().result(60)
with database.batch() as batch:
    batch.insert("Users", ("Id", "Note"), list(enumerate(arguments)))
"""  # noqa: E501
READ = """
with instance.database("users").snapshot() as snapshot:
    print(*(note for note, in snapshot.execute_sql("SELECT Note FROM Users ORDER BY Id")))
"""


@pytest.fixture(scope="module")
def teller(shared_namespace: Namespace) -> Teller:
    zones = [zone(name, universe="placed", type=type) for name, type in TYPES.items()]
    shared_namespace.apply(universe("placed"), *zones)
    shared_namespace.expect_whole("placed")
    teller = Teller(shared_namespace, "placed:15000")
    teller.run(WRITE, *MARKERS)
    return teller


def zones_with_rows(namespace: Namespace) -> set[str]:
    # grep fails when it finds nothing, and when compaction takes a file from under it.
    search = "grep -rlaF -f - /var/lib/truespan 2>&1; echo searched"

    def has_rows(name: str) -> bool:
        command = ("exec", "-i", f"{name}-0", "--", "sh", "-c", search)
        *files, last = namespace.kubectl(*command, stdin="\n".join(MARKERS)).splitlines()
        assert last == "searched"
        return bool(files)

    return set(filter(has_rows, TYPES))


def expect_rows_in(namespace: Namespace, *zones: str) -> None:
    def check() -> bool:
        assert zones_with_rows(namespace) == set(zones)
        return True

    eventually(check)


def place(namespace: Namespace, *zones: str) -> None:
    namespace.patch_spec(
        PLACED,
        placements=[{"name": "home", "zones": zones}],
        assignments=[{"placement": "home", "database": "users", "table": "Users"}],
    )


def test_editing_a_placement_takes_the_rows_off_the_zones_that_they_leave(
    shared_namespace: Namespace, teller: Teller
) -> None:
    placed = shared_namespace
    expect_rows_in(placed, "a", "b", "r")

    place(placed, "a", "r")
    placed.expect(PLACED, "Placed", True)
    expect_rows_in(placed, "a", "r")

    place(placed, "b", "nowhere")
    placed.expect(PLACED, "Placed", False, "Unmeetable", saying="names zone nowhere")
    assert "nowhere" in placed.get(PLACED)["status"]["placement"]["problems"][0]
    assert zones_with_rows(placed) == {"a", "r"}

    place(placed, "b", "w")
    placed.expect(PLACED, "Placed", True)
    expect_rows_in(placed, "b")
    placed.expect_whole("placed")
    assert teller.run(READ).split() == MARKERS
