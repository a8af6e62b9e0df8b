import itertools

from hypothesis import given
from hypothesis import strategies as st

from truespan.placement.location import LocationMap

KEYS = [bytes([number]) for number in range(8)]
SPANS = st.lists(st.sampled_from(KEYS), min_size=2, max_size=2, unique=True).map(sorted).map(tuple)


@given(st.lists(st.tuples(SPANS, st.integers(1, 3))), SPANS)
def test_every_key_is_routed_to_the_group_last_given_it(assignments, span):
    location, model = LocationMap.all_in(0), dict.fromkeys(KEYS, 0)
    for (start, end), group in assignments:
        location = location.assigned((start, end), group)
        model |= {key: group for key in KEYS if start <= key < end}
    assert {key: location.group_of(key) for key in KEYS} == model
    assert all(a != b for a, b in itertools.pairwise(location.groups))
    routed = [(k, group) for group, (a, b) in location.cut(span) for k in KEYS if a <= k < b]
    assert routed == [(key, model[key]) for key in KEYS if span[0] <= key < span[1]]
