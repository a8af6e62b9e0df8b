"""The fuzzer's starting points, and the inputs with which it once broke something."""

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_samples_are_read_or_refused_cleanly(name):
    samples = TARGETS[name].samples()
    assert samples
    for sample in samples:
        TARGETS[name].run(sample)
