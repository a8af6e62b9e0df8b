"""The samples that need `truespan up` to be running."""

import json
import shutil
import time

import pytest

from tests.support.manual import ROOT, sample, swapped
from tests.support.s3 import s3_server
from tests.support.terminal import Terminal, shape_of
from tests.support.universe import eventually

GO_PROGRAM = """package main
import ("context"; "fmt"; "cloud.google.com/go/spanner")
func main() {
    ctx := context.Background()
    %s
    if err != nil { panic(err) }
    fmt.Println(client.Single().Query(ctx, spanner.NewStatement("SELECT Name FROM Singers")).Next())
}"""
# The flags of tests/drivers/build, whose cache this uses.
GO_RUN = (
    "GOPROXY=off CGO_ENABLED=0 go run -tags disable_grpc_modules -trimpath "
    "-gcflags='all=-N -l -dwarf=false' -ldflags='-s -w' ."
)
NODE_PROGRAM = """const {Spanner} = require('@google-cloud/spanner');
%s
database.run('SELECT Name FROM Singers').then(([rows]) => {
    console.log(rows[0].toJSON()); process.exit(0);
});"""
USE_THE_DRIVERS = """
(cursor := connection.cursor()).execute("SELECT Name FROM Singers")
print(cursor.fetchall(), engine.connect().exec_driver_sql("SELECT Name FROM Singers").all())
"""
WRONG_QUERY = r"""
import os
from google.cloud import spanner
from google.cloud.spanner_v1 import _helpers

_helpers._cloud_region, os.environ["SPANNER_EMULATOR_HOST"] = "global", "127.0.0.1:9010"
with spanner.Client(project="default").instance("default").database("songs").snapshot() as snapshot:
    try:
        list(snapshot.execute_sql("SELECT K\nFROM T WHERE Kay = 1"))
    except Exception as error:
        print(error.message)
"""


@pytest.fixture(scope="module")
def terminal(tmp_path_factory):
    terminal = Terminal(tmp_path_factory.mktemp("clients"))
    with terminal.serving("truespan up"):
        yield terminal


@pytest.fixture(scope="module")
def shop(terminal):
    assert "kettle" in terminal.run(sample("shell", "CREATE DATABASE shop"))


@pytest.fixture(scope="module")
def music(terminal):
    """The later samples of Python go on from the first."""
    parts = sample("connecting", "use_plain_text"), sample("connecting", "import sqlalchemy")
    terminal.write("music.py", "\n".join([*parts, USE_THE_DRIVERS]))
    return terminal.run("python music.py")


def test_status_and_time(terminal):
    shown = shape_of(sample("monitoring", "servers live"))
    eventually(lambda: shape_of(terminal.run("truespan status")) == shown, "the status shown", 30)
    clock_source = slice(None, -1)
    shown = shape_of(sample("clocks", "earliest"))
    assert shape_of(terminal.run("truespan time"))[clock_source] == shown[clock_source]


def test_python(music):
    assert music.count("Nina") == 3


def test_go_and_node(terminal, music):
    exports = sample("connecting", "export SPANNER_EMULATOR_HOST")
    (terminal.folder / "go").mkdir()
    for name in "go.mod", "go.sum":
        shutil.copy(ROOT / "tests/drivers/go" / name, terminal.folder / "go")
    terminal.write("go/main.go", GO_PROGRAM % sample("connecting", "spanner.NewClient"))
    assert "Nina" in terminal.run(f"{exports}cd go; {GO_RUN}")
    terminal.environment["NODE_PATH"] = str(ROOT / "tests/drivers/node/node_modules")
    terminal.write("music.js", NODE_PROGRAM % sample("connecting", "new Spanner"))
    assert "Nina" in terminal.run(f"{exports}node music.js")


def test_the_workloads(terminal):
    assert terminal.run(sample("connecting", "bank.py")).count("verified") == 2
    assert "PASSED" in terminal.run(
        f"{sample('guarantees', 'truespan verify').strip()} --seconds 3"
    )


def test_the_shells_error(terminal, shop):
    terminal.write("report.sql", "-- A report.\n\nSELECT\n  Nope FROM Items\n")
    assert terminal.run("truespan sql shop -f report.sql", 3) == sample("shell", "error: ")


def test_backups(terminal, shop):
    time.sleep(1)
    with s3_server() as variables:
        terminal.environment |= variables
        terminal.run(swapped(sample("backup", "truespan backup"), "10m", "1s"))
    for copy in "shop-copy", "shop-latest", "shop-before":
        assert "kettle" in terminal.run(f"truespan sql {copy} -e 'SELECT * FROM Items'")


def test_import_and_export(terminal, shop):
    terminal.run(sample("import", "truespan export"))
    assert "1,kettle" in (terminal.folder / "items.csv").read_text()
    terminal.write("items.csv", "Id\n" + "".join(f"{n}\n" for n in range(3000)) + "x\n")
    said = terminal.run("truespan import shop Items items.csv", 3)
    assert said.endswith(sample("import", "error: "))


def test_retention(terminal, shop):
    terminal.write("retain.sql", sample("placement", "ALTER DATABASE") + "; SHOW DDL")
    assert "'7d'" in terminal.run("truespan sql shop -f retain.sql")


def test_queries(terminal):
    terminal.write(
        "query.sql",
        """CREATE DATABASE songs;
        CREATE TABLE T (K INT64) PRIMARY KEY (K);
        CREATE TABLE Singers (SingerId INT64, Name STRING(9), Tags ARRAY<STRING(9)>)
            PRIMARY KEY (SingerId);
        CREATE TABLE Albums (SingerId INT64, Title STRING(9), Year INT64) PRIMARY KEY (Title);
        INSERT Singers (SingerId, Name, Tags) VALUES (1, 'Nina', ['jazz']);
        INSERT Albums (SingerId, Title, Year) VALUES (1, 'Blue', 1959);
        """
        + swapped(sample("sql", "SELECT s.Name"), "@ids", "[1]"),
    )
    row = json.loads(terminal.run("truespan sql songs -f query.sql --format json"))
    assert (row["Name"], row["tag"], len(row["Albums"])) == ("Nina", "jazz", 1)
    terminal.write("query.py", WRONG_QUERY)
    assert terminal.run("python query.py").startswith(sample("sql", "Unrecognized name").rstrip())
