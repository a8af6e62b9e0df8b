"""The id that a client holds for a read-write transaction."""

from typing import Self

import msgspec

from truespan.errors import InvalidArgument, check_format
from truespan.tablet.protocol import TRANSACTION_KEY_BYTES, Transaction

_VERSION = 1


class TransactionId(Transaction):
    """It names its gateway, so that a call on another connection finds it, and it has its age."""

    def encode(self) -> bytes:
        return bytes([_VERSION]) + msgspec.msgpack.encode(self)

    @classmethod
    def decode(cls, encoded: bytes) -> Self:
        if encoded:
            check_format("The transaction id", encoded[0], _VERSION)
        try:
            decoded = msgspec.msgpack.decode(encoded[1:], type=cls)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise InvalidArgument("Invalid transaction id") from None
        if len(decoded.key) != TRANSACTION_KEY_BYTES:
            raise InvalidArgument("Invalid transaction id")
        return decoded
