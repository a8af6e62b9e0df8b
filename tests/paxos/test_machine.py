import pytest

from tests.paxos.cluster import EPSILON_NS, Cluster
from truespan.paxos.leader import RENEWAL_NS
from truespan.paxos.membership import Member, Membership
from truespan.paxos.messages import Accept, Accepted, Position


def led_by_a(founders="abc", others=""):
    cluster = Cluster(founders, others)
    assert cluster.campaign("a")
    return cluster


def members(voters, joining=""):
    return Membership((*map(Member, voters), *(Member(name, joining=True) for name in joining)))


def test_an_entry_is_chosen_by_a_majority_and_no_fewer():
    cluster = led_by_a()
    cluster["a"].leader.propose(b"x")
    cluster.deliver("a")
    assert cluster.applied("a") == []
    for _ in range(3):
        cluster.tick("a", "ab")
    assert [cluster.applied(name) for name in "abc"] == [[b"x"], [b"x"], []]


def test_nothing_that_vouches_for_the_disk_is_sent_before_the_sync():
    cluster = led_by_a()
    cluster["a"].leader.propose(b"x")
    leader = cluster["a"].take_output()
    assert [type(message) for _, message in leader.messages] == [Accept, Accept]
    assert [to for to, _ in leader.messages_after_sync] == ["a"]
    cluster["b"].receive("a", leader.messages[0][1], cluster.now)
    follower = cluster["b"].take_output()
    assert follower.messages == []
    assert [type(message) for _, message in follower.messages_after_sync] == [Accepted]


def test_a_candidate_that_is_behind_adopts_what_was_chosen():
    cluster = led_by_a()
    cluster["a"].leader.propose(b"x")
    cluster.deliver("ab")
    cluster.let_lease_pass()
    assert cluster.campaign("c", "bc")
    assert cluster.applied("c") == [b"x"]


def test_an_entry_that_a_later_leader_passed_over_never_comes_back():
    cluster = led_by_a()
    for command in (b"lost", b"also lost", b"and this"):
        cluster["a"].leader.propose(command)
    cluster.deliver("a")
    cluster.let_lease_pass()
    assert cluster.campaign("b", "bc")
    cluster.let_lease_pass()
    cluster.machines["a"].restart()
    assert cluster.campaign("a", "ac")
    cluster["a"].leader.propose(b"kept")
    cluster.deliver("ac")
    assert cluster.applied("a") == [b"kept"]


def test_a_new_leader_is_not_established_until_an_entry_of_its_own_is_chosen():
    cluster = led_by_a()
    cluster.let_lease_pass()
    assert cluster.campaign("b", "bc", drop=lambda message: isinstance(message, Accept))
    assert not cluster["b"].leader.established
    assert not cluster["b"].leader.may_change_membership
    for _ in range(3):
        cluster.tick("b", "bc")
    assert cluster["b"].leader.established


def test_nobody_is_elected_until_the_lease_has_certainly_passed():
    cluster = led_by_a()
    cluster.time_ns = cluster["a"].leader.lease_end_ns + EPSILON_NS
    assert not cluster["a"].leader.holds_lease(cluster.now)
    assert not cluster.campaign("b", "bc")
    cluster.time_ns += 1
    assert cluster.campaign("b", "bc")


def test_a_lease_vote_survives_a_restart_and_a_snapshot():
    cluster = led_by_a()
    cluster.tick("a")
    cluster.let_lease_pass()
    cluster.tick("a", "ab")
    cluster.machines["b"].restart()
    cluster["b"].install_snapshot(cluster["a"].log.applied, cluster["a"].log.membership)
    assert not cluster.campaign("c", "bc")
    assert cluster["b"].log.membership.voters == ("a", "b", "c")
    cluster.let_lease_pass()
    assert cluster.campaign("c", "bc")


