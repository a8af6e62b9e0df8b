"""The samples that start something of their own."""

import os
import re

import yaml

from tests.support.commands import COMMANDS
from tests.support.manual import ROOT, sample, swapped
from tests.support.universe import eventually, http_get
from truespan.spec.manifests import load_manifests


def test_the_readmes_first_screen(terminal):
    terminal.environment["PATH"] = os.pathsep.join(
        each for each in os.get_exec_path() if not os.path.exists(f"{each}/truespan")
    )
    (scratch := terminal.folder / "tmp").mkdir()
    terminal.environment["TMPDIR"] = str(scratch)
    first = swapped(sample("README", "make install"), "truespan demo", "truespan demo --pause 2")
    with terminal.serving(first) as said:
        assert len(re.findall(r"kill -9 of (\S+),.*\n(?!\1)\S+ has taken over", said)) == 2
        assert "what they were before either kill" in said and "\nPASSED" in said
        assert list(scratch.iterdir()) == []
        assert "hello" in terminal.run(sample("README", "SPANNER_EMULATOR_HOST"))
        assert "<title>Truespan" in http_get(re.search(r"Console +http://(.*)/", said)[1], "/")[1]
        advised = re.search(r"Status +(.*)", said)[1]
        assert "3 of 3" in terminal.run(f". .venv/bin/activate; {advised}")


def test_starting_with_a_schema(terminal):
    up = sample("local", "--ddl schema.sql")
    tables = (f"CREATE TABLE {name} (Id INT64) PRIMARY KEY (Id);\n" for name in ("Singers", "B"))
    terminal.write("schema.sql", schema := "".join(tables))
    with terminal.serving(up):
        assert "Singers" in terminal.run('truespan sql shop -e "SHOW TABLES"')
    terminal.write("schema.sql", schema + "\n" * 11 + "CREATE INDEX I ON Singer (Id);")
    assert terminal.run(up, status=1).endswith(sample("local", "error: "))


def test_a_universe_started_by_hand(terminal):
    terminal.write("settings.json", sample("local", '"seeds"'))
    timeslave, spanserver = (
        COMMANDS[f"truespan {name}"].help.partition("\b")[2] for name in ("timeslave", "spanserver")
    )
    with terminal.serving(timeslave, "publishing"), terminal.serving(spanserver, "takes clients"):
        eventually(lambda: http_get("127.0.0.1:15080", "/readyz")[0] == 200, "it to be ready")


def test_certificates_without_kubernetes(terminal):
    with terminal.serving(sample("security", "certificate authority ca")):
        assert terminal.run("truespan status --tls-dir shop").startswith("ready")
        assert "--tls-dir" in terminal.run("truespan status", status=1)


def test_the_fixture_gives_each_test_a_fresh_database(terminal):
    (project := terminal.folder / "project").mkdir()
    (project / "pytest.ini").touch()
    for name in "first", "second":
        (project / f"test_{name}.py").write_text(sample("connecting", "truespan_database"))
    assert "2 passed" in terminal.run("cd project; TRUESPAN_TLS_DIR=of-another-universe pytest -q")


def test_completion(terminal):
    script = f"{sample('cli', 'completion bash')}complete -p truespan"
    assert "-F _truespan_completion" in terminal.run(script)


def test_the_pieces_of_manifests(tmp_path):
    def spec_with(piece):
        universe, *zones = yaml.safe_load_all((ROOT / "examples/placements.yaml").read_text())
        (path := tmp_path / "universe.yaml").write_text(
            yaml.safe_dump_all([universe | yaml.safe_load(piece), *zones])
        )
        return load_manifests(path)[0].spec

    assert len(spec_with(sample("clocks", "source: Masters")).time.masters) == 3
    example = load_manifests(ROOT / "examples/placements.yaml")[0].spec
    assert spec_with(sample("placement", "assignments:")) == example


def test_the_commands_for_longer_runs(terminal):
    queries = swapped(sample("sql", "TRUESPAN_QUERY_SEEDS"), "0:20000", "0:2")
    times = swapped(sample("truetime", "TRUESPAN_TIME_SEEDS"), "2000", "2")
    assert " passed" in terminal.run(queries) and " passed" in terminal.run(times)
    terminal.run(swapped(sample("architecture", "make simulate"), "SEEDS=1000", "SEEDS=2"))
