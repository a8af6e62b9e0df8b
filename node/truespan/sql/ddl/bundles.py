"""The proto bundle: the message and enum types that columns may have."""

from collections.abc import Sequence

from msgspec.structs import replace

from truespan.errors import AlreadyExists, FailedPrecondition, InvalidArgument, NotFound
from truespan.schema import protos, types
from truespan.schema.model import Schema
from truespan.schema.types import Kind, Type
from truespan.sql.parse.syntax import ddl as syntax


def create(schema: Schema, create: syntax.CreateProtoBundle, descriptors: bytes) -> Schema:
    if schema.proto_types:
        raise AlreadyExists("The proto bundle already exists. Use ALTER PROTO BUNDLE.")
    if not create.types:
        raise InvalidArgument("A proto bundle must have at least one type.")
    _check_described(create.types, descriptors)
    return _with_bundle(schema, create.types, descriptors)


def alter(schema: Schema, alter: syntax.AlterProtoBundle, descriptors: bytes) -> Schema:
    bundled = _bundled(schema)
    for name in alter.inserted:
        if name in bundled:
            raise AlreadyExists(f"Type {name} is already in the proto bundle.")
    for name in (*alter.updated, *alter.deleted):
        if name not in bundled:
            raise NotFound(f"Type {name} is not in the proto bundle.")
    _check_described((*alter.inserted, *alter.updated), descriptors)
    kept = [name for name in (*bundled, *alter.inserted) if name not in alter.deleted]
    return _with_bundle(schema, kept, protos.merged(schema.proto_descriptors, descriptors))


def drop(schema: Schema) -> Schema:
    _bundled(schema)
    return _with_bundle(schema, (), b"")


def resolve(schema: Schema, written: Type) -> Type:
    """The parser cannot tell a message from an enum, or either from a misspelling."""
    if written.element:
        return types.array_of(resolve(schema, written.element))
    if written.kind is not Kind.PROTO:
        return written
    if found := next((each for each in schema.proto_types if each.name == written.name), None):
        return found
    raise (NotFound if "." in written.name else InvalidArgument)(f"Type not found: {written.name}")


def _bundled(schema: Schema) -> list[str]:
    if not schema.proto_types:
        raise FailedPrecondition("There is no proto bundle. Use CREATE PROTO BUNDLE.")
    return [each.name for each in schema.proto_types]


def _check_described(names: Sequence[str], descriptors: bytes) -> None:
    if names and not descriptors:
        raise InvalidArgument("The request must have proto_descriptors for the proto bundle.")
    for name in names:
        _described(descriptors, name)


def _described(descriptors: bytes, name: str) -> Type:
    if found := protos.find_type(descriptors, name):
        return found
    raise NotFound(f"Type {name} is not in proto_descriptors.")


def _with_bundle(schema: Schema, names: Sequence[str], descriptors: bytes) -> Schema:
    bundle = tuple(_described(descriptors, name) for name in sorted(set(names)))
    for table in schema.tables:
        for column in table.columns:
            if column.type.scalar.name and column.type.scalar not in bundle:
                raise FailedPrecondition(
                    f"Cannot remove type {column.type.scalar} from the proto bundle: column "
                    f"{table.name}.{column.name} has it."
                )
    return replace(schema, proto_types=bundle, proto_descriptors=descriptors if bundle else b"")
