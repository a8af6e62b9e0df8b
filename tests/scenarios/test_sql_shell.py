import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.api.raw import TABLE, Raw, unique, write
from tests.support.keyboard import Keyboard
from tests.support.universe import TRUESPAN, free_ports


class Shell:
    def __init__(self, endpoint):
        self.name = unique("db")
        self.command = [*TRUESPAN, "sql", self.name, "--endpoint", endpoint]

    def run(self, *flags, script=""):
        options = {"input": script, "capture_output": True, "text": True, "timeout": 60}
        return subprocess.run([*self.command, *flags], **options)

    def __call__(self, script, *flags):
        done = self.run(*flags, script=script)
        assert done.returncode == 0, done.stderr
        return done.stdout


@pytest.fixture
def sql(universe):
    shell = Shell(universe.endpoints[0])
    shell(f"CREATE DATABASE {shell.name}; {TABLE}; INSERT T (K, V) VALUES (1, 'one'), (20, NULL)")
    return shell


def test_tables_are_aligned_and_text_cannot_drive_the_terminal(sql):
    done = sql.run("-e", r"INSERT T (K, V) VALUES (3, '日本\x1b[2J\n')", "-e", "SELECT V, K FROM T")
    assert done.stdout.splitlines() == [
        "V               K",
        "-------------  --",
        "one             1",
        r"日本\x1b[2J\n   3",
        "NULL           20",
    ]
    assert done.stderr == "1 row changed\n3 rows\n"


def test_csv_tells_null_from_empty_and_runs_no_formula_and_json_keeps_types(sql):
    query = """SELECT '' a, CAST(NULL AS STRING) b, '=1+1' c, -1 d, 'x,"y' e, [1, NULL] f"""
    assert sql(query, "--format=csv") == 'a,b,c,d,e,f\n"",,\'=1+1,-1,"x,""y","[1,null]"\n'
    assert ",=1+1," in sql(query, "--format=csv", "--raw")
    query = """SELECT 9223372036854775807 a, 0.5 a, TRUE, JSON '{"k":[1]}' j, b'hi' b,
        NUMERIC '1.5' n, [STRUCT(1 AS x, 'y')] s, CAST('nan' AS FLOAT64) f"""
    assert json.loads(sql(query, "--format=json")) == {
        "a": 2**63 - 1,
        "a_2": 0.5,
        "_3": True,
        "j": {"k": [1]},
        "b": "aGk=",
        "n": "1.5",
        "s": [{"x": 1, "_2": "y"}],
        "f": "NaN",
    }


def test_data_is_utf_8_whatever_the_locale(sql, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert sql("SELECT 'é' a", "--format=csv") == "a\né\n"
    assert sql("SELECT 'é' a").endswith("\\xe9\n")


def test_transactions_commit_roll_back_and_can_be_read_in_the_past(sql):
    done = sql.run(script="BEGIN; UPDATE T SET V = 'new' WHERE K = 1; COMMIT; DELETE T WHERE TRUE")
    at = re.search(r"committed at (\S+)", done.stderr)[1]
    script = f"""BEGIN; INSERT T (K) VALUES (7); ROLLBACK; SELECT V FROM T;
        SET READ_ONLY_STALENESS = '{at}'; BEGIN READ ONLY; SELECT V FROM T WHERE K = 1; COMMIT"""
    assert sql(script, "--format=csv") == "V\nV\nnew\n"


def test_a_script_stops_at_its_first_error_and_commits_nothing_of_its_transaction(sql, tmp_path):
    file = tmp_path / "bad.sql"
    file.write_text(
        "BEGIN;\r\nDELETE T WHERE TRUE;\r\nSELECT K,\r\n  Nope FROM T;\r\nCOMMIT;", "utf-16"
    )
    done = sql.run("-f", file)
    assert done.returncode == 3
    assert f"error: {file}:4:3: Unrecognized name: Nope\n    Nope FROM T\n    ^\n" in done.stderr
    unfinished = sql.run(script="BEGIN; DELETE T WHERE TRUE")
    assert unfinished.returncode == 3 and "needs COMMIT" in unfinished.stderr
    assert sql("SELECT COUNT(*) n FROM T", "--format=json") == '{"n":2}\n'


def test_plans_and_the_schema_are_shown(sql):
    shown = sql("""EXPLAIN DELETE T WHERE TRUE; EXPLAIN ANALYZE SELECT V FROM T;
        SHOW TABLES; SHOW DDL; UPDATE T SET V = 'z' WHERE K = 20 THEN RETURN V""")
    for expected in "Table Scan (", "rows: 2;", "BASE TABLE", "PRIMARY KEY(K);", "V\n-\nz\n":
        assert expected in shown


def test_a_long_result_is_whole_and_a_closed_pipe_is_no_error(sql):
    query = "SELECT REPEAT('x', 1000) v FROM UNNEST(GENERATE_ARRAY(1, 3000))"
    assert sql(query, "--format=csv").split() == ["v", *["x" * 1000] * 3000]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*sql.command, "-e", query], **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == (b"", 141)


