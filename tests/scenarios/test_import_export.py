import contextlib
import os
import pty
import re
import subprocess

import pytest

from tests.api.raw import TABLE, Raw, rows_of, write
from tests.support.universe import TRUESPAN, run_truespan
from truespan.bulk.exporting import Exporter
from truespan.bulk.target import Target
from truespan.client.connection import Connection
from truespan.client.rows import Session

COLUMNS = {
    "BOOL": "TRUE",
    "INT64": "-9223372036854775808",
    "FLOAT32": "CAST(0.1 AS FLOAT32)",
    "FLOAT64": "CAST('-inf' AS FLOAT64)",
    "NUMERIC": "NUMERIC '-99999999999999999999999999999.999999999'",
    "STRING(MAX)": r"""'=A1, "x"\r\n'""",
    "BYTES(MAX)": r"b'\xfb\x00'",
    "DATE": "DATE '0001-01-01'",
    "TIMESTAMP": "TIMESTAMP '9999-12-31 23:59:59.999999999+00'",
    "JSON": "JSON 'null'",
    "UUID": "NEW_UUID()",
}
EVERY_TYPE = ", ".join(f"C{at} {name}, A{at} ARRAY<{name}>" for at, name in enumerate(COLUMNS))


class Database:
    def __init__(self, universe, *ddl):
        self.endpoint, raw = universe.endpoints[0], Raw(universe.endpoints[0])
        self.session = raw.session(raw.create_database(*ddl))

    def arguments(self, command, *rest):
        return [command, self.session.database, *map(str, rest), "--endpoint", self.endpoint]

    def run(self, *arguments):
        return run_truespan(*self.arguments(*arguments))

    def rows(self, sql):
        return rows_of(self.session.sql(sql))


@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl"])
def test_every_type_comes_back_the_same(universe, tmp_path, name):
    ddl = f"CREATE TABLE {{}} (K INT64, G INT64 AS (K + 1) STORED, {EVERY_TYPE}) PRIMARY KEY (K, G)"
    database = Database(universe, ddl.format("T"), ddl.format("U"))
    names = ", ".join(f"C{at}, A{at}" for at in range(len(COLUMNS)))
    values = ", ".join(f"{value}, [{value}, NULL]" for value in COLUMNS.values())
    statements = [
        f"INSERT T (K, {names}) VALUES (1, {values})",
        """INSERT T (K, C3, C5, A5, C6, C9, A9) VALUES
           (2, 1e-320, '', [], b'', JSON '"s"', [JSON '{"a":-1.5}', JSON '"null"'])""",
        "INSERT T (K) VALUES (NULL)",
    ]
    transaction = database.session.begin()
    assert not database.session.batch(statements, transaction, seqno=1).status.message
    database.session.commit(transaction)
    assert "exported 3 rows of T" in database.run("export", "t", tmp_path / name).stderr
    assert "imported 3 rows" in database.run("import", "U", tmp_path / name).stderr
    copied, original = (database.session.sql(f"SELECT * FROM {each}").rows for each in "UT")
    assert copied == original
    assert [each.name for each in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"x,a", "column K: 'x' cannot be read as INT64"),
        (b"3000,long", "New value exceeds the maximum size limit for this column: T.V"),
        (b"3000,\x81", "it is in another encoding"),
    ],
)
def test_a_bad_row_is_named_with_what_was_committed_and_a_rerun_is_safe(
    universe, tmp_path, bad, cause
):
    database = Database(universe, "CREATE TABLE T (K INT64, V STRING(2)) PRIMARY KEY (K)")
    lines = [b"K,V", *(b"%d,a" % key for key in range(6_000))]
    (file := tmp_path / "rows.csv").write_bytes(b"\n".join([*lines[:3_001], bad, *lines[3_002:]]))
    failed = database.run("import", "T", file)
    assert failed.returncode == 3 and f"rows.csv: line 3002: {cause}" in failed.stderr
    assert "Every row up to line 3001 is committed: 3,000 in all." in failed.stderr
    assert database.rows("SELECT COUNT(*) FROM T WHERE K <= 3000") == [["3000"]]
    file.write_bytes(b"\n".join(lines))
    assert database.run("import", "T", file).returncode == 0
    assert database.rows("SELECT COUNT(*) FROM T") == [["6000"]]


def test_of_rows_with_one_key_the_last_wins(universe, tmp_path):
    database = Database(universe, "CREATE TABLE T (K NUMERIC, V INT64) PRIMARY KEY (K)")
    lines = (f"{line % 100}.{'0' * (line // 2_500 + 1)},{line}" for line in range(7_600))
    (file := tmp_path / "rows.csv").write_text("\n".join(["K,V", *lines]))
    assert database.run("import", "T", file).returncode == 0
    assert database.rows("SELECT V FROM T ORDER BY K") == [[str(v)] for v in range(7_500, 7_600)]


