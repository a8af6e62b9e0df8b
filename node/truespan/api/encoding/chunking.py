"""Cuts a value that is too large for one message into pieces that a client joins again.

A client joins two strings end to end. It joins two lists by joining the last element of one with
the first of the next, if they are strings or lists. So where a cut falls between such elements, the
second piece starts with an empty one for the join to consume. Without it, the INT64 array `[1, 2]`
would arrive as `[12]`.
"""

from typing import TypeAlias

Plain: TypeAlias = "str | float | bool | list[Plain] | None"
"""What a `google.protobuf.Value` holds."""

_FRAMING_BYTES = 11
"""At least the tags and lengths around any value, or the whole of a number."""
_SHORTEST_CUT = 64
"""Shorter strings stay whole: not every client can join the halves of `NaN` or of a date."""


def size_of(value: Plain) -> int:
    """A little more than the value takes in a message."""
    if type(value) is str:
        return _FRAMING_BYTES + (len(value) if value.isascii() else len(value.encode()))
    if type(value) is list:
        return _FRAMING_BYTES + sum(map(size_of, value))
    return _FRAMING_BYTES


def cut(value: Plain, room: int) -> "tuple[Plain, Plain | None]":
    """A first piece of about `room` bytes, and the rest, which is None if there was no cut."""
    if isinstance(value, str):
        room = max(room, _SHORTEST_CUT)
        head = value[:room].encode()[:room].decode(errors="ignore")  # Never inside a character.
        return head, value[len(head) :] or None
    if not isinstance(value, list):
        return value, None
    for index, element in enumerate(value):
        size = size_of(element)
        # The Python client drops an empty string that follows a number across a cut.
        if size > room and not (type(element) is float and value[index + 1 : index + 2] == [""]):
            first, rest = cut(element, room)
            following = value[index + 1 :]
            if rest is not None:
                following.insert(0, rest)
            elif following and isinstance(first, str | list):
                following.insert(0, type(first)())
            return [*value[:index], first], following or None
        room -= size
    return value, None