def test_a_paused_leader_wakes_with_no_lease_though_it_has_had_no_tick():
    cluster = led_by_a()
    assert cluster["a"].leader.holds_lease(cluster.now)
    cluster.let_lease_pass()
    assert not cluster["a"].leader.holds_lease(cluster.now)


def test_with_no_time_a_replica_neither_holds_a_lease_nor_campaigns():
    cluster = led_by_a()
    assert not cluster["a"].leader.holds_lease(None)
    cluster.let_lease_pass()
    for _ in range(40):
        cluster["b"].tick(None)
        cluster.deliver()
    assert cluster["b"].leader is None


def test_a_replica_that_was_cut_off_does_not_unseat_the_leader():
    cluster = led_by_a()
    leader = cluster["a"].leader
    for _ in range(10):
        cluster.time_ns += RENEWAL_NS
        cluster.tick("a", "ab")
        assert not cluster.campaign("c", "c")
    assert not cluster.campaign("c")
    cluster.time_ns += RENEWAL_NS
    cluster.tick("a")
    assert cluster["a"].leader is leader and not cluster["a"].is_outbid


def test_a_leader_that_cannot_hear_lets_its_followers_go():
    cluster = led_by_a()
    for _ in range(30):
        cluster.time_ns += RENEWAL_NS
        cluster.tick("a", drop=lambda message: not isinstance(message, Accept))
    assert cluster["a"].leader is None
    assert cluster.campaign("b", "bc")


def test_a_handover_does_not_wait_for_the_lease():
    cluster = led_by_a()
    cluster["a"].abdicate("c")
    cluster.deliver()
    assert cluster["a"].leader is None and cluster["a"].is_succeeded
    assert cluster["c"].leader.holds_lease(cluster.now)


def test_a_joining_member_is_not_counted_toward_a_quorum():
    cluster = led_by_a(others="d")
    cluster["a"].leader.change_membership(members("abc", joining="d"))
    cluster.deliver()
    cluster["a"].leader.propose(b"x")
    cluster.deliver("ad")
    assert cluster["d"].log.last == cluster["a"].log.last
    assert cluster.applied("a") == []
    cluster.let_lease_pass()
    assert not cluster.campaign("d")
    assert not cluster.campaign("b", "bd")


def test_membership_changes_do_not_overlap_or_skip_a_step():
    cluster = led_by_a(others="de")
    leader = cluster["a"].leader
    with pytest.raises(AssertionError):
        leader.change_membership(members("abcde"))
    leader.change_membership(members("abcd"))
    assert not leader.may_change_membership
    cluster.deliver()
    assert leader.may_change_membership


def test_an_overwritten_membership_is_forgotten():
    cluster = led_by_a()
    cluster["a"].leader.change_membership(members("ab"))
    cluster.deliver("a")
    cluster.let_lease_pass()
    assert cluster.campaign("b", "bc")
    for _ in range(3):
        cluster.tick("b")
    assert cluster["a"].log.membership.voters == ("a", "b", "c")


def test_a_follower_behind_the_start_of_the_log_is_sent_for_a_snapshot():
    cluster = led_by_a()
    cluster["a"].leader.propose(b"x")
    cluster.deliver("ab")
    log = cluster["a"].log
    log.base = log.applied
    for _ in range(3):
        cluster.tick("a")
    assert cluster.machines["c"].snapshot_source == "a"
    assert not cluster["c"].learn(log.applied)
    cluster["c"].install_snapshot(log.applied, log.membership)
    cluster["a"].leader.propose(b"y")
    for _ in range(4):
        cluster.tick("a", "ac")
    assert cluster.applied("c") == [b"y"]


def test_a_snapshot_does_not_discard_entries_that_were_acknowledged_after_it():
    cluster = led_by_a()
    leader = cluster["a"].leader
    index = leader.propose(b"x")
    leader.propose(b"y")
    cluster.deliver()
    assert cluster["b"].learn(Position(leader.ballot, index))
    assert cluster["b"].log.last.index == index + 1
