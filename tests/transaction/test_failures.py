import asyncio

import pytest

from truespan.errors import Aborted, OutcomeUnknown
from truespan.tablet import janitor
from truespan.tablet.context import LogRetention


def committing(scene, ids, **values):
    async def work(gateway):
        transaction = gateway.begin(scene.database)
        transaction.write([scene.put(int(table[1:]), value) for table, value in values.items()])
        ids.append(transaction.id)
        return await transaction.commit()

    return work


@pytest.mark.parametrize("fault", ["crash", "pause"])
@pytest.mark.parametrize("table", [1, 2, 3])
def test_writes_resume_within_four_simulated_seconds_of_losing_a_leader(scene, table, fault):
    async def scenario():
        universe, leader, bystander = scene.universe, scene.leader(table), scene.bystander(table)

        async def hold_locks(gateway):
            await scene.get(gateway.begin(scene.database), 1 + table % 3)

        await universe.on(leader, hold_locks)
        leader.crash() if fault == "crash" else leader.process.pause()
        started_s = universe.loop.time()
        await universe.on(bystander, lambda gateway: scene.write(gateway, t1=1, t2=2, t3=3))
        assert universe.loop.time() - started_s < 4

    scene.play(scenario)


def test_locks_lost_with_a_leader_fail_the_commit(scene):
    async def work(gateway):
        transaction = gateway.begin(scene.database)
        await scene.get(transaction, 1)
        scene.leader(1).crash()
        transaction.write([scene.put(2, "unprotected")])
        with pytest.raises(Aborted, match="lost its locks"):
            await transaction.commit()

    scene.universe.run(work, scene.bystander(1))


def test_a_lock_wait_that_outlasts_the_lease_does_not_end_in_a_read(scene):
    async def work(gateway):
        universe, leader = scene.universe, scene.leader(1)
        others = [host for host in universe.hosts if host is not leader]
        await scene.write(gateway, t1="old")
        blocker = gateway.begin(scene.database)
        await scene.get(blocker, 1)
        await asyncio.sleep(0.1)
        writer = gateway.begin(scene.database)
        writer.write([scene.put(1, "never")])
        queued = asyncio.ensure_future(writer.commit())
        await asyncio.sleep(0.1)
        read = asyncio.ensure_future(scene.get(gateway.begin(scene.database), 1))
        await asyncio.sleep(0.1)
        replica = scene.replica(1)
        universe.network.partition([leader.name], [host.name for host in others])
        while replica.paxos.leader.holds_lease(gateway.truetime.now()):
            await asyncio.sleep(0.01)
        for hold in list(replica.manager.holds.by_key.values())[:2]:
            replica.manager.holds.release(hold)
        await asyncio.sleep(1)
        assert not read.done()
        queued.cancel()

    scene.universe.run(work, scene.leader(1))


def test_a_commit_whose_answer_was_lost_is_not_applied_twice_or_called_aborted(scene):
    async def scenario():
        universe, ids = scene.universe, []
        gateway_host, state = scene.bystander(1), scene.replica(1).store.state
        scene.start(gateway_host, committing(scene, ids, t1="once", t2="once"))
        await scene.until(lambda: state.decisions)
        decided_ns = state.decisions[ids[0].key].timestamp_ns
        gateway_host.crash()
        for host in [host for host in universe.hosts if host.node] * 2:
            answer = await universe.on(host, lambda g: g.outcome(scene.database, ids[0]))
            assert answer == decided_ns
        assert await universe.on_any_server(scene.read) == ["once", "once", None]

    scene.play(scenario)


def test_a_transaction_once_reported_aborted_can_never_commit(scene):
    async def work(gateway):
        transaction = gateway.begin(scene.database)
        transaction.write([scene.put(1, "late")])
        with pytest.raises(Aborted):
            await gateway.outcome(scene.database, transaction.id)
        with pytest.raises(Aborted):
            await transaction.commit()

    scene.universe.run(work)


def test_with_no_quorum_an_outcome_is_unknown_and_later_it_is_known(scene):
    async def work(gateway):
        others = [host for host in scene.universe.hosts if host is not scene.leader(1)]
        await scene.write(gateway, t1="before")
        transaction = gateway.begin(scene.database)
        transaction.write([scene.put(1, "in doubt")])
        for host in others:
            host.crash()
        with pytest.raises(OutcomeUnknown):
            await transaction.commit()
        others[0].start()
        timestamp_ns = await transaction.commit()
        assert await scene.read(gateway, timestamp_ns) == ["in doubt", None, None]

    scene.universe.run(work, scene.leader(1))


@pytest.mark.parametrize("moment", ["prepared", "decided"])
def test_two_phase_commit_is_atomic_when_every_server_loses_power(scene, moment):
    async def scenario():
        universe = scene.universe
        coordinator, participant = (scene.replica(table).store.state for table in (1, 2))
        scene.start(universe.hosts[0], committing(scene, [], t1="x", t2="x"))
        await scene.until(
            lambda: participant.prepared if moment == "prepared" else coordinator.decisions
        )
        for host in universe.hosts:
            host.crash()
        for host in universe.hosts:
            host.start()
        await universe.until_calm()
        value = "x" if moment == "decided" else None
        assert await universe.on_any_server(scene.read) == [value, value, None]

    scene.play(scenario)


def test_a_forgotten_outcome_is_unknown_and_not_aborted(scene, monkeypatch):
    monkeypatch.setattr(janitor, "OUTCOME_RETENTION_NS", 2 * 10**9)

    async def work(gateway):
        ids = []
        await committing(scene, ids, t1="long ago")(gateway)
        await asyncio.sleep(3)
        scene.replica(1).manager.janitor._next_sweep_ns = 0
        await asyncio.sleep(1)
        assert not scene.replica(1).store.state.has_outcomes_before(2**63)
        with pytest.raises(OutcomeUnknown):
            await gateway.outcome(scene.database, ids[0])

    scene.universe.run(work)


def test_the_log_is_truncated_and_a_replica_that_missed_it_catches_up_by_snapshot(scene):
    async def scenario():
        universe = scene.universe
        universe.log_retention = LogRetention(entries=10)
        for host in universe.hosts:
            host.crash()
            host.start()
        await universe.until_calm()
        absent = scene.bystander(1)
        absent.crash()

        async def fill(gateway):
            for row in range(50):
                transaction = gateway.begin(scene.database)
                transaction.write([scene.put(1, "x" * 20_000, bytes([row]))])
                await transaction.commit()

        await universe.on(scene.leader(1), fill)
        leader = scene.replica(1).store
        assert len(list(leader.entries_from(0))) <= 20
        absent.start()
        await universe.until_calm()
        follower = absent.node.tablets.replicas[scene.group(1)].store
        assert list(follower.state.export()) == list(leader.state.export())

    scene.play(scenario)
