"""`truespan sql`: where statements come from, and what a failure leads to."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from truespan.api import names
from truespan.client.connection import Connection, database_path
from truespan.client.database import Client
from truespan.errors import Aborted, InvalidArgument, OutcomeUnknown, TruespanError, Unavailable
from truespan.shell.formats import printable
from truespan.shell.output import Output
from truespan.shell.script import Statement, split
from truespan.shell.statements import Runner, bound_of
from truespan.spec.text import decode

NO_ANSWER, REFUSED, ABORTED, OUTCOME_UNKNOWN, INTERRUPTED, PIPE_CLOSED = 1, 3, 4, 5, 130, 141

_STATUSES = {Unavailable: NO_ANSWER, Aborted: ABORTED, OutcomeUnknown: OUTCOME_UNKNOWN}
_PATIENCE_S = 30
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")

Script = tuple[str, str]
"""Where it is from, and its text."""


def read_scripts(
    given: Sequence[str], file: Path | None, encoding: str | None
) -> list[Script] | None:
    """None if a person is to type them."""
    if given:
        return [("-e", decode(os.fsencode(each), "-e", "utf-8")) for each in given]
    if file is not None and str(file) != "-":
        return [(str(file), decode(file.read_bytes(), str(file), encoding))]
    if file is None and sys.stdin.isatty():
        return None
    return [("stdin", decode(sys.stdin.buffer.read(), "stdin", encoding))]


def run_sql(
    endpoints: Sequence[str],
    database: str,
    scripts: list[Script] | None,
    output: Output,
    staleness: str,
) -> int:
    """The exit status."""
    with Connection(endpoints, _PATIENCE_S) as connection:
        client = Client(connection, database_path(database))
        runner = Runner(client, output, bound_of(staleness))
        try:
            return _converse(client, runner) if scripts is None else _follow(scripts, runner)
        except OSError as error:
            # What is still buffered would fail again as the interpreter exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):  # As after `| head`.
                return PIPE_CLOSED
            raise TruespanError(f"cannot write the output: {error.strerror}") from None
        finally:
            runner.close()


def _follow(scripts: list[Script], runner: Runner) -> int:
    for origin, text in scripts:
        if status := _run(split(text), runner, origin):
            return status
    if runner.transaction is not None:
        print("error: the script ends inside a transaction, which needs COMMIT", file=sys.stderr)
        return REFUSED
    return 0


def _converse(client: Client, runner: Runner) -> int:
    from truespan.shell.prompt import typed_statements

    name = names.last_part(client.database)
    print("End a statement with a semicolon. Type help for the shell's own.")
    for entry in typed_statements(client, lambda: f"{name}{'*' if runner.transaction else ''}> "):
        _run(entry, runner, "")
    return 0


def _run(statements: list[Statement], runner: Runner, origin: str) -> int:
    """Stops at the first that fails."""
    try:
        for statement in statements:
            if _NOT_TEXT.search(statement.text):
                runner.running = statement
                raise InvalidArgument("the statement holds bytes that are not text")
            runner.run(statement)
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("\ncancelled; a commit or a schema change that had begun goes on", file=sys.stderr)
        return INTERRUPTED
    except TruespanError as error:
        assert runner.running is not None
        place, reason, excerpt = runner.running.place_of(str(error))
        where = f"{origin}:{place}: " if origin else ""
        sys.stdout.flush()
        print(
            *filter(None, [printable(f"error: {where}{reason}"), excerpt]),
            sep="\n",
            file=sys.stderr,
        )
        return _STATUSES.get(type(error), REFUSED)
    return 0
