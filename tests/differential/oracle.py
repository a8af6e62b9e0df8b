"""GoogleSQL's reference evaluator, set to Spanner's dialect and speaking Truespan's types.

It calls the `zetasql` package's WebAssembly module directly. The package's own wrapper copies
memory a byte at a time, compiles the module at every start, and loses empty arrays and timestamps.
"""

import ctypes
import datetime
import functools
import importlib.resources
import re
import struct
import uuid
from decimal import Decimal
from typing import NamedTuple

import wasmtime
from zetasql.wasi import get_wasm_path
from zetasql.wasi._pb2.zetasql.local_service import local_service_pb2 as service
from zetasql.wasi._pb2.zetasql.proto.options_pb2 import LanguageOptionsProto
from zetasql.wasi._pb2.zetasql.public import options_pb2, type_pb2

from truespan.errors import InvalidArgument, OutOfRange, Unimplemented
from truespan.schema import values
from truespan.schema.intervals import Interval
from truespan.schema.types import Kind, Type, array_of, struct_of

FEATURES = """
    ADDITIONAL_STRING_FUNCTIONS ALIASES_FOR_STRING_AND_DATE_FUNCTIONS BARE_ARRAY_ACCESS
    DATE_ARITHMETICS DOT_PRODUCT ENABLE_FLOAT_DISTANCE_FUNCTIONS ENFORCE_CONDITIONAL_EVALUATION
    FOR_UPDATE FUNCTION_ARGUMENTS_WITH_DEFAULTS HAVING_IN_AGGREGATE INLINE_LAMBDA_ARGUMENT
    INTERVAL_TYPE IS_DISTINCT JSON_ARRAY_FUNCTIONS JSON_ARRAY_VALUE_EXTRACTION_FUNCTIONS
    JSON_CONSTRUCTOR_FUNCTIONS JSON_CONTAINS_FUNCTION JSON_KEYS_FUNCTION
    JSON_LAX_VALUE_EXTRACTION_FUNCTIONS JSON_MORE_VALUE_EXTRACTION_FUNCTIONS JSON_MUTATOR_FUNCTIONS
    JSON_STRICT_NUMBER_PARSING JSON_TYPE JSON_VALUE_EXTRACTION_FUNCTIONS LIMIT_IN_AGGREGATE
    NAMED_ARGUMENTS NULL_HANDLING_MODIFIER_IN_AGGREGATE NUMERIC_TYPE ORDER_BY_IN_AGGREGATE
    SAFE_FUNCTION_CALL SELECT_STAR_EXCEPT_REPLACE TABLESAMPLE TIMESTAMP_NANOS UUID_TYPE
    WITH_EXPRESSION
"""

_ERRORS = {3: InvalidArgument, 11: OutOfRange, 12: Unimplemented}
_RENAMED = {"FLOAT32": "FLOAT", "FLOAT64": "DOUBLE"}
_NAMES = {kind: _RENAMED.get(kind.name, kind.name) for kind in Kind}
_KINDS = {type_pb2.TypeKind.Value(f"TYPE_{name}"): kind for kind, name in _NAMES.items()}
_EPOCH = datetime.date(1970, 1, 1)
_INTERVAL = struct.Struct("<qiI")
"""Microseconds; days; then a sign bit, 18 bits of months, 3 unused, and 10 of nanoseconds."""


class OracleFailed(Exception):
    """The evaluator has no opinion: it met an internal error or a limit of its own."""


class Answer(NamedTuple):
    columns: list[tuple[str, Type]]
    rows: list[tuple]


class Oracle:
    """`tables` maps each name to its columns, as (name, type), and its rows."""

    def __init__(self, tables=None, more_features=()):
        self._language = LanguageOptionsProto(
            product_mode=options_pb2.PRODUCT_EXTERNAL,
            enabled_language_features=[
                f"FEATURE_{name}" for name in (*FEATURES.split(), *more_features)
            ],
        )
        self._catalog = request = service.RegisterCatalogRequest()
        request.simple_catalog.builtin_function_options.language_options.CopyFrom(self._language)
        for name, (columns, rows) in (tables or {}).items():
            table = request.simple_catalog.table.add(name=name)
            for column, type_ in columns:
                _write_type(table.column.add(name=column).type, type_)
            content = request.table_content[name].table_data
            content.SetInParent()
            for row in rows:
                cells = content.row.add().cell
                for (_, type_), value in zip(columns, row, strict=True):
                    _write_value(cells.add(), type_, value)
        self._start()

    def _start(self):
        self._evaluator = _Evaluator()
        response = self._evaluator.call("RegisterCatalog", self._catalog, service.RegisterResponse)
        self._catalog_id = response.registered_id

    def query(self, sql, parameters=None):
        """`parameters` maps each name to (type, value). Errors are raised as Truespan's."""
        request = service.EvaluateQueryRequest(sql=sql, registered_catalog_id=self._catalog_id)
        request.options.language_options.CopyFrom(self._language)
        request.options.default_timezone = values.DEFAULT_ZONE.key
        for name, (type_, value) in (parameters or {}).items():
            _write_type(request.options.query_parameters.add(name=name).type, type_)
            _write_value(request.params.add(name=name).value, type_, value)
        try:
            response = self._evaluator.call("EvaluateQuery", request, service.EvaluateQueryResponse)
        except (wasmtime.Trap, wasmtime.WasmtimeError) as error:
            self._start()
            raise OracleFailed(str(error)[:200]) from None
        columns = [(each.name, _read_type(each.type)) for each in response.prepared.columns]
        types = [type_ for _, type_ in columns]
        rows = response.content.table_data.row
        return Answer(columns, [tuple(map(_read_value, row.cell, types)) for row in rows])


