"""A database with every type and shape, and the calls that the tests make on it."""

import base64

from tests.api.raw import Raw, unique, write
from truespan.backup.location import Location
from truespan.backup.restore import restore_backup
from truespan.backup.take import describe, take_backup
from truespan.client.connection import Connection, database_path

VALUES = {
    "BOOL": [True, False],
    "INT64": [str(-(2**63)), str(2**63 - 1), "0"],
    "FLOAT32": [0.10000000149011612, "NaN", "-Infinity", 3.4028234663852886e38],
    "FLOAT64": [-0.0, 5e-324, 1e22, "NaN", "Infinity", 0.1],
    "NUMERIC": ["-99999999999999999999999999999.999999999", "0.000000001"],
    "STRING(MAX)": ["", 'a\n"b"\\\x00\u2028 \U0001f600', "spanner.commit_timestamp()", "NaN"],
    "BYTES(MAX)": ["", base64.b64encode(bytes(range(256))).decode()],
    "DATE": ["0001-01-01", "9999-12-31"],
    "TIMESTAMP": ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59.999999999Z"],
    "JSON": ["null", '{"a":[1,2.5,"\u00e9"],"b":18446744073709551615}'],
    "UUID": ["00000000-0000-0000-0000-000000000000", "ffffffff-ffff-4fff-bfff-ffffffffffff"],
}
_COLUMNS = ", ".join(f"S{n} {type_}, A{n} ARRAY<{type_}>" for n, type_ in enumerate(VALUES))
DDL = [
    f"CREATE TABLE Types (K INT64, {_COLUMNS}) PRIMARY KEY (K DESC)",
    "CREATE TABLE `Order` (O STRING(8) NOT NULL, Placed TIMESTAMP NOT NULL "
    "OPTIONS (allow_commit_timestamp = true)) PRIMARY KEY (O)",
    "CREATE TABLE Lines (O STRING(8) NOT NULL, L INT64) PRIMARY KEY (O, L), "
    "INTERLEAVE IN PARENT `Order` ON DELETE CASCADE",
    "CREATE TABLE Notes (O STRING(8) NOT NULL, L INT64, N FLOAT64) PRIMARY KEY (O, L, N), "
    "INTERLEAVE IN PARENT Lines ON DELETE NO ACTION",
    "CREATE TABLE Single (V INT64) PRIMARY KEY ()",
    "CREATE TABLE Vacant (K INT64) PRIMARY KEY (K)",
]
TABLES = ("Types", "Order", "Lines", "Notes", "Single", "Vacant")


def create_sample(raw: Raw) -> str:
    session = raw.session(raw.create_database(*DDL))
    columns = ["K", *(f"{form}{n}" for n in range(len(VALUES)) for form in "SA")]
    rows = [[None] * len(columns)]
    for k in range(max(map(len, VALUES.values()))):
        pairs = ((each[k % len(each)], [*each, None][:k]) for each in VALUES.values())
        rows.append([k, *(value for pair in pairs for value in pair)])
    now = "spanner.commit_timestamp()"
    session.apply(
        write("insert", *rows, table="Types", columns=columns),
        write("insert", ("a", now), ("b", now), table="Order", columns=("O", "Placed")),
        write("insert", ("a", None), ("a", 1), ("b", 1), table="Lines", columns=("O", "L")),
        write("insert", ("a", None, "NaN"), ("b", 1, 0.5), table="Notes", columns=("O", "L", "N")),
        write("insert", (7,), table="Single", columns=("V",)),
    )
    return session.database


def contents(raw: Raw, database: str, tables=TABLES) -> dict[str, object]:
    """The schema, and each table's rows as the bytes that a query sends."""
    session = raw.session(database)
    found: dict[str, object] = {"": list(raw.call("GetDatabaseDdl", database=database).statements)}
    for table in tables:
        stream = session.call("ExecuteStreamingSql", sql=f"SELECT * FROM `{table}`")
        found[table] = [value.SerializeToString() for part in stream for value in part.values]
    return found


def relatives(raw: Raw, database: str) -> dict[str, str]:
    """The state of the database, and of any that is being restored to its name."""
    listed = raw.call("ListDatabases", parent=database.rsplit("/", 2)[0]).databases
    return {
        each.name: type(each).State.Name(each.state)
        for each in listed
        if each.name.startswith(database)
    }


def new_name() -> str:
    return database_path(unique("copy"))


def quietly(*_) -> None:
    pass


def back_up(connection: Connection, database: str, location: Location, progress=quietly, at=None):
    return take_backup(connection, database, describe(connection, database, at), location, progress)


def restore(connection: Connection, location: Location, progress=quietly) -> str:
    restore_backup(connection, location, name := new_name(), progress)
    return name
