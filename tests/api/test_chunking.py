"""Whatever is cut, the official client's own merging must put back together."""

import asyncio
import math
from unittest import mock

from google.cloud.spanner_v1 import PartialResultSet
from google.cloud.spanner_v1.streamed import StreamedResultSet
from hypothesis import given, settings
from hypothesis import strategies as st

from truespan.api.data.tokens import Resume
from truespan.api.encoding import results
from truespan.api.messages import spanner_pb
from truespan.schema.types import BOOL, FLOAT64, INT64, STRING, array_of

_SCALARS = {
    INT64: st.integers(-(2**63), 2**63 - 1),
    STRING: st.builds(str.__mul__, st.text("aé😀", max_size=3), st.integers(0, 150)),
    FLOAT64: st.sampled_from([0.5, math.inf, -math.inf]),
    BOOL: st.booleans(),
}
_VALUES = _SCALARS | {
    array_of(t): st.lists(st.none() | v, max_size=30) for t, v in _SCALARS.items()
}


@st.composite
def tables(draw):
    types = draw(st.lists(st.sampled_from(list(_VALUES)), min_size=1, max_size=4))
    return types, draw(st.lists(st.tuples(*(st.none() | _VALUES[t] for t in types)), max_size=5))


def stream(types, rows, token=b""):
    async def collect():
        request = spanner_pb.ReadRequest(resume_token=token)
        source = results.RowsAtHand(rows, (Resume.of(request) or Resume(0)).position)
        result = results.Result([("", type_) for type_ in types], source)
        return [message async for message in results.in_parts(result, request, 0)]

    return asyncio.run(collect())


def merged(messages):
    wrapped = (PartialResultSet.deserialize(message.SerializeToString()) for message in messages)
    return [tuple(row) for row in StreamedResultSet(wrapped)]


@given(tables(), st.integers(40, 300) | st.integers(300, 2_000))
@settings(deadline=None, max_examples=200)
def test_rows_survive_any_cut_and_any_resumption(table, message_bytes):
    types, rows = table
    with mock.patch.object(results, "MESSAGE_BYTES", message_bytes):
        messages = stream(types, rows)
        assert merged(messages) == rows
        for index, message in enumerate(messages):
            assert sum(value.ByteSize() for value in message.values) <= message_bytes + 100
            if message.resume_token:
                assert not message.chunked_value
                rest = stream(types, rows, message.resume_token)
                assert merged([*messages[: index + 1], *rest]) == rows
