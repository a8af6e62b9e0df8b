"""The `truespan` command's declarations, to look at without running anything."""

import os
from unittest import mock

from truespan.cli.commands.security import with_tls_flags
from truespan.cli.main import app


def _walk(name, command):
    yield name, command
    for word, child in getattr(command, "commands", {}).items():
        yield from _walk(f"{name} {word}", child)


COMMANDS = dict(_walk("truespan", with_tls_flags(app)))


def command_of(words):
    """The command that the first words name, and the words that are left."""
    name, rest = "truespan", list(words)
    while rest and f"{name} {rest[0]}" in COMMANDS:
        name += f" {rest.pop(0)}"
    return COMMANDS[name], rest


def parse(words):
    """Raises if the command line would be refused."""
    command, rest = command_of(words)
    assert not (hasattr(command, "commands") and rest and not rest[0].startswith("-")), words
    with mock.patch.dict(os.environ):
        command.make_context(command.name, rest)
