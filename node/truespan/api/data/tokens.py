"""The opaque bytes that clients hold: transaction ids, resume tokens and partition tokens."""

import hashlib
import secrets
import struct
import zlib
from typing import NamedTuple

from truespan.api.messages import Message
from truespan.errors import InvalidArgument, check_format
from truespan.storage.spans import Span
from truespan.transaction.identifier import TransactionId

_FORMAT = 1
_READ_ONLY, _READ_WRITE, _PARTITIONED_DML = range(3)
_ID_HEADER = struct.Struct(">BBI")
"""The format, the kind of transaction, and a checksum of its database's name."""
_TIMESTAMP = struct.Struct(">q")
_TOKEN_HEADER = struct.Struct(">B8sq")
"""The format, the fingerprint of the request that it is for, and a timestamp or a count."""
_NUMBER = struct.Struct(">I")

READ_WRITE_PREFIX = bytes([_FORMAT, _READ_WRITE])
PRECOMMIT_TOKEN = bytes([_FORMAT])
"""Clients expect one and send it back. It has nothing to carry: the gateway holds the state."""


def encode_transaction(database: str, transaction: TransactionId | int) -> bytes:
    """A read-only transaction is its timestamp."""
    checksum = zlib.crc32(database.encode())
    if isinstance(transaction, int):
        return _ID_HEADER.pack(_FORMAT, _READ_ONLY, checksum) + _TIMESTAMP.pack(transaction)
    return _ID_HEADER.pack(_FORMAT, _READ_WRITE, checksum) + transaction.encode()


def new_partitioned_dml(database: str) -> bytes:
    """Such a transaction has no state, so any server can run its statement, or resume it."""
    checksum = zlib.crc32(database.encode())
    return _ID_HEADER.pack(_FORMAT, _PARTITIONED_DML, checksum) + secrets.token_bytes(8)


def is_partitioned_dml(database: str, encoded: bytes) -> bool:
    return encoded.startswith(
        _ID_HEADER.pack(_FORMAT, _PARTITIONED_DML, zlib.crc32(database.encode()))
    )


def is_read_only(encoded: bytes) -> bool:
    return encoded.startswith(bytes([_FORMAT, _READ_ONLY]))


def decode_transaction(database: str, encoded: bytes) -> TransactionId | int:
    try:
        version, kind, checksum = _ID_HEADER.unpack_from(encoded)
        if checksum != zlib.crc32(database.encode()):
            raise InvalidArgument(f"The transaction id is not one of database {database}")
        check_format("The transaction id", version, _FORMAT)
        if kind == _PARTITIONED_DML:
            raise InvalidArgument(
                "A partitioned DML transaction can only run one UPDATE or DELETE, with ExecuteSql "
                "or ExecuteStreamingSql"
            )
        body = encoded[_ID_HEADER.size :]
        return TransactionId.decode(body) if kind == _READ_WRITE else _TIMESTAMP.unpack(body)[0]
    except struct.error:
        raise InvalidArgument("Invalid transaction id") from None


class Resume(NamedTuple):
    """A place in a result. Rows come in the same order whenever the same data is read."""

    anchor: int
    """Which data: a snapshot's timestamp, or how many changes a transaction had made."""
    position: bytes = b""
    """In the terms of whatever gives the rows. Empty at the start."""

    def encode(self, issued_for: bytes) -> bytes:
        return _seal(issued_for, self.anchor, self.position)

    @classmethod
    def of(cls, request: Message) -> "Resume | None":
        if not request.resume_token:
            return None
        return cls(*_unseal("resume_token", request.resume_token, resume_fingerprint(request)))


class Partition(NamedTuple):
    """A share of a read or a query: the stored keys that it keeps to."""

    timestamp_ns: int
    span: Span

    def encode(self, issued_for: bytes) -> bytes:
        start, end = self.span
        return _seal(issued_for, self.timestamp_ns, _NUMBER.pack(len(start)) + start + end)

    @classmethod
    def of(cls, request: Message) -> "Partition | None":
        if not (token := getattr(request, "partition_token", b"")):
            return None
        timestamp_ns, body = _unseal("partition_token", token, fingerprint(request))
        length, keys = int.from_bytes(body[: _NUMBER.size]), body[_NUMBER.size :]
        return cls(timestamp_ns, (keys[:length], keys[length:]))


def _seal(issued_for: bytes, number: int, body: bytes) -> bytes:
    token = _TOKEN_HEADER.pack(_FORMAT, issued_for, number) + body
    return token + _NUMBER.pack(zlib.crc32(token))


def _unseal(field: str, sealed: bytes, expected: bytes) -> tuple[int, bytes]:
    token, checksum = sealed[: -_NUMBER.size], sealed[-_NUMBER.size :]
    if len(token) >= _TOKEN_HEADER.size:
        check_format(f"The {field}", token[0], _FORMAT)
    if len(token) < _TOKEN_HEADER.size or checksum != _NUMBER.pack(zlib.crc32(token)):
        raise InvalidArgument(f"Invalid {field}")
    _, issued_for, number = _TOKEN_HEADER.unpack_from(token)
    if issued_for != expected:
        raise InvalidArgument(f"The {field} belongs to a different request")
    return number, token[_TOKEN_HEADER.size :]


def fingerprint(request: Message) -> bytes:
    """The same for every sending of a statement, whatever a client changes when it retries."""
    digest = hashlib.blake2b(digest_size=8)
    for field, value in request.ListFields():
        if field.name in ("sql", "table", "index", "columns", "limit"):
            digest.update(repr((field.name, value)).encode())
        elif field.name in ("params", "key_set") and value.ByteSize():
            digest.update(value.SerializeToString(deterministic=True))
        elif field.name == "statements":
            digest.update(b"".join(map(fingerprint, value)))
    return digest.digest()


def resume_fingerprint(request: Message) -> bytes:
    """Each partition of a statement is a stream of its own."""
    return hashlib.blake2b(fingerprint(request) + request.partition_token, digest_size=8).digest()
