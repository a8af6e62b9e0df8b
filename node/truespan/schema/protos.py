"""The protocol buffer types that a proto bundle is drawn from."""

import functools
import graphlib

from google.protobuf.descriptor import Descriptor, EnumDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from truespan.errors import InvalidArgument
from truespan.schema import types
from truespan.schema.model import Schema
from truespan.schema.types import Type


def descriptor(schema: Schema, name: str) -> Descriptor | EnumDescriptor | None:
    """None unless the type is in the bundle."""
    is_bundled = any(each.name == name for each in schema.proto_types)
    return _find(schema.proto_descriptors, name) if is_bundled else None


def find_type(descriptors: bytes, name: str) -> Type | None:
    if (found := _find(descriptors, name)) is None:
        return None
    return types.proto_named(name) if isinstance(found, Descriptor) else types.enum_named(name)


def merged(older: bytes, newer: bytes) -> bytes:
    """The files of both sets, with the newer of any that is in both."""
    if not older:
        return newer
    return FileDescriptorSet(file=(_files(older) | _files(newer)).values()).SerializeToString()


def _find(descriptors: bytes, name: str) -> Descriptor | EnumDescriptor | None:
    pool = _pool(descriptors)
    for find in (pool.FindMessageTypeByName, pool.FindEnumTypeByName):
        try:
            found: Descriptor | EnumDescriptor = find(name)
        except KeyError:
            continue
        return found
    return None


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
