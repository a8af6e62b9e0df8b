from hypothesis import given
from hypothesis import strategies as st

from truespan.truetime.interval import Interval
from truespan.truetime.marzullo import agreement, covered_by

TRUTH = 0
anything = st.lists(st.integers(-20, 20), min_size=2, max_size=2).map(
    lambda p: Interval(*sorted(p))
)
honest = st.builds(Interval, st.integers(-20, TRUTH), st.integers(TRUTH, 20))


@given(st.lists(anything, max_size=7), st.integers(1, 7))
def test_the_sweep_agrees_with_counting_every_point(intervals, count):
    points = [p for p in range(-20, 21) if sum(a <= p <= b for a, b in intervals) >= count]
    assert covered_by(intervals, count) == (Interval(points[0], points[-1]) if points else None)


@given(st.data(), st.integers(1, 7))
def test_no_minority_of_liars_can_exclude_the_truth_whoever_is_silent(data, clocks):
    lies = data.draw(st.lists(anything, max_size=(clocks - 1) // 2))
    truths = data.draw(st.lists(honest, max_size=clocks - len(lies)))
    agreed = agreement(lies + truths, clocks)
    if agreed is None:
        assert 2 * len(truths) <= clocks
    else:
        assert agreed.earliest <= TRUTH <= agreed.latest


def test_a_distant_liar_costs_nothing_and_a_near_one_cannot_narrow_the_answer():
    near, far = Interval(-2, 2), Interval(-9, 9)
    assert agreement([near, far, Interval(50, 51)], 3) == near
    assert agreement([near, far, Interval(2, 2)], 3) == near
    assert agreement([near, Interval(50, 51)], 3) is None
