"""The protocol buffer types that a proto bundle is drawn from."""

import contextlib
import functools
import graphlib

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from truespan.errors import InvalidArgument
from truespan.schema import types
from truespan.schema.types import Type


def find_type(descriptors: bytes, name: str) -> Type | None:
    pool = _pool(descriptors)
    with contextlib.suppress(KeyError):
        return types.proto_named(pool.FindMessageTypeByName(name).full_name)
    with contextlib.suppress(KeyError):
        return types.enum_named(pool.FindEnumTypeByName(name).full_name)
    return None


def merged(older: bytes, newer: bytes) -> bytes:
    """The files of both sets, with the newer of any that is in both."""
    if not older:
        return newer
    return FileDescriptorSet(file=(_files(older) | _files(newer)).values()).SerializeToString()


@functools.lru_cache(maxsize=32)
def _pool(descriptors: bytes) -> DescriptorPool:
    pool, files = DescriptorPool(), _files(descriptors)
    imports = {name: list(file.dependency) for name, file in files.items()}
    try:
        for name in graphlib.TopologicalSorter(imports).static_order():
            if name not in files:
                raise InvalidArgument(
                    f"proto_descriptors lacks {name}: run protoc with --include_imports"
                )
            pool.Add(files[name])
    except (TypeError, graphlib.CycleError) as error:
        raise InvalidArgument(f"proto_descriptors is not valid: {error}") from None
    return pool


def _files(descriptors: bytes) -> dict[str, FileDescriptorProto]:
    try:
        return {file.name: file for file in FileDescriptorSet.FromString(descriptors).file}
    except DecodeError:
        raise InvalidArgument("proto_descriptors is not a serialized FileDescriptorSet") from None
