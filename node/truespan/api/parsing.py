"""A request's bytes into its message, without holding the event loop.

Protobuf's parser keeps the interpreter to itself, for seconds on a commit of many small values. But
parsing two byte strings into one message is the same as parsing them joined, so a large request is
fed in at the boundaries of its fields, and a large field is opened and treated alike.
"""

import asyncio
from typing import Any

from google.protobuf.message import DecodeError

from truespan.api.messages import Message
from truespan.errors import InvalidArgument

MAX_REQUEST_BYTES = 10 << 20
"""Spanner's limit for a request that carries no mutations."""

_WITH_MUTATIONS = ("CommitRequest", "BatchWriteRequest", "BeginTransactionRequest")
_SLICE_BYTES = 1 << 20
_FIELDS_PER_TURN = 10_000
_MAX_DEPTH = 16
_VARINT, _LENGTH_DELIMITED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}


async def parse(message_class: Any, payload: bytes) -> Message:
    if len(payload) <= _SLICE_BYTES:
        return parse_at_once(message_class, payload)
    if message_class.__name__ not in _WITH_MUTATIONS:
        _check_size(payload)
    try:
        await _merge(message := message_class(), memoryview(payload), 0)
    except DecodeError:
        raise _malformed(message_class) from None
    return message


def parse_at_once(message_class: Any, payload: bytes) -> Message:
    """For a request that is no commit, and so is small enough."""
    _check_size(payload)
    try:
        return message_class.FromString(payload)
    except DecodeError:
        raise _malformed(message_class) from None


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_REQUEST_BYTES:
        raise InvalidArgument(
            f"The request has {len(payload)} bytes; the limit for one that is not a commit is "
            f"{MAX_REQUEST_BYTES >> 20} MiB"
        )


def _malformed(message_class: Any) -> InvalidArgument:
    return InvalidArgument(f"The request is not a valid {message_class.__name__}")


async def _merge(message: Message, data: memoryview, depth: int) -> None:
    merged = at = fields = 0
    while at < len(data):
        number, body_at, end = _field_at(data, at)
        if end - body_at > _SLICE_BYTES and depth < _MAX_DEPTH and _can_open(message, number):
            message.MergeFromString(data[merged:at])
            await _merge(_open(message, number), data[body_at:end], depth + 1)
            merged = end
        at, fields = end, fields + 1
        if at - merged > _SLICE_BYTES or fields == _FIELDS_PER_TURN:
            message.MergeFromString(data[merged:at])
            merged, fields = at, 0
            await asyncio.sleep(0)
    message.MergeFromString(data[merged:])


def _can_open(message: Message, number: int) -> bool:
    field = message.DESCRIPTOR.fields_by_number.get(number)
    return bool(field and field.message_type and not field.message_type.GetOptions().map_entry)


def _open(message: Message, number: int) -> Message:
    field = message.DESCRIPTOR.fields_by_number[number]
    if field.is_repeated:
        return getattr(message, field.name).add()
    (inner := getattr(message, field.name)).SetInParent()
    return inner


def _field_at(data: memoryview, at: int) -> tuple[int, int, int]:
    """The field's number, and where its body starts and ends."""
    tag, start = _varint(data, at)
    if (wire_type := tag & 7) == _LENGTH_DELIMITED:
        length, start = _varint(data, start)
        end = start + length
    elif wire_type == _VARINT:
        _, end = _varint(data, start)
    elif wire_type in _FIXED_BYTES:
        end = start + _FIXED_BYTES[wire_type]
    else:
        raise DecodeError
    if end > len(data):
        raise DecodeError
    return tag >> 3, start, end


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise DecodeError
