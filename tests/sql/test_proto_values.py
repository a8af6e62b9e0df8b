"""PROTO and ENUM values in expressions."""

import pytest
from google.protobuf import descriptor_pb2, type_pb2

from truespan.errors import InvalidArgument, OutOfRange
from truespan.schema import types
from truespan.schema.model import Schema
from truespan.sql.execute.expressions import compile_expression
from truespan.sql.functions.protos import Bundle
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import expression
from truespan.sql.parse.source import Source
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Scope

MESSAGE = types.proto_named("google.protobuf.Type")
ENUM = types.enum_named("google.protobuf.Syntax")
STORED = type_pb2.Type(name="n", oneofs=["a"], syntax="SYNTAX_PROTO3").SerializeToString()

CASES = {
    "@m.name": "n",
    "@m.oneofs": ["a"],
    "@m.edition": "",
    "@m.source_context": None,
    "@m.has_source_context": False,
    "@m.syntax = 'SYNTAX_PROTO3' AND @e = 1 AND @e > 'SYNTAX_PROTO2'": True,
    "CAST(@e AS STRING)": "SYNTAX_PROTO3",
    "CAST(CAST('SYNTAX_PROTO2' AS google.protobuf.Syntax) AS INT64)": 0,
    "CAST(@m AS BYTES)": STORED,
    "CAST(CAST('name: \"x\"' AS `google.protobuf.Type`) AS STRING)": 'name: "x"',
    "CAST(b'\\xff' AS google.protobuf.Type).name": OutOfRange,
    "CAST('NOPE' AS google.protobuf.Syntax)": OutOfRange,
    "@e = 'NOPE'": InvalidArgument,
    "@m = @m": InvalidArgument,
    "@m.nope": InvalidArgument,
    "CAST(1 AS google.protobuf.Field.Kind)": InvalidArgument,
}


@pytest.fixture(scope="module")
def bundle():
    files = descriptor_pb2.FileDescriptorSet()
    for file in (type_pb2.DESCRIPTOR, *type_pb2.DESCRIPTOR.dependencies):
        file.CopyToProto(files.file.add())
    return Bundle(Schema(proto_types=(MESSAGE, ENUM), proto_descriptors=files.SerializeToString()))


def evaluate(bundle, text):
    resolver = ExpressionResolver(source := Source(text), {"m": MESSAGE, "e": ENUM})
    resolver.bundle = bundle
    resolved = resolver.resolve(expression(Cursor(source)), Scope("A test"))
    return compile_expression(resolved)((), {"m": STORED, "e": 1})


@pytest.mark.parametrize(("text", "expected"), CASES.items())
def test_values(bundle, text, expected):
    if isinstance(expected, type):
        with pytest.raises(expected):
            evaluate(bundle, text)
    else:
        assert evaluate(bundle, text) == expected
