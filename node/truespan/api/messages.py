"""The API's raw protobuf classes, taken from the official client's proto-plus wrappers."""

from typing import Any, TypeAlias

from google.cloud.spanner_admin_database_v1 import types as _database_types
from google.cloud.spanner_admin_instance_v1 import types as _instance_types
from google.cloud.spanner_v1 import types as _spanner_types
from google.longrunning import operations_pb2  # type: ignore[import-untyped]
from google.protobuf.empty_pb2 import Empty
from google.protobuf.timestamp_pb2 import Timestamp

from truespan.runtime.clock import SECOND_NS

__all__ = [
    "Empty",
    "Message",
    "database_pb",
    "instance_pb",
    "operations_pb",
    "spanner_pb",
    "timestamp",
]

Message: TypeAlias = Any
"""A raw protobuf message. Their classes are made at run time, so they have no static types."""


class _RawClasses:
    def __init__(self, wrappers: object) -> None:
        self._wrappers = wrappers

    def __getattr__(self, name: str) -> Any:
        raw = getattr(self._wrappers, name).pb()
        setattr(self, name, raw)
        return raw


spanner_pb = _RawClasses(_spanner_types)
database_pb = _RawClasses(_database_types)
instance_pb = _RawClasses(_instance_types)
operations_pb: Any = operations_pb2


def timestamp(timestamp_ns: int) -> Timestamp:
    seconds, nanos = divmod(timestamp_ns, SECOND_NS)
    return Timestamp(seconds=seconds, nanos=nanos)