@pytest.mark.parametrize("statement", ["SHOW DDL", "SELECT 1"])
def test_output_that_cannot_be_written_is_one_error(sql, statement, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with open("/dev/full", "w") as full:
        command = [*sql.command, "-e", statement]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=60)
    assert done.returncode == 1
    assert done.stderr == "error: cannot write the output: No space left on device\n"


def test_the_manuals_first_commands_work(universe):
    manual = (Path(__file__).parents[2] / "docs" / "shell.md").read_text()
    shell = Shell(universe.endpoints[0])
    for line in re.search(r"```sh\n(.*?)```", manual, re.S)[1].splitlines():
        printed = shell("", *shlex.split(line.replace("shop", shell.name))[3:])
    assert printed == "Id  Name\n--  ------\n 1  kettle\n"


def test_exit_statuses(universe):
    absent, nowhere = Shell(universe.endpoints[0]), Shell(f"127.0.0.1:{free_ports()}")
    for shell, flags, status, text in [
        (nowhere, ["-e", "SELECT 1"], 1, "is the universe up?"),
        (absent, ["-f", "missing.sql"], 1, "missing.sql: No such file"),
        (absent, ["-e", "SELECT 1", "-f", "x"], 2, "not both"),
        (absent, ["-e", "SELECT 1"], 3, "Database not found"),
        (absent, ["-e", "COMMIT"], 3, "start one with BEGIN"),
    ]:
        done = shell.run(*flags)
        assert done.returncode == status and text in done.stderr and "Traceback" not in done.stderr


def person(command, state):
    return Keyboard(command, os.environ | {"XDG_STATE_HOME": str(state)})


def test_a_person_gets_completion_history_and_several_lines(sql, tmp_path):
    sql("CREATE TABLE Singers (SingerId INT64) PRIMARY KEY (SingerId)")
    with person(sql.command, tmp_path) as terminal:
        terminal.type("SELECT nope;\n", "error: Unrecognized name.*> ")
        terminal.type("sele\t 6 * 7 + COUNT(*)\n", r"\.\.\.> ")
        terminal.type("FROM singers\t;\n", "Singers.*42.*1 row.*> ")
    with person(sql.command, tmp_path) as terminal:
        terminal.type("\x10\n", "42.*1 row.*> ")
    assert (tmp_path / "truespan/history").stat().st_mode & 0o077 == 0


def test_what_follows_an_abort_does_not_commit_by_itself(sql, universe, tmp_path):
    other = Raw(universe.endpoints[1]).session(
        f"projects/default/instances/default/databases/{sql.name}"
    )
    older = other.begin()
    with person(sql.command, tmp_path) as terminal:
        terminal.type("BEGIN; SELECT * FROM T;\n", r"2 rows.*\*> ")
        other.commit(older, write("update", (1, "theirs")))
        for statement in "DELETE T WHERE K = 1", "DELETE T WHERE K = 20":
            terminal.type(f"{statement};\n", r"error: .*aborted.*\*> ")
        terminal.type("COMMIT;\n", rf"error: .*aborted.*{sql.name}> ")
    assert other.values() == ["theirs", None]
