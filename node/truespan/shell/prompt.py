"""Statements as a person types them, with history and completion."""

import contextlib
import os
import readline
from collections.abc import Callable, Iterator
from pathlib import Path

from truespan.client.database import Client
from truespan.errors import TruespanError
from truespan.shell.script import Statement, split
from truespan.sql.parse.lexer import RESERVED

HELP = """\
Queries, DML and DDL end in a semicolon. So do these:
  BEGIN [READ ONLY], COMMIT, ROLLBACK
  SET READ_ONLY_STALENESS = 'STRONG' | '10s' | 'MAX_STALENESS 10s' | '2030-01-02T03:04:05Z'
  EXPLAIN [ANALYZE] statement
  SHOW TABLES, SHOW DDL
Tab completes, Ctrl-C cancels, and Ctrl-D or exit leaves."""

_HISTORY_ENTRIES = 2_000
_WORDS = """ALTER ANALYZE BEGIN COMMIT DATABASE DELETE DROP EXPLAIN INDEX INSERT INTERLEAVE PARENT
    PRIMARY READ_ONLY_STALENESS ROLLBACK SHOW TABLE TABLES UPDATE VALUES"""
_NAMES = """SELECT DISTINCT name
    FROM INFORMATION_SCHEMA.COLUMNS, UNNEST([TABLE_NAME, COLUMN_NAME]) name
    WHERE TABLE_SCHEMA NOT IN ('INFORMATION_SCHEMA', 'SPANNER_SYS')"""


def typed_statements(client: Client, prompt: Callable[[], str]) -> Iterator[list[Statement]]:
    """Those of each entry, which ends with a line that ends a statement."""
    with _history():
        _complete_with(client)
        while True:
            try:
                entry = _read_entry(prompt())
            except KeyboardInterrupt:
                print()
                continue
            except EOFError:
                print()
                return
            if (word := _bare(entry)) in ("exit", "quit"):
                return
            if word == "help":
                print(HELP)
            elif statements := split(entry):
                readline.add_history(entry)
                yield statements


def _bare(entry: str) -> str:
    return entry.strip().rstrip(";").lower()


def _read_entry(prompt: str) -> str:
    entry = input(prompt)
    while _bare(entry) not in ("exit", "quit", "help") and not all(
        s.is_ended for s in split(entry)
    ):
        entry += "\n" + input("...> ".rjust(len(prompt)))
    return entry


def _complete_with(client: Client) -> None:
    matches: list[str] = []

    def complete(start: str, number: int) -> str | None:
        if not number:
            words = {*RESERVED, *_WORDS.split()}
            with contextlib.suppress(TruespanError):  # The database may not be there yet.
                words.update(name for [name] in client.execute(_NAMES, {}).rows)
            matches[:] = sorted(each for each in words if each.lower().startswith(start.lower()))
        return matches[number] if number < len(matches) else None

    readline.set_completer(complete)
    readline.set_completer_delims(" \t\n(),.;=<>!+-*/`'\"")
    is_libedit = "libedit" in (readline.__doc__ or "")
    readline.parse_and_bind("bind ^I rl_complete" if is_libedit else "tab: complete")
    if not is_libedit:
        readline.parse_and_bind("set completion-ignore-case on")


@contextlib.contextmanager
def _history() -> Iterator[None]:
    """An entry may have several lines, so in the file each ends in a NUL."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    file = Path(state, "truespan", "history")

    def stored() -> list[str]:
        with contextlib.suppress(OSError):
            return file.read_text("utf-8", "replace").split("\0")[:-1]
        return []

    readline.set_auto_history(False)
    for entry in stored():
        readline.add_history(entry)
    first = readline.get_current_history_length() + 1
    try:
        yield
    finally:
        new = map(
            readline.get_history_item, range(first, readline.get_current_history_length() + 1)
        )
        entries = [*stored(), *new][-_HISTORY_ENTRIES:]
        with contextlib.suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch(0o600)  # Statements hold data.
            file.write_text("".join(f"{each}\0" for each in entries), "utf-8", "replace")