def test_a_local_time_that_came_twice_needs_a_flag(universe, tmp_path):
    database = Database(universe, "CREATE TABLE T (K TIMESTAMP) PRIMARY KEY (K)")
    (file := tmp_path / "rows.jsonl").write_text('{"K": "2026-10-25 02:30"}')
    arguments = "import", "T", file, "--time-zone", "Europe/Paris"
    refused = database.run(*arguments)
    assert refused.returncode == 3 and "--clock-change after" in refused.stderr
    assert database.run(*arguments, "--clock-change", "after").returncode == 0
    assert database.rows("SELECT K FROM T") == [["2026-10-25T01:30:00Z"]]


def test_mistakes_are_named_and_leave_an_earlier_export_alone(universe, tmp_path):
    database = Database(universe, "CREATE TABLE Items (K INT64) PRIMARY KEY (K)")
    (file := tmp_path / "kept.csv").write_text("kept")
    for arguments, text in [
        (("export", "Itmes", file), "did you mean Items?"),
        (("export", "Items", tmp_path / "no" / "a.csv"), "cannot write"),
        (("import", "Items", tmp_path / "a.xlsx"), "say --format"),
        (("import", "Items", file, "--time-zone", "Mars"), "Invalid time zone"),
        (("import", "Items", file, "--encoding", "utf-16"), "name that with --encoding"),
        (("import", "Items", file), "Nothing was committed."),
    ]:
        done = database.run(*arguments)
        assert done.returncode and text in done.stderr and "Traceback" not in done.stderr
    assert file.read_text() == "kept"


def test_an_export_in_parts_is_one_snapshot_in_key_order(universe, tmp_path):
    database = Database(universe, "CREATE TABLE T (K INT64, V STRING(MAX)) PRIMARY KEY (K DESC)")
    # Each part is of several messages.
    rows = [(key, f"é\r\n{key:1000}") for key in reversed(range(6_000))]
    database.session.apply(write("insert", *rows))
    for key in 2_000, 4_000:
        assert database.run("split", "T", key).returncode == 0
    expected = "".join(f'{key},"{value}"\n' for key, value in rows)
    others = [f"--endpoint={each}" for each in universe.endpoints[1:]]
    assert "6,000 rows" in database.run("export", "T", tmp_path / "a.csv", *others).stderr
    assert (tmp_path / "a.csv").read_bytes().decode() == f"K,V\n{expected}"

    def lines_of(part):
        parts.append(part)
        return (f'{key},"{value}"\n' for key, value in part)

    with Connection(universe.endpoints) as connection:
        target, parts = Target(connection, database.session.database, "T"), []
        database.session.apply(write("update", (0, "later"), (3_000, "later"), (5_999, "later")))
        sessions = [Session(connection, database.session.database)]
        text = Exporter(sessions, lines_of, tmp_path, id).text(target.shape, target.timestamp_ns, 2)
        assert "".join(text) == expected and len(parts) >= 3
    assert [each.name for each in tmp_path.iterdir()] == ["a.csv"]


def test_an_export_suits_where_it_goes(universe, tmp_path):
    database = Database(universe, TABLE)
    database.session.apply(write("insert", (1, "\x1b[2J")))
    database.run("export", "T", tmp_path / "all.tsv")
    with (tmp_path / "all.tsv").open("a") as file:
        adding = database.arguments("export", "T", "/dev/stdout", "--format=csv")
        subprocess.run([*TRUESPAN, *adding], stdout=file, timeout=60, check=True)
    assert (tmp_path / "all.tsv").read_text() == "K\tV\n1\t\x1b[2J\nK,V\n1,\x1b[2J\n"
    for arguments in ("export", "T", "-"), ("sql", "-e", "SELECT K, V FROM T"):
        shown = shown_at_a_terminal(database.arguments(*arguments, "--format=csv"))
        assert "1,\\x1b[2J" in shown and "\x1b" not in shown


def test_an_import_tells_how_much_of_its_file_is_committed(universe, tmp_path):
    database = Database(universe, TABLE)
    (file := tmp_path / "a.csv").write_text("K,V\n" + "".join(f"{k:4},a\n" for k in range(5_000)))
    assert re.search(r"importing: [\d,]+ rows, [1-5]\d%", database.run("import", "T", file).stderr)
    assert "5,000 rows, 100%" in shown_at_a_terminal(database.arguments("import", "T", file))


def shown_at_a_terminal(arguments):
    master, slave = pty.openpty()
    shown, variables = b"", os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*TRUESPAN, *arguments], stdout=slave, stderr=slave, env=variables):
        os.close(slave)
        with open(master, "rb", 0) as terminal, contextlib.suppress(OSError):  # At its end.
            while piece := terminal.read(4096):
                shown += piece
    return shown.decode()
