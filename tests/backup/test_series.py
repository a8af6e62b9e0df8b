import pytest

from truespan.api.lifecycle_protocol import Blueprint
from truespan.backup.manifest import MANIFEST, STARTED, Manifest, Source, seal
from truespan.backup.series import latest, place_in_series, prune
from truespan.errors import AlreadyExists, FailedPrecondition, NotFound

HOUR_NS = 3600 * 10**9


def add(series, hour: int, state: str = "good", database: str = "shop", created_ns: int = 1):
    source = Source(database, created_ns, hour * HOUR_NS)
    backup = place_in_series(series, source.timestamp_ns)
    backup.write(STARTED, seal(source))
    if state != "partial":
        manifest = seal(Manifest(source, Blueprint((), ()), ()))
        backup.write(MANIFEST, manifest if state == "good" else manifest[:-9])
    return source


def hours(series) -> list[int]:
    return sorted(int(name[9:11]) for name in series.sizes() if name.startswith("1970"))


def test_only_whole_backups_count_toward_those_that_are_kept(folder):
    states = ["good", "damaged", "good", "damaged", "partial", "partial"]
    for hour, state in enumerate(states, 1):
        add(folder, hour, state)
    prune(folder, add(folder, 8), 2, HOUR_NS)
    assert hours(folder) == [3, 4, 6, 8]  # 6 may be running still.


def test_pruning_spares_other_databases_namesakes_later_backups_and_other_files(folder):
    add(folder, 1, database="other")
    add(folder, 2, created_ns=2)
    add(folder, 3)
    add(folder, 9)
    folder.write("notes.txt", b"")
    place_in_series(folder, 3 * HOUR_NS).write("notes.txt", b"")
    [removed] = prune(folder, add(folder, 4), 1, HOUR_NS)
    assert removed.sizes() == {"notes.txt": 0}
    assert hours(folder) == [1, 2, 3, 4, 9]
    assert "notes.txt" in folder.sizes()


def test_the_latest_is_the_newest_that_finished(folder):
    add(folder, 3, "partial")
    with pytest.raises(NotFound):
        latest(folder)
    add(folder, 1)
    add(folder, 2, "damaged")
    assert str(latest(folder)).endswith("19700101T020000.000000Z")
    add(folder, 4, database="other")
    with pytest.raises(FailedPrecondition, match="other and shop"):
        latest(folder)


def test_a_series_does_not_go_inside_a_backup(folder):
    add(folder, 1)
    assert str(latest(latest(folder))) == str(latest(folder))
    with pytest.raises(AlreadyExists):
        add(latest(folder), 2)
