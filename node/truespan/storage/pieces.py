"""Long values, stored in pieces: the first under the key, and each other under key and offset(4).

A store never splits a value across its blocks, and a block too large to cache is read again by
every seek that passes near it.
"""

from collections.abc import Iterator
from itertools import groupby

from truespan.runtime.disk import Batch, Pair
from truespan.storage.spans import with_prefix

PIECE_BYTES = 256 << 10


def put(batch: Batch, key: bytes, value: bytes) -> None:
    """The key must be free, and of the same length as its neighbours."""
    batch.put(key, value[:PIECE_BYTES])
    for offset in range(PIECE_BYTES, len(value), PIECE_BYTES):
        batch.put(key + offset.to_bytes(4), value[offset : offset + PIECE_BYTES])


def is_long(value: bytes) -> bool:
    return len(value) > PIECE_BYTES


def delete(batch: Batch, key: bytes, was_long: bool) -> None:
    if was_long:
        batch.delete_range(*with_prefix(key))
    else:
        batch.delete(key)  # Far cheaper for later reads than a range is.


def joined(pairs: Iterator[Pair], key_length: int) -> Iterator[Pair]:
    values = groupby(pairs, lambda pair: pair[0][:key_length])
    return ((key, b"".join([piece for _, piece in pieces])) for key, pieces in values)
