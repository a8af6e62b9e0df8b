"""A request that is parsed in slices is the request that protobuf would have parsed whole."""

import asyncio
from unittest import mock

import pytest
from google.protobuf.message import DecodeError
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.api.raw import write
from truespan.api import parsing
from truespan.api.messages import spanner_pb
from truespan.errors import InvalidArgument

_SCALARS = st.none() | st.booleans() | st.floats(allow_nan=False) | st.text("aé", max_size=40)
_ROWS = st.lists(st.lists(_SCALARS | st.lists(_SCALARS) | st.just({"a": "b" * 50})), max_size=3)


@given(st.lists(_ROWS, max_size=3), st.integers(1, 60), st.integers(0, 9))
@settings(deadline=None, max_examples=60)
def test_slices_add_up_to_the_whole_and_a_cut_request_is_refused(tables, slice_bytes, lost):
    mutations = [write("insert", *rows) for rows in tables]
    request = spanner_pb.CommitRequest(session="s", mutations=mutations, return_commit_stats=True)
    payload = request.SerializeToString()[: -lost or None]
    with mock.patch.object(parsing, "_SLICE_BYTES", slice_bytes):
        try:
            whole = spanner_pb.CommitRequest.FromString(payload)
        except DecodeError:
            with pytest.raises(InvalidArgument, match="not a valid CommitRequest"):
                asyncio.run(parsing.parse(spanner_pb.CommitRequest, payload))
        else:
            assert asyncio.run(parsing.parse(spanner_pb.CommitRequest, payload)) == whole


def test_the_loop_turns_while_one_large_mutation_is_parsed():
    request = spanner_pb.CommitRequest(mutations=[write("insert", *[(1, "x" * 100_000)] * 120)])

    async def count_turns() -> int:
        parsed = asyncio.create_task(parsing.parse(type(request), request.SerializeToString()))
        turns = 0
        while not parsed.done():
            turns += 1
            await asyncio.sleep(0)
        assert parsed.result() == request
        return turns

    assert asyncio.run(count_turns()) > 10


def test_only_a_commit_may_be_over_ten_mebibytes():
    payload = spanner_pb.ExecuteSqlRequest(params={"p": "x" * (10 << 20)}).SerializeToString()
    with pytest.raises(InvalidArgument, match="10 MiB"):
        asyncio.run(parsing.parse(spanner_pb.ExecuteSqlRequest, payload))
