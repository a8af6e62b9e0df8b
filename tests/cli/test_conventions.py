"""What holds of every command: help, examples, the endpoint's variable and completion."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import COMMANDS, parse
from tests.support.universe import free_ports, refusal, run_truespan

SCRIPTS = Path(sys.executable).parent


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "truespan certificate"])
def test_a_command_has_examples_that_parse_and_help_for_each_flag(name):
    command = COMMANDS[name]
    examples = command.help.partition("\b")[2].replace("\\\n", "").strip().splitlines()
    assert any(name in example for example in examples)
    for example in (each for each in examples if each.startswith("truespan")):
        parse(shlex.split(example.split(" | ")[0].split(" > ")[0])[1:])
    assert [each.name for each in command.params if not each.help] == []


def test_a_flag_means_the_same_in_every_command():
    meanings = {}
    for command in COMMANDS.values():
        for option in command.params:
            meanings.setdefault(option.opts[0], set()).add((option.multiple, option.envvar))
    assert {flag for flag, kinds in meanings.items() if len(kinds) > 1} == set()


@pytest.mark.parametrize("separator", [",", " ", ", "])
def test_the_variable_lists_endpoints_and_the_flag_overrides_it(universe, monkeypatch, separator):
    dead = f"127.0.0.1:{free_ports()}"
    monkeypatch.setenv("TRUESPAN_ENDPOINT", separator.join([dead, universe.endpoints[1]]))
    assert "zone-b-0" in run_truespan("time").stdout.splitlines()[0]
    if separator == ",":
        assert run_truespan("time", f"--endpoint={dead}, {universe.endpoints[1]}").returncode == 0
        assert dead in refusal("time", "--endpoint", dead, "switchover")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ex", "export"),
        ("time sw", "switchover"),
        ("up --z", "--zones"),
        ("sql a --format j", "json"),
    ],
)
def test_bash_completes(typed, offered):
    script = f"""
        eval "$(truespan completion bash)"
        COMP_WORDS=(truespan {typed}) COMP_CWORD={len(typed.split())}
        $(complete -p truespan | grep -o '_\\w*') truespan
        echo "${{COMPREPLY[@]}}"
    """
    environment = os.environ | {"PATH": f"{SCRIPTS}:{os.environ['PATH']}"}
    assert subprocess.check_output(["bash", "-c", script], env=environment).split() == [
        offered.encode()
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("status", "kubectl is not on the PATH"),
        ("status --role root", "invalid choice: 'root'"),
        ("status --endpoint=x:1", "to give --endpoint, use truespan itself"),
        ("--plain-text sql shop", "to give --plain-text, use truespan itself"),
        ("--tls-server-name x sql shop", "is not one of the commands"),
        ("statsu", "is not one of the commands"),
    ],
)
def test_the_plugins_mistakes_get_one_line(arguments, cause):
    command = [SCRIPTS / "kubectl-truespan", *arguments.split()]
    done = subprocess.run(command, env={"PATH": str(SCRIPTS)}, capture_output=True, text=True)
    assert done.returncode in (1, 2) and done.stderr.count("\n") == 1
    assert done.stderr.startswith("error: ") and cause in done.stderr
