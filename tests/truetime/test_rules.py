"""The protocol's rules one at a time, where a simulation would need luck to hit them."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.truetime.world import UNIVERSE_ID, World
from truespan.truetime.campaign import Campaign, Mandate
from truespan.truetime.interval import Interval
from truespan.truetime.ledger import Ledger
from truespan.truetime.membership import Membership
from truespan.truetime.messages import (
    Answer,
    Canvass,
    Decoder,
    Grant,
    Poll,
    Refusal,
    Renew,
    Vote,
    Willing,
    encode,
)
from truespan.truetime.primary import Primary
from truespan.truetime.sample import Stamp
from truespan.truetime.timing import HOLDOVER_NS, LEASE_NS, MAX_SLEW_PPM, MILLION, Drift
from truespan.truetime.voter import Voter

DRIFT = Drift(200)
ABC = Membership(1, 0, ("a", "b", "c"))
FAR_NS = 10**18


def at(raw_ns):
    return Stamp(b"boot", raw_ns)


def voter(**promise):
    return Voter(Ledger(UNIVERSE_ID, "a", ABC, **promise), at(0), DRIFT)


def elected(*grantors):
    """The primary of epoch 2, which asked for a lease at 0 and has it from the grantors."""
    primary = Primary("a", Mandate(2, ABC, 1_000, Interval(0, 10), {}), 0, 0, DRIFT)
    for server in grantors:
        primary.on_grant(server, Grant(2, 0, at(0), 2, 0, FAR_NS), 1_000)
    return primary


@given(st.integers(1, 10_000), st.integers(0, 10**15))
def test_drift_bounds_the_fastest_and_slowest_timeline(drift_ppm, span_ns):
    error, slew = Fraction(drift_ppm, MILLION), Fraction(MAX_SLEW_PPM, MILLION)
    assert Drift(drift_ppm).at_most(span_ns) >= span_ns / (1 - error) * (1 + error) * (1 + slew)
    assert Drift(drift_ppm).at_least(span_ns) <= span_ns / (1 + error) * (1 - error) * (1 - slew)


@given(st.dictionaries(st.sampled_from("abcdef"), st.integers(0, 5), min_size=1))
def test_the_majority_value_agrees_with_counting(values):
    held = [n for n in range(6) if 2 * sum(v >= n for v in values.values()) > len(values)]
    assert Membership(1, 0, tuple(values)).reached_by_majority(values.get) == max(held)


@pytest.mark.parametrize(
    ("wanted", "responsive", "step"),
    [
        ("abd", "abcd", "abcd"),
        ("abd", "abc", None),
        ("abd", "ab", "ab"),
        ("ab", "ac", None),
        ("b", "abc", "ab"),
        ("cba", "abc", None),
    ],
)
def test_voters_move_one_at_a_time_and_keep_a_responsive_majority(wanted, responsive, step):
    taken = ABC.step_toward(tuple(wanted), set(responsive), primary="a")
    assert taken == (step and Membership(1, 1, tuple(step)))


def test_a_vote_waits_for_the_disk_and_is_given_once():
    fresh = voter()
    assert fresh.on_canvass("b", Canvass(2, ABC, at(0)), at(1)) is None
    assert fresh.on_canvass("c", Canvass(2, ABC, at(0)), at(2)) == Refusal(2, 2)
    assert isinstance(fresh.on_stored(fresh.ledger, at(3)), Vote)


def test_a_restarted_voter_honours_a_lease_that_it_may_have_granted():
    restarted = voter(promised_epoch=1, promised_to="b")
    restarted.on_canvass("c", Canvass(2, ABC, at(0)), at(LEASE_NS))
    assert restarted.ledger.promised_to == "b"
    restarted.on_canvass("c", Canvass(2, ABC, at(0)), at(DRIFT.at_most(LEASE_NS)))
    assert restarted.ledger.promised_to == "c"


def test_a_voter_refuses_a_candidate_with_an_older_set_of_voters():
    fresh = voter()
    fresh.on_canvass("b", Canvass(5, Membership(0, 9, ("a", "b")), at(0)), at(1))
    assert fresh.ledger.promised_epoch == 0


def test_a_grant_claims_only_what_is_on_disk():
    fresh = voter()
    renew = Renew(2, 7, ABC._replace(epoch=2), 99, Interval(5, 5), at(0))
    assert fresh.on_renew("b", renew, at(1)) == Grant(2, 7, at(1), 1, 0, 0)
    assert fresh.on_stored(fresh.ledger, at(2)) == Grant(2, 7, at(2), 2, 0, 99)


def test_a_candidate_cannot_win_without_its_own_vote():
    campaign = Campaign("a", ABC, 1, at(0), DRIFT)
    for server in "bc":
        campaign.on_willing(server, Willing(at(0), 1))
    results = [campaign.on_vote(s, Vote(2, at(0), at(0), 0, None), at(1)) for s in "bca"]
    assert [result is not None for result in results] == [False, False, True]


def test_a_lease_runs_from_the_request_and_not_from_the_grant():
    assert elected("a", "b").read(LEASE_NS - 1) is not None
    assert elected("a", "b").read(LEASE_NS) is None


def test_a_server_that_does_not_vote_is_not_counted():
    assert elected("a", "d", "e").read(2_000) is None


def test_the_primary_does_not_answer_above_the_stored_ceiling():
    primary = elected("a")
    primary.on_grant("b", Grant(2, 0, at(0), 2, 0, 5_000), 1_000)
    assert primary.read(4_000) is not None
    assert primary.read(5_000) is None


def test_two_changes_of_voters_never_overlap():
    primary = elected(*"abcde")
    for _ in range(2):
        primary.move_toward(tuple("abcde"), 2_000)
    assert primary.membership.voters == tuple("abcd")
    for server in "abd":
        primary.on_grant(server, Grant(2, 0, at(0), 2, 1, FAR_NS), 3_000)
    primary.move_toward(tuple("abcde"), 4_000)
    assert primary.membership.voters == tuple("abcde")


@pytest.mark.parametrize(
    "payload", [b"", b"\1", b"\1\x91\xa1\xff", b"\2" + encode(Poll(at(0)))[1:]]
)
def test_an_unreadable_or_newer_message_is_dropped_with_one_warning(payload, caplog):
    decoder = Decoder()
    assert [decoder.decode("host:1", payload) for _ in range(3)] == [None] * 3
    assert len(caplog.records) == 1


@pytest.mark.parametrize("flaw", ["universe", "boot", "age", "epoch"])
def test_a_timeslave_ignores_an_answer_of_the_wrong(flaw):
    with World(0, "a", "a") as world:
        world.run(1)
        host = world["a"]
        stamp = Stamp(
            bytes(16) if flaw == "boot" else host.clock.boot_id,
            host.clock.raw_ns() - HOLDOVER_NS * (flaw == "age"),
        )
        universe_id = bytes(16) if flaw == "universe" else UNIVERSE_ID
        answer = Answer(universe_id, stamp, 0 if flaw == "epoch" else 9, Interval(0, 0))
        world.network.carry("a:9", "a:0", encode(answer))
        world.run(1)
        assert host.timeslave_metrics.get_sample_value("true_time_epoch") == 1
