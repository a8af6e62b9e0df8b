"""The packer's bytes are what protobuf itself would make."""

from hypothesis import given
from hypothesis import strategies as st

from tests.schema.test_encodings import UNTIMED, VALUES
from truespan.api.encoding.packing import packer_for
from truespan.api.encoding.values import append_values, encoder
from truespan.api.messages import spanner_pb
from truespan.schema import types

LONG_TEXT = st.sampled_from([125, 126, 127, 128, 5_000, 16_384]).map(lambda size: "𝄞" + "x" * size)
CELLS = VALUES | {"STRING": st.text() | LONG_TEXT, "FLOAT64": st.floats()}


@UNTIMED
@given(st.data(), st.lists(st.sampled_from(list(CELLS)), min_size=1, max_size=4))
def test_packed_rows_are_the_same_as_rows_added_one_by_one(data, names):
    row = st.tuples(*[CELLS[name] | st.none() for name in names])
    rows = data.draw(st.lists(row, min_size=1, max_size=4))
    columns = tuple(("", types.SCALARS[name]) for name in names)
    whole, part = spanner_pb.ResultSet(), spanner_pb.PartialResultSet()
    for each in rows:
        cells = zip(columns, each, strict=True)
        plain = [None if value is None else encoder(type_)(value) for (_, type_), value in cells]
        append_values(whole.rows.add().values, plain)
        append_values(part.values, plain)
    packer = packer_for(columns)
    assert packer.as_rows(rows) == whole.SerializeToString()
    assert packer.as_values(rows) == part.SerializeToString()
    assert whole.ByteSize() <= 4 * packer.rough_bytes(rows)
