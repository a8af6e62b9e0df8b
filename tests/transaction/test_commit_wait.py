"""What uncertainty costs a commit, on virtual time."""

import itertools

import pytest

from truespan.runtime.clock import MILLISECOND_NS


@pytest.mark.parametrize(
    ("epsilon_ms", "round_trip_ms", "expected_ms"), [(50, 0, 100), (0, 60, 60), (50, 60, 100)]
)
def test_commit_wait_overlaps_replication(scene, epsilon_ms, round_trip_ms, expected_ms):
    simulated, leader = scene.universe, scene.leader(1)
    for host in simulated.hosts:
        host.widening_ns = (epsilon_ms * MILLISECOND_NS,) * 2
    peers = [f"{host.name}:1" for host in simulated.hosts]
    carry = simulated.network.carry

    def carry_slowly(source, *rest):  # Only between peers, so that ε is as stated.
        delay_s = round_trip_ms / 2_000 if source in peers else 0
        simulated.loop.call_later(delay_s, carry, source, *rest)

    simulated.network.carry = carry_slowly

    async def commit(gateway):
        began_ns = simulated.loop.now_ns
        timestamp_ns = await scene.write(gateway, t1="x")
        return (simulated.loop.now_ns - began_ns) / MILLISECOND_NS, timestamp_ns

    took_ms, timestamps = zip(*(simulated.run(commit, leader) for _ in range(9)), strict=True)
    assert expected_ms <= sorted(took_ms)[4] < expected_ms + 15
    assert all(a < b for a, b in itertools.pairwise(timestamps))
