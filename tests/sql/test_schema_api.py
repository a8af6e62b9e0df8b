"""Schema changes through the API's servers."""

import pytest

from tests.api.raw import TABLE, Raw, rows_of, write
from tests.sql.schemas import DESCRIPTORS, PRINTED
from truespan.api.messages import database_pb


@pytest.fixture(scope="module")
def raw(universe):
    connection = Raw(universe.endpoints[0])
    yield connection
    connection.channel.close()


def finished(raw, database, *statements, **fields):
    begun = raw.call("UpdateDatabaseDdl", database=database, statements=statements, **fields)
    operation = raw.call("WaitOperation", name=begun.name, timeout=60)
    assert operation.done
    return operation, database_pb.UpdateDatabaseDdlMetadata.FromString(operation.metadata.value)


def test_a_schema_with_a_proto_bundle_round_trips(raw):
    database = raw.create_database()
    operation, _ = finished(raw, database, *PRINTED, proto_descriptors=DESCRIPTORS)
    assert operation.HasField("response")
    described = raw.call("GetDatabaseDdl", database=database)
    assert (described.statements, described.proto_descriptors) == (PRINTED, DESCRIPTORS)


def test_an_operation_says_how_far_a_failed_batch_got(raw):
    session = raw.session(raw.create_database(TABLE))
    session.apply(write("insert", (1, "same"), (2, "same")))
    statements = "CREATE INDEX I ON T (V)", "CREATE UNIQUE INDEX U ON T (V)", "DROP INDEX I"
    operation, metadata = finished(raw, session.database, *statements, operation_id="indexes")
    assert (operation.error.code, len(metadata.commit_timestamps)) == (9, 1)
    assert "Found uniqueness violation" in operation.error.message
    assert metadata.progress[0].progress_percent == 100
    listed = "SELECT index_name FROM information_schema.indexes WHERE index_type = 'INDEX'"
    assert rows_of(session.sql(listed)) == [["I"]]
    assert rows_of(session.sql("SELECT K FROM T@{FORCE_INDEX=I} WHERE V = 'same'")) == [
        ["1"],
        ["2"],
    ]


def test_queries_see_old_and_new_cells_of_a_column_that_has_changed_type(raw):
    session = raw.session(raw.create_database(TABLE))
    session.apply(write("insert", (1, "a")))
    finished(raw, session.database, "ALTER TABLE T ALTER COLUMN V BYTES(MAX)")
    session.apply(write("insert", (2, "YQ==")))
    assert rows_of(session.sql("SELECT COUNT(*) FROM T WHERE V = b'a'")) == [["2"]]
