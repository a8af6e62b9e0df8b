"""Statements, and their places in a script."""

import re
from typing import NamedTuple

from truespan.shell.formats import CONTROLS

_PIECE = re.compile(
    r"""(?P<blank>\s+|(?:--|\#)[^\n]*|/\*.*?\*/)
    |(?P<end>;)
    |(?P<triple>'''|\"\"\")(?:\\.|(?!(?P=triple))[^\\])*+(?P=triple)
    |(?P<unclosed>(?:'''|\"\"\"|/\*).*)
    |(?P<quote>['"`])(?:\\.|(?!(?P=quote))[^\\\n])*+(?P=quote)
    |[^\s;'"`\#/-]+|.""",
    re.S | re.X,
)
PLACE = re.compile(r" ?\[at (\d+):(\d+)\].*", re.S)
_EXCERPT_REACH = 60


class Statement(NamedTuple):
    text: str
    line: int
    column: int
    is_ended: bool
    """By a semicolon."""

    def after(self, length: int) -> "Statement":
        before = self.text[:length]
        column = length - before.rfind("\n") if "\n" in before else self.column + length
        return Statement(self.text[length:], self.line + before.count("\n"), column, self.is_ended)

    def place_of(self, message: str) -> tuple[str, str, str]:
        """A server's error as its `line:column` in the script, its reason, and an excerpt."""
        lines, place = self.text.split("\n"), PLACE.search(message)
        if not place or not 0 < int(place[1]) <= len(lines):
            return f"{self.line}:{self.column}", message, ""
        down, across = int(place[1]) - 1, int(place[2]) - 1
        start = max(0, across - _EXCERPT_REACH)
        excerpt = CONTROLS.sub(" ", lines[down][start : across + _EXCERPT_REACH])
        where = f"{self.line + down}:{across + (1 if down else self.column)}"
        return where, message[: place.start()], f"  {excerpt}\n  {' ' * (across - start)}^"


def split(text: str) -> list[Statement]:
    """At the semicolons that are in no string or comment. Mistakes are left to the server."""
    statements: list[Statement] = []
    start, line, counted = None, 1, 0

    def add(start: int, end: int, is_ended: bool) -> None:
        nonlocal line, counted
        line, counted = line + text.count("\n", counted, start), start
        statements.append(
            Statement(text[start:end], line, start - text.rfind("\n", 0, start), is_ended)
        )

    last_end = 0
    for piece in _PIECE.finditer(text):
        if piece["end"] and start is not None:
            add(start, last_end, True)
            start = None
        elif not (piece["end"] or piece["blank"]):
            start, last_end = piece.start() if start is None else start, piece.end()
    if start is not None:
        add(start, last_end, False)
    return statements
