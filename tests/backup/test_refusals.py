"""What is damaged, partial or already there."""

import shutil
from pathlib import Path

import pytest

from tests.backup.sample import back_up, contents, new_name, quietly, relatives
from tests.support.universe import free_ports
from truespan.backup.location import Folder, open_location
from truespan.backup.manifest import read_manifest
from truespan.backup.restore import restore_backup
from truespan.client.connection import Connection, database_path
from truespan.errors import AlreadyExists, FailedPrecondition, NotFound, TruespanError, Unavailable

STORED = Path(__file__).parent / "format-1"
LAST = "000005.jsonl.gz"


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


def edit(path: Path, change) -> None:
    content = change(path.read_bytes())
    path.unlink() if content is None else path.write_bytes(content)


@pytest.mark.parametrize(
    ("file", "change", "complaint"),
    [
        (LAST, lambda _: None, f"{LAST} is missing"),
        (LAST, lambda old: old[:-1], "bytes, not"),
        (LAST, lambda old: old[:-1] + b"\x01", f"{LAST} does not match its checksum"),
        ("manifest.json", lambda _: None, "is partial"),
        ("manifest.json", lambda old: old[: len(old) // 2], "manifest.json cannot be read"),
        ("manifest.json", lambda _: b"", "manifest.json cannot be read"),
        ("manifest.json", lambda old: old.replace(b"(8)", b"(9)"), "does not match its checksum"),
        ("manifest.json", lambda old: old.replace(b'"format":1', b'"format":2'), "version 2"),
    ],
)
def test_damage_is_refused_before_anything_is_restored(
    connection, raw, stored, file, change, complaint
):
    edit(stored / file, change)
    stages, name = set(), new_name()
    with pytest.raises(FailedPrecondition, match=complaint):
        restore_backup(connection, Folder(stored), name, lambda doing, *_: stages.add(doing))
    assert stages <= {"checking"}
    assert relatives(raw, name) == {}


def test_no_flipped_bit_of_a_manifest_goes_unnoticed(stored):
    path = stored / "manifest.json"
    whole = path.read_bytes()
    for at in [*range(120), *range(120, len(whole), 7)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        with pytest.raises(FailedPrecondition):
            read_manifest(Folder(stored))


def test_damage_after_the_check_leaves_no_database(connection, raw, stored):
    def damage(doing, *_):
        if doing == "restoring":
            (stored / LAST).write_bytes(b"")

    with pytest.raises(FailedPrecondition, match="does not match its checksum"):
        restore_backup(connection, Folder(stored), name := new_name(), damage)
    assert relatives(raw, name) == {}


def test_a_part_that_was_stored_wrongly_fails_the_backup(connection, sample, folder):
    with pytest.raises(FailedPrecondition, match="does not match its checksum"):
        back_up(connection, sample, folder, lambda *_: folder.write("000001.jsonl.gz", b"rot"))
    assert folder.sizes() == {}


@pytest.mark.parametrize(
    ("kept", "complaint"),
    [("*", "already holds a backup"), ("started.json", "cut short"), (LAST, "is not empty")],
)
def test_a_backup_overwrites_nothing(connection, sample, stored, kept, complaint):
    for path in set(stored.iterdir()) - set(stored.glob(kept)):
        path.unlink()
    before = {path: path.read_bytes() for path in stored.iterdir()}
    with pytest.raises(AlreadyExists, match=complaint):
        back_up(connection, sample, Folder(stored))
    assert {path: path.read_bytes() for path in stored.iterdir()} == before


def test_a_restore_overwrites_no_database_not_even_one_made_meanwhile(connection, raw):
    name = new_name()
    instance, _, short = name.rsplit("/", 2)

    def create(doing, *_):
        if doing == "restoring" and name not in relatives(raw, name):
            raw.call("CreateDatabase", parent=instance, create_statement=f"CREATE DATABASE {short}")

    for progress, request_id in [(create, None), (quietly, None), (quietly, "mine")]:
        with pytest.raises(AlreadyExists, match="never overwrites"):
            restore_backup(connection, Folder(STORED), name, progress, request_id)
        assert relatives(raw, name) == {name: "READY"}
        assert contents(raw, name, ()) == {"": []}


def test_a_restore_that_is_repeated_under_its_id_changes_nothing(connection, raw):
    restore_backup(connection, Folder(STORED), name := new_name(), quietly, "mine")
    raw.call("UpdateDatabaseDdl", database=name, statements=["DROP TABLE Types"])
    after = contents(raw, name, ())
    restore_backup(connection, Folder(STORED), name, quietly, "mine")
    assert contents(raw, name, ()) == after


def test_of_two_restores_at_once_the_later_wins_whole(connection, raw):
    name = new_name()

    def overtake(doing, *_):
        if doing == "restoring":
            assert list(relatives(raw, name).values()) == ["CREATING"]
            [staging] = relatives(raw, name)
            with pytest.raises(FailedPrecondition, match="has not finished"):
                back_up(connection, staging, Folder(STORED))
            restore_backup(connection, Folder(STORED), name, quietly)

    with pytest.raises(FailedPrecondition, match="by another restore"):
        restore_backup(connection, Folder(STORED), name, overtake)
    assert relatives(raw, name) == {name: "READY"}
    assert len(contents(raw, name)["Lines"]) == 6


def test_mistaken_names_are_refused(connection, folder):
    with pytest.raises(NotFound, match="Database not found"):
        back_up(connection, new_name(), folder)
    with pytest.raises(NotFound, match="there is no backup in"):
        restore_backup(connection, folder, new_name(), quietly)
    for name, complaint in [
        ("Upper", "Invalid database name"),
        ("a` b", "Invalid database name"),
        ("projects/p/instances/none/databases/db", "Instance not found"),
    ]:
        with pytest.raises(TruespanError, match=complaint):
            restore_backup(connection, Folder(STORED), database_path(name), quietly)


def test_an_endpoint_that_never_answered_is_not_waited_for(folder):
    with (
        Connection([f"127.0.0.1:{free_ports(1)}"], patience_s=3600) as nowhere,
        pytest.raises(Unavailable, match="nothing is listening"),
    ):
        back_up(nowhere, new_name(), folder)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("gs://bucket/path", "gs:// locations are not supported"),
        ("memory://x", "memory:// locations are not supported"),
        ("zip::file.zip", "zip:: locations are not supported"),
        ("s3://", "s3://BUCKET/PATH"),
        ("s3://key:secret@bucket/path", "AWS_ACCESS_KEY_ID"),
        ("", "is empty"),
    ],
)
def test_other_locations_are_refused_by_name(text, complaint):
    with pytest.raises(TruespanError, match=complaint):
        open_location(text)
