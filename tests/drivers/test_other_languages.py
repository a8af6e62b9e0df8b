"""The official Go, Java and Node clients, each given nothing but `SPANNER_EMULATOR_HOST`."""

import os
import subprocess
from pathlib import Path

HERE = Path(__file__).parent


def output_of(endpoint: str, *command: object) -> str:
    result = subprocess.run(
        list(map(str, command)),
        env=os.environ | {"SPANNER_EMULATOR_HOST": endpoint},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=150,
    )
    assert result.returncode == 0, result.stdout
    return result.stdout


def test_go(endpoint):
    written = (HERE / "go/music_test.go").read_text().count("\nfunc Test")
    assert output_of(endpoint, HERE / "go/music.test", "-test.v").count("--- PASS") == written


def test_java(endpoint):
    program = HERE / "java/Music.java"
    written = program.read_text().count("static void test")
    output = output_of(endpoint, "java", "-cp", HERE / "java/target/dependency/*", program)
    assert output.count("passed test") == written


def test_node(endpoint):
    program = HERE / "node/music.test.js"
    written = program.read_text().count("\ntest(")
    assert f"# pass {written}\n" in output_of(endpoint, "node", "--test-reporter=tap", program)
