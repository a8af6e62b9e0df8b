"""One server's damaged file must neither stop another server nor spread to it."""

import asyncio
import itertools

import pytest

from truespan.errors import DataLoss
from truespan.placement.driver import Driver
from truespan.placement.proxy import LocationProxy
from truespan.runtime.rpc import Rpc, Unreachable
from truespan.tablet.context import LogRetention
from truespan.tablet.protocol import FINISH, RESOLVE, SNAPSHOT_READ
from truespan.tablet.state import TabletState
from truespan.tablet.system_keys import ROOT_GROUP


def failing_calls(monkeypatch, method, fails=lambda request: True):
    """For a while, the method's callers are told of damage, as a leader with a bad file does."""
    call, failures = LocationProxy.call, []

    async def failing(proxy, called, request):
        if called is method and fails(request) and len(failures) < 5:
            failures.append(request)
            raise DataLoss("A stored file is damaged")
        return await call(proxy, called, request)

    monkeypatch.setattr(LocationProxy, "call", failing)
    return failures


@pytest.mark.parametrize("is_error_lost", [False, True])
def test_a_snapshot_that_meets_damage_is_not_installed(scene, monkeypatch, is_error_lost):
    export, call, failures = TabletState.export, Rpc.call, []

    def damaged_export(state, for_witness=False):
        pairs = export(state, for_witness)
        if not failures and state.group == scene.group(1):
            yield from itertools.islice(pairs, 80)  # Past the first chunk.
            failures.append(state)
            raise DataLoss("A stored file is damaged")
        yield from pairs

    async def losing_the_error(*arguments):
        try:
            return await call(*arguments)
        except DataLoss:
            raise Unreachable("no answer") from None

    async def fill(gateway):
        for row in range(50):
            transaction = gateway.begin(scene.database)
            transaction.write([scene.put(1, "x" * 60_000, bytes([row]))])
            await transaction.commit()

    async def scenario():
        universe = scene.universe
        universe.log_retention = LogRetention(entries=10)
        for host in universe.hosts:
            host.crash()
            host.start()
        await universe.until_calm()
        (absent := scene.bystander(1)).crash()
        await universe.on(scene.leader(1), fill)
        monkeypatch.setattr(TabletState, "export", damaged_export)
        if is_error_lost:
            monkeypatch.setattr(Rpc, "call", losing_the_error)
        absent.start()
        await universe.until_calm()
        rebuilt = absent.node.tablets.replicas[scene.group(1)].store.state
        assert failures
        assert len(list(export(rebuilt))) == len(list(export(scene.replica(1).store.state)))

    scene.play(scenario)


def test_a_roster_that_cannot_be_read_is_read_again(scene, monkeypatch):
    async def scenario():
        monkeypatch.setattr(Driver, "_act", lambda _: asyncio.sleep(0, 20))  # It reads it too.
        failures = failing_calls(monkeypatch, SNAPSHOT_READ, lambda read: read.group == ROOT_GROUP)
        joining = scene.universe.add_host(scene.universe.hosts[0].zone)
        await asyncio.sleep(10)
        assert failures and len(joining.node.roster.current.servers) == 4

    scene.play(scenario)


@pytest.mark.parametrize("method", [RESOLVE, FINISH], ids=lambda method: method.name)
def test_two_phase_commit_outlasts_damage_at_the_other_group(scene, monkeypatch, method):
    async def scenario():
        gateway, states = scene.bystander(1, 2), [scene.replica(t).store.state for t in (1, 2)]
        failures = failing_calls(monkeypatch, method)
        if method is RESOLVE:
            failing_calls(monkeypatch, FINISH)
            monkeypatch.setattr("truespan.tablet.janitor._RETRY_S", 1)
        await scene.universe.on(gateway, lambda g: scene.write(g, t1=1, t2=2))
        await asyncio.sleep(15)
        assert failures and not any(state.prepared for state in states)
        assert await scene.universe.on(gateway, scene.read) == [1, 2, None]

    scene.play(scenario)
