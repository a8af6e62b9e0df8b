"""The opaque bytes that clients hold: transaction ids and resume tokens."""

import hashlib
import struct
import zlib
from typing import NamedTuple

from truespan.api.messages import Message
from truespan.errors import InvalidArgument, check_format
from truespan.transaction.identifier import TransactionId

_FORMAT = 1
_READ_ONLY, _READ_WRITE = range(2)
_ID_HEADER = struct.Struct(">BBI")
"""The format, the kind of transaction, and a checksum of its database's name."""
_TIMESTAMP = struct.Struct(">q")
_RESUME_TOKEN = struct.Struct(">B8sqQ")

PRECOMMIT_TOKEN = bytes([_FORMAT])
"""Clients expect one and send it back. It has nothing to carry: the gateway holds the state."""


def encode_transaction(database: str, transaction: TransactionId | int) -> bytes:
    """A read-only transaction is its timestamp."""
    checksum = zlib.crc32(database.encode())
    if isinstance(transaction, int):
        return _ID_HEADER.pack(_FORMAT, _READ_ONLY, checksum) + _TIMESTAMP.pack(transaction)
    return _ID_HEADER.pack(_FORMAT, _READ_WRITE, checksum) + transaction.encode()


def is_read_only(encoded: bytes) -> bool:
    return encoded.startswith(bytes([_FORMAT, _READ_ONLY]))


def decode_transaction(database: str, encoded: bytes) -> TransactionId | int:
    try:
        version, kind, checksum = _ID_HEADER.unpack_from(encoded)
        if checksum != zlib.crc32(database.encode()):
            raise InvalidArgument(f"The transaction id is not one of database {database}")
        check_format("The transaction id", version, _FORMAT)
        body = encoded[_ID_HEADER.size :]
        return TransactionId.decode(body) if kind == _READ_WRITE else _TIMESTAMP.unpack(body)[0]
    except struct.error:
        raise InvalidArgument("Invalid transaction id") from None


class Resume(NamedTuple):
    """A place in a result. Rows come in the same order whenever the same data is read."""

    anchor: int
    """Which data: a snapshot's timestamp, or how many changes a transaction had made."""
    position: int

    def encode(self, request: Message) -> bytes:
        return _RESUME_TOKEN.pack(_FORMAT, fingerprint(request), *self)

    @classmethod
    def of(cls, request: Message) -> "Resume | None":
        if not (token := request.resume_token):
            return None
        if len(token) >= _RESUME_TOKEN.size:
            check_format("The resume token", token[0], _FORMAT)
        if len(token) != _RESUME_TOKEN.size:
            raise InvalidArgument("Invalid resume_token")
        _, issued_for, anchor, position = _RESUME_TOKEN.unpack(token)
        if issued_for != fingerprint(request):
            raise InvalidArgument("The resume_token belongs to a different request")
        return cls(anchor, position)


def fingerprint(request: Message) -> bytes:
    """The same for every sending of a statement, whatever a client changes when it retries."""
    digest = hashlib.blake2b(digest_size=8)
    for field, value in request.ListFields():
        if field.name in ("sql", "table", "columns", "limit"):
            digest.update(repr((field.name, value)).encode())
        elif field.name in ("params", "key_set") and value.ByteSize():
            digest.update(value.SerializeToString(deterministic=True))
        elif field.name == "statements":
            digest.update(b"".join(map(fingerprint, value)))
    return digest.digest()
