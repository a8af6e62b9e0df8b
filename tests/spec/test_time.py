import pytest

from tests.support.truetime import manifest
from truespan.errors import InvalidArgument
from truespan.spec.manifests import load_manifests


def test_masters_get_the_ntp_port_and_one_vote_each(tmp_path):
    masters = ["gps.test", "GPS.test:123", "[::1]", "[::1]:1123"]
    universe, _ = load_manifests(manifest(tmp_path, source="Masters", masters=masters))
    settings = universe.spec.time.settings()
    assert settings.masters == ("gps.test:123", "[::1]:123", "[::1]:1123")
    assert settings.poll_s == 30


@pytest.mark.parametrize(
    ("time", "reason"),
    [
        ({"source": "Masters"}, "spec.time: masters must be given"),
        ({"masters": ["a.test"]}, "and only then"),
        ({"source": "GPS"}, "'Primary' or 'Masters'"),
        ({"source": "Masters", "masters": ["ntp://a.test"]}, "should be HOST or HOST:PORT"),
        ({"source": "Masters", "masters": ["a.test:65536"]}, "should be HOST or HOST:PORT"),
        ({"source": "Masters", "masters": ["a.test"], "preferredZone": "a"}, "source Primary"),
        ({"addedEpsilonMs": 5_000}, "addedEpsilonMs should be less than or equal to 200"),
    ],
)
def test_an_impossible_time_is_refused(tmp_path, time, reason):
    with pytest.raises(InvalidArgument, match=reason):
        load_manifests(manifest(tmp_path, **time))
