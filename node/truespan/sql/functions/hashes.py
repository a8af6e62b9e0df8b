"""Hashes of strings and bytes."""

import hashlib

import farmhash

from truespan.schema.types import BYTES, INT64
from truespan.sql.functions.signatures import Functions, Signature
from truespan.sql.functions.strings import TEXT, encoded, of_text


def _hashing(algorithm: str) -> list[Signature]:
    def digest(value: str | bytes) -> bytes:
        return hashlib.new(algorithm, encoded(value), usedforsecurity=False).digest()

    return of_text((TEXT,), BYTES, digest)


def _fingerprint(value: str | bytes) -> int:
    return int.from_bytes(farmhash.fingerprint64(encoded(value)).to_bytes(8), signed=True)


FUNCTIONS: Functions = {
    **{name: _hashing(name.lower()) for name in ("MD5", "SHA1", "SHA256", "SHA512")},
    "FARM_FINGERPRINT": of_text((TEXT,), INT64, _fingerprint),
}
