"""The schemas that were last stored or used, so that their bytes need not be decoded again.

A change starts from what the last one stored, and the tables that it leaves alone keep all that
they have worked out about themselves.
"""

from truespan.schema.model import Schema

_CAPACITY = 64

_recent: dict[bytes, Schema] = {}


def encode_schema(schema: Schema) -> bytes:
    _remember(encoded := schema.encode(), schema)
    return encoded


def decode_schema(encoded: bytes) -> Schema:
    schema = _recent.pop(encoded) if encoded in _recent else Schema.decode(encoded)
    _remember(encoded, schema)
    return schema


def _remember(encoded: bytes, schema: Schema) -> None:
    _recent[encoded] = schema
    if len(_recent) > _CAPACITY:
        del _recent[next(iter(_recent))]
