import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from truespan.errors import NewerFormat
from truespan.placement.database import Database
from truespan.schema import documents, types, values
from truespan.schema.codecs import key_codec
from truespan.schema.layout import layout_of
from truespan.schema.model import FORMAT, Schema
from truespan.sql.ddl import apply_ddl

UNTIMED = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow])
TIMESTAMPS = st.integers(values.MIN_TIMESTAMP_NS, values.MAX_TIMESTAMP_NS)
NUMERICS = st.integers(1 - 10**38, 10**38 - 1).map(lambda each: values.EXACT.scaleb(each, -9))
VALUES = {
    "BOOL": st.booleans(),
    "INT64": st.integers(values.MIN_INT64, values.MAX_INT64),
    "FLOAT32": st.floats(width=32, allow_nan=False),
    "FLOAT64": st.floats(allow_nan=False),
    "NUMERIC": NUMERICS,
    "STRING": st.text(),
    "BYTES": st.binary(),
    "DATE": st.dates(),
    "TIMESTAMP": TIMESTAMPS,
    "UUID": st.uuids(),
}


@UNTIMED
@given(st.data(), st.sampled_from(list(VALUES)), st.booleans())
def test_keys_of_every_type_keep_order_and_round_trip(data, name, descending):
    codec = key_codec(types.SCALARS[name], descending)
    some = data.draw(st.lists(VALUES[name], unique=True, max_size=5))
    decoded = [codec.decode(key, 0)[0] for key in sorted(map(codec.encode, some))]
    assert decoded == sorted(some, reverse=descending)


@UNTIMED
@given(st.data(), st.sampled_from(list(VALUES)))
def test_cells_of_every_type_round_trip(data, name):
    type_ = f"{name}(MAX)" if name in ("STRING", "BYTES") else name
    schema = apply_ddl(
        Schema.empty(), f"CREATE TABLE T (V {type_}, A ARRAY<{type_}>) PRIMARY KEY ()"
    )
    table, nullable = schema.table("T"), st.none() | VALUES[name]
    layout = layout_of(Database.system(), schema, table)
    row = data.draw(st.tuples(nullable, st.none() | st.lists(nullable, max_size=3)))
    cells, _ = layout.encode_cells({c.id: v for c, v in zip(table.columns, row, strict=True)})
    assert layout.page_decoder(table.columns)([(layout.encode_key(()), cells)]) == [row]


@UNTIMED
@given(st.data(), st.sampled_from(["INT64", "STRING"]))
def test_a_page_gives_its_own_tables_keys_whatever_lies_among_them(data, name):
    key = f"K {name}{'(MAX)' * (name == 'STRING')}"
    schema = apply_ddl(Schema.empty(), f"CREATE TABLE T ({key}) PRIMARY KEY (K)")
    schema = apply_ddl(schema, f"CREATE TABLE C ({key}) PRIMARY KEY (K), INTERLEAVE IN PARENT T")
    parent, child = (layout_of(Database.system(), schema, table) for table in schema.tables)
    some = VALUES[name] | st.sampled_from(
        [None, *{"INT64": [0, 256], "STRING": ["", "\0", "a\0\1"]}[name]]
    )
    rows = data.draw(
        st.lists(st.tuples(st.sampled_from([parent, parent, child]), some), max_size=3)
    )
    page = [(layout.encode_key([value]), b"\x80") for layout, value in rows]
    for wanted in parent, child:
        decoded = wanted.page_decoder(wanted.table.columns)(page)
        assert decoded == [(value,) for layout, value in rows if layout is wanted]


@UNTIMED
@given(TIMESTAMPS, NUMERICS)
def test_text_forms_round_trip(timestamp_ns, numeric):
    assert values.parse_timestamp(values.format_timestamp(timestamp_ns)) == timestamp_ns
    assert values.parse_numeric(values.format_numeric(numeric)) == numeric


def test_json_is_normalized():
    assert documents.parse('{ "b": [1, null], "a": "é", "b": 2 }') == '{"a":"é","b":[1,null]}'


@pytest.mark.parametrize(
    "text", ["{", "NaN", "1e999", '"\\ud800"', "[" * 81 + "]" * 81, "[" * 99_999], ids=len
)
def test_bad_json_is_refused(text):
    with pytest.raises(ValueError):
        documents.parse(text)


def test_a_schema_from_a_later_release_is_refused():
    with pytest.raises(NewerFormat, match="upgrade Truespan"):
        Schema.decode(msgspec.msgpack.encode((FORMAT + 1, "anything at all")))


def test_a_schema_stored_in_the_first_format_is_still_read():
    column = {"id": 1, "name": "K", "type": {"kind": "INT64"}}
    table = {"id": 1, "name": "T", "columns": [column], "key": [{"column_id": 1}]}
    stored = (1, {"tables": [{**table, "next_column_id": 2}], "next_table_id": 2})
    expected = apply_ddl(Schema.empty(), "CREATE TABLE T (K INT64) PRIMARY KEY (K)")
    assert Schema.decode(msgspec.msgpack.encode(stored)) == expected
