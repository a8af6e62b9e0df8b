import pytest

from tests.api.raw import Raw, rows_of
from tests.support.universe import run_truespan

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

    def run(self, command, table, file, *flags):
        where = self.session.database, table, file, "--endpoint", self.endpoint
        return run_truespan(command, *where, *flags)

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


def test_mistakes_are_named_and_leave_an_earlier_export_alone(universe, tmp_path):
    database = Database(universe, "CREATE TABLE Items (K INT64) PRIMARY KEY (K)")
    (file := tmp_path / "kept.csv").write_text("kept")
    for arguments, text in [
        (("export", "Itmes", file), "did you mean Items?"),
        (("export", "Items", tmp_path / "no" / "a.csv"), "cannot write"),
        (("import", "Items", tmp_path / "a.xlsx"), "say --format"),
        (("import", "Items", file, "--time-zone", "Mars"), "Invalid time zone"),
        (("import", "Items", file), "Nothing was committed."),
    ]:
        done = database.run(*arguments)
        assert done.returncode and text in done.stderr and "Traceback" not in done.stderr
    assert file.read_text() == "kept"
