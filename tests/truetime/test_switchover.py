"""Planned changes of primary, and successors named ahead of a failure."""

import pytest

from tests.simulation.truetime import EpochChecker
from tests.truetime.world import UNIVERSE_ID
from truespan.runtime.clock import MILLISECOND_NS
from truespan.truetime.messages import Letter, Release, encode


@pytest.fixture(autouse=True)
def _epochs_answer_in_turn_with_no_outage(world):
    EpochChecker(world.loop, world.network)
    yield
    assert [host.outages for host in world] == [0] * 4


def voters_but(world, primary):
    return world.others(primary)[:2]


def test_a_switchover_does_not_wait_out_the_lease(world):
    for turn in range(6):
        successor = voters_but(world, world.primary)[turn % 2]
        world["d"].nominate(successor, at_once=True)
        world.run(0.2)
        assert world.primary is successor
        world.run(0.4)
    assert max(host.read().epsilon_ns for host in world) < 5 * MILLISECOND_NS


def test_a_repeated_request_moves_the_primary_once(world):
    epoch = world.primary.server.status().epoch
    for _ in range(20):
        world["d"].on_server(world["d"].server.nominate, None, True, epoch)
        world.run(0.1)
    assert world.primary.server.status().epoch == epoch + 1


@pytest.mark.parametrize("choice", [0, 1])
def test_the_named_successor_follows_a_primary_that_dies(world, choice):
    successor = voters_but(world, world.primary)[choice]
    world["d"].nominate(successor, at_once=False)
    world.run(0.6)
    assert {host.server.status().successor for host in world} == {successor.id}
    world.primary.kill_server()
    world.run(1.8)
    assert world.primary is successor


def test_the_others_go_on_without_a_successor_that_dies_at_the_switchover(world):
    successor, _ = voters_but(world, world.primary)
    epoch = world.primary.server.status().epoch
    successor.kill_server()
    world["d"].nominate(successor, at_once=True)
    world.run(1.5)
    assert world.primary.server.status().epoch > epoch


def test_the_primary_does_not_hand_over_to_a_server_that_cannot_win(world):
    before = world.primary.server.status()
    dead, _ = voters_but(world, world.primary)
    dead.kill_server()
    world.run(1)
    for unfit in (dead, world["d"]):
        world["d"].nominate(unfit, at_once=True)
        world.run(0.5)
    assert world.primary.server.status() == before


def test_a_stopping_primary_hands_over_first(world):
    primary = world.primary
    primary.on_server(primary.server.prepare_to_stop)
    world.run(0.2)
    assert world.primary in voters_but(world, primary)


def test_only_the_holder_releases_a_lease_and_only_of_its_present_epoch(world):
    primary = world.primary
    voter, other = voters_but(world, primary)
    epoch = primary.server.status().epoch
    for sender, release in [(other, Release(epoch, None)), (primary, Release(epoch - 1, None))]:
        letter = Letter(UNIVERSE_ID, sender.id, voter.id, release)
        world.network.carry(world.addresses[sender.id], world.addresses[voter.id], encode(letter))
        world.run(0.005)
        assert voter.server.status().primary == primary.id
