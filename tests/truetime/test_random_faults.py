"""TRUESPAN_TIME_SEEDS=2000 makes a long run. A failing seed is in the test's name."""

import os

import pytest

from tests.truetime.nemesis import ENOUGH_READINGS, torment

SEEDS = range(int(os.environ.get("TRUESPAN_TIME_SEEDS", "15")))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_mix_of_faults_reorders_time_or_loses_it_for_good(seed):
    readings, _ = torment(seed)
    assert readings > ENOUGH_READINGS


def test_a_seed_replays_exactly():
    assert torment(3, faults=10) == torment(3, faults=10)
