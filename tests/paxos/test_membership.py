from hypothesis import given
from hypothesis import strategies as st

from truespan.paxos.membership import is_majority, majority_value

NAMES = st.sampled_from("abcdefg")


@given(st.sets(NAMES, min_size=1), st.dictionaries(NAMES, st.integers(0, 9)))
def test_the_majority_value_is_the_greatest_that_more_than_half_have_reached(voters, values):
    def reached(value):
        return [name for name in "abcdefg" if values.get(name, 0) >= value]

    def more_than_half(value):
        return len(voters.intersection(reached(value))) > len(voters) / 2

    assert majority_value(voters, values) == max(filter(more_than_half, range(10)))
    assert all(is_majority(voters, reached(value)) == more_than_half(value) for value in range(10))
