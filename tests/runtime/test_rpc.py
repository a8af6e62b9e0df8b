import asyncio
from random import Random

import pytest

from tests.simulation.loop import SimulatedLoop
from tests.simulation.network import SimulatedNetwork
from truespan.runtime.rpc import Method, Rpc, Unreachable
from truespan.tablet.writes import ExpectationFailed

WAIT = Method("wait", float, str)


class Pair:
    def __init__(self, loop, callee_id="callee#1"):
        self.network = SimulatedNetwork(loop, Random(0))
        self.caller = Rpc("caller#1", self.network.endpoint("caller:1"), Random(1))
        self.caller.addresses["callee#1"] = "callee:1"
        callee = Rpc(callee_id, self.network.endpoint("callee:1"), Random(2))
        callee.serve(WAIT, self._wait)
        self.events = []
        self.caller.start()
        callee.start()

    def call(self, seconds):
        return asyncio.ensure_future(self.caller.call("callee#1", WAIT, seconds))

    async def _wait(self, seconds):
        self.events.append("began")
        if seconds < 0:
            raise ExpectationFailed(7)
        try:
            await asyncio.sleep(seconds)
        except asyncio.CancelledError:
            self.events.append("cancelled")
            raise
        return "done"


@pytest.fixture
def loop():
    loop = SimulatedLoop()
    yield loop
    loop.close()


def test_a_call_lasts_as_long_as_the_callee_is_at_work(loop):
    async def scenario():
        assert await Pair(loop).call(60) == "done"

    loop.run(scenario())


def test_an_error_keeps_its_class_and_its_fields(loop):
    async def scenario():
        with pytest.raises(ExpectationFailed) as raised:
            await Pair(loop).call(-1)
        assert raised.value.index == 7

    loop.run(scenario())


def test_a_cut_fails_the_call_and_stops_its_work(loop):
    async def scenario():
        pair = Pair(loop)
        call = pair.call(60)
        await asyncio.sleep(1)
        pair.network.partition(["caller"], ["callee"])
        with pytest.raises(Unreachable):
            await call
        assert loop.time() < 3
        await asyncio.sleep(10)
        assert pair.events == ["began", "cancelled"]

    loop.run(scenario())


def test_cancelling_a_call_stops_its_work(loop):
    async def scenario():
        pair = Pair(loop)
        call = pair.call(60)
        await asyncio.sleep(0.1)
        call.cancel()
        await asyncio.sleep(0.1)
        assert pair.events == ["began", "cancelled"]

    loop.run(scenario())


def test_a_new_server_at_an_old_address_ignores_its_predecessors_messages(loop):
    async def scenario():
        pair = Pair(loop, callee_id="callee#2")
        with pytest.raises(Unreachable):
            await pair.call(0)
        assert pair.events == []

    loop.run(scenario())


def test_a_server_that_said_farewell_is_not_called_until_it_is_heard_again(loop):
    async def scenario():
        pair = Pair(loop)
        pair.caller.give_up_on("callee#1")
        with pytest.raises(Unreachable, match="has stopped"):
            await pair.call(0)
        assert pair.events == []
        await pair.caller.call_address("callee:1", WAIT, 0)
        assert await pair.call(0) == "done"

    loop.run(scenario())