def comparable(value):
    """Something that is equal only for the very same value: NaN is NaN, and a month no 30 days."""
    if isinstance(value, list | tuple):
        return (type(value).__name__, *map(comparable, value))
    if isinstance(value, float):
        return repr(value + 0.0)
    if isinstance(value, Interval):
        return repr(value)
    return value


@functools.cache
def _module():
    config = wasmtime.Config()
    config.shared_memory = True
    config.cache = True  # Compiling takes a quarter of a minute.
    engine = wasmtime.Engine(config)
    return engine, wasmtime.Module.from_file(engine, get_wasm_path())


class _Evaluator:
    def __init__(self):
        engine, module = _module()
        wasi = wasmtime.WasiConfig()
        zones = importlib.resources.files("tzdata") / "zoneinfo"
        wasi.preopen_dir(str(zones), "/usr/share/zoneinfo")
        self._store = wasmtime.Store(engine)
        self._store.set_wasi(wasi)
        linker = wasmtime.Linker(engine)
        linker.define_wasi()
        self._exports = linker.instantiate(self._store, module).exports(self._store)
        self._run("_initialize")

    def call(self, method, request, response_type):
        data = request.SerializeToString()
        size_at = self._run("wasm_malloc", 4 + len(data))
        ctypes.memmove(self._address(size_at + 4), data, len(data))
        found_at = self._run(f"ZetaSqlLocalService_{method}", size_at + 4, len(data), size_at)
        size = int.from_bytes(self._read(size_at, 4), "little")
        self._run("wasm_free", size_at)
        if not found_at:
            raise self._error()
        response = response_type.FromString(self._read(found_at, size))
        self._run("wasm_free", found_at)
        return response

    def _error(self):
        text = self._read(self._run("wasm_get_last_error"), self._run("wasm_get_last_error_size"))
        match = re.match(r"Code: (\d+), Message: (.*)", text.decode(errors="replace"), re.S)
        return _ERRORS.get(int(match[1]), OracleFailed)(match[2])

    def _run(self, name, *arguments):
        return self._exports[name](self._store, *arguments)

    def _read(self, start, size):
        return ctypes.string_at(self._address(start), size)

    def _address(self, offset):
        return ctypes.addressof(self._exports["memory"].data_ptr().contents) + offset % 2**32


def _write_type(message, type_):
    message.type_kind = f"TYPE_{_NAMES[type_.kind]}"
    if type_.element:
        _write_type(message.array_type.element_type, type_.element)
    elif type_.kind is Kind.STRUCT:
        message.struct_type.SetInParent()
        for name, field in type_.fields:
            _write_type(message.struct_type.field.add(field_name=name).field_type, field)


def _read_type(message):
    if (kind := _KINDS.get(message.type_kind)) is None:
        raise OracleFailed(f"Spanner has no {type_pb2.TypeKind.Name(message.type_kind)}")
    if kind is Kind.ARRAY:
        return array_of(_read_type(message.array_type.element_type))
    if kind is Kind.STRUCT:
        fields = message.struct_type.field
        return struct_of((each.field_name, _read_type(each.field_type)) for each in fields)
    return Type(kind)


def _write_value(message, type_, value):
    message.SetInParent()
    if value is None:
        return
    match type_.kind:
        case Kind.ARRAY:
            message.array_value.SetInParent()
            for each in value:
                _write_value(message.array_value.element.add(), type_.element, each)
        case Kind.STRUCT:
            message.struct_value.SetInParent()
            for (_, field), each in zip(type_.fields, value, strict=True):
                _write_value(message.struct_value.field.add(), field, each)
        case Kind.TIMESTAMP:
            message.timestamp_value.FromNanoseconds(value)
        case Kind.DATE:
            message.date_value = (value - _EPOCH).days
        case Kind.NUMERIC:
            billionths = int(values.EXACT.scaleb(value, 9))
            message.numeric_value = billionths.to_bytes(16, "little", signed=True)
        case Kind.UUID:
            message.uuid_value = value.bytes
        case Kind.INTERVAL:
            micros, nanos = divmod(value.nanos, 1000)
            rest = (value.months < 0) << 31 | abs(value.months) << 13 | nanos
            message.interval_value = _INTERVAL.pack(micros, value.days, rest)
        case kind:
            setattr(message, f"{_NAMES[kind].lower()}_value", value)


def _read_value(message, type_):
    if not (field := message.WhichOneof("value")):
        return None
    value = getattr(message, field)
    match type_.kind:
        case Kind.ARRAY:
            return [_read_value(each, type_.element) for each in value.element]
        case Kind.STRUCT:
            return tuple(map(_read_value, value.field, (each for _, each in type_.fields)))
        case Kind.TIMESTAMP:
            return value.seconds * values.SECOND_NS + value.nanos
        case Kind.DATE:
            return _EPOCH + datetime.timedelta(value)
        case Kind.NUMERIC:
            return values.EXACT.scaleb(Decimal(int.from_bytes(value, "little", signed=True)), -9)
        case Kind.UUID:
            return uuid.UUID(bytes=value)
        case Kind.INTERVAL:
            micros, days, rest = _INTERVAL.unpack(value.ljust(_INTERVAL.size, b"\0"))
            months = (rest >> 13 & 0x3FFFF) * (-1 if rest >> 31 else 1)
            return Interval(months, days, micros * 1000 + (rest & 0x3FF))
    return value
