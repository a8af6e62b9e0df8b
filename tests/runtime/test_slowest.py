from truespan.runtime.clock import SECOND_NS
from truespan.runtime.slowest import Slowest, Tally


class Watch:
    def __init__(self):
        self.now_ns = 1_000 * SECOND_NS
        self.slowest = Slowest(lambda: self.now_ns)

    def took(self, subject, ns, failures=0):
        self.slowest.note(subject, self.now_ns - ns, failures)


def test_a_subject_is_summed_over_the_minutes_and_forgotten_after_ten():
    watch = Watch()
    watch.took("a", 9)
    watch.now_ns += 300 * SECOND_NS
    watch.took("a", 2, failures=1)
    assert watch.slowest.recent(5) == {"a": Tally(2, 1, 11, 9)}
    watch.now_ns += 301 * SECOND_NS
    assert watch.slowest.recent(5) == {"a": Tally(1, 1, 2, 2)}


def test_a_flood_of_quick_subjects_takes_bounded_room_and_hides_no_slow_one():
    watch = Watch()
    for number in range(10_000):
        watch.took(number, 1_000 + number if number % 2_500 == 7 else 1)
    assert list(watch.slowest.recent(4)) == [7_507, 5_007, 2_507, 7]
    assert len(watch.slowest.recent(10_000)) <= 100


def test_failures_can_outrank_a_longer_run():
    slowest = Slowest(lambda: 100, failure_ns=10)
    slowest.note("slow", 85)
    slowest.note("failing", 100, failures=2)
    assert list(slowest.recent(1)) == ["failing"]
