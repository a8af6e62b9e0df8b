"""Values and aggregates' states survive the trip from a tablet, and sort and group as in SQL."""

import datetime
import math
import uuid
from decimal import Decimal

import msgspec
import pytest

from truespan.schema import types, values
from truespan.schema.intervals import Interval
from truespan.schema.ordering import grouping_key, sort_key
from truespan.sql.functions.aggregates import SIGNATURES, find_aggregate
from truespan.sql.functions.signatures import ANY, ARRAY

PAIR = types.struct_of([("a", types.DATE), ("b", types.array_of(types.NUMERIC))])
SAMPLES = {
    types.BOOL: [True, False, True],
    types.INT64: [values.MAX_INT64, values.MAX_INT64, values.MIN_INT64, -values.MAX_INT64],
    types.FLOAT64: [1e300, 0.1, -1e300, 5e-324],
    types.NUMERIC: [Decimal("1e28"), Decimal("0.000000001"), Decimal(-3)],
    types.STRING: ["b", "", "a"],
    types.TIMESTAMP: [values.MAX_TIMESTAMP_NS, 0, values.MIN_TIMESTAMP_NS],
    types.UUID: [uuid.UUID(int=2**127), uuid.UUID(int=1)],
    types.INTERVAL: [Interval(1, -2, 3 * 10**19), Interval(days=30), Interval(nanos=-1)],
    types.array_of(PAIR): [[(datetime.date.max, [Decimal(1), None]), None], [(None, None)]],
}


def _takes(signature, type_):
    slot = signature.arguments[0]
    if slot is ANY:
        return not type_.element and (not signature.where or signature.where(type_))
    return bool(type_.element) if slot is ARRAY else slot == type_


@pytest.mark.parametrize("name", SIGNATURES)
def test_merged_states_give_the_answer_of_one_pass(name):
    fitting = [type_ for type_ in SAMPLES if any(_takes(each, type_) for each in SIGNATURES[name])]
    assert fitting
    for type_ in fitting:
        _, start = find_aggregate(name, type_)
        whole, merged = start(), start()
        whole.add(SAMPLES[type_])
        for batch in (SAMPLES[type_][:1], [], SAMPLES[type_][1:]):
            part = start()
            if batch:
                part.add(batch)
            merged.merge(msgspec.msgpack.decode(msgspec.msgpack.encode(part.state())))
        assert merged.result() == whole.result() is not None


def test_null_sorts_first_and_nan_next():
    ascending = [None, math.nan, -math.inf, 0.0, math.inf]
    assert sorted(ascending[2:] + ascending[1::-1], key=sort_key(types.FLOAT64)) == ascending


def test_all_nans_are_one_group_and_so_are_both_zeros():
    key = grouping_key(types.array_of(types.struct_of([("", types.FLOAT64)])))
    arrays = [[(float("nan"),)], [(float("nan"),)], [(0.0,)], [(-0.0,)], [None], [], None]
    assert len(set(map(key, arrays))) == 5
