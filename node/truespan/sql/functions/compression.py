"""Zstandard compression."""

import zstandard

from truespan.schema.types import BYTES, INT64, STRING
from truespan.sql.functions.signatures import Functions, Option, Signature, all_checked
from truespan.sql.functions.sizes import MAX_RESULT_BYTES, check_size
from truespan.sql.functions.strings import encoded

_ZSTD_LEVELS = range(-5, 23)
_ZSTD_DEFAULT_LIMIT = 1 << 30


def _compress(value: str | bytes, level: int) -> bytes:
    if level not in _ZSTD_LEVELS:
        raise ValueError(f"ZSTD compression level must be between -5 and 22, but was {level}")
    return zstandard.ZstdCompressor(level).compress(encoded(value))


def _decompress(value: bytes, size_limit: int) -> bytes:
    if size_limit <= 0:
        raise ValueError(f"ZSTD size limit must be positive, but was {size_limit}")
    limit = min(size_limit, MAX_RESULT_BYTES)
    decompressor = zstandard.ZstdDecompressor()
    try:
        # The first call believes a size that the frame declares, however large.
        check_size("ZSTD decompression", zstandard.frame_content_size(value), limit)
        return decompressor.decompress(value, max_output_size=limit, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise ValueError(f"ZSTD decompression failed: {error}") from None


_LEVEL = [Option("level", INT64, 3, may_be_positional=True)]
_LIMIT = [Option("size_limit", INT64, _ZSTD_DEFAULT_LIMIT, may_be_positional=True)]

FUNCTIONS: Functions = all_checked(
    {
        "ZSTD_COMPRESS": [
            Signature((text,), BYTES, _compress, options=_LEVEL) for text in (STRING, BYTES)
        ],
        "ZSTD_DECOMPRESS_TO_BYTES": [Signature((BYTES,), BYTES, _decompress, options=_LIMIT)],
        "ZSTD_DECOMPRESS_TO_STRING": [
            Signature((BYTES,), STRING, lambda *given: _decompress(*given).decode(), options=_LIMIT)
        ],
    }
)
