"""On a clock that only the calls' work moves."""

import asyncio
import math
from dataclasses import dataclass

import pytest

from truespan.api import admission


@dataclass
class Call:
    arrived_s: float
    cost_s: float
    timeout_s: float
    is_urgent: bool
    is_over: bool = False


class Scene:
    def __init__(self, monkeypatch):
        self.now_s = 0
        self.served, self.shed, self.turns_s = [], [], []
        self.answering = asyncio.Event()
        self.answering.set()
        monkeypatch.setattr(admission, "monotonic", lambda: self.now_s)
        self.gate = admission.Admission(self._begin, self._shed, lambda call: call.is_urgent)

    def offer(self, count, cost_s, timeout_s=math.inf, is_urgent=False):
        calls = [Call(self.now_s, cost_s, timeout_s, is_urgent) for _ in range(count)]
        for call in calls:
            self.gate.offer(call)
        return calls

    async def turn(self, count=1):
        for _ in range(count):
            before_s = self.now_s
            await asyncio.sleep(0)
            self.turns_s.append(self.now_s - before_s)

    async def tick(self, count, turn_s=0):
        for _ in range(count):
            self.now_s += admission.TICK_S
            self.gate.tick(turn_s)
            await self.turn(20)

    def _begin(self, call):
        return asyncio.create_task(self._serve(call))

    async def _serve(self, call):
        self.now_s += call.cost_s
        self.served.append(call)
        await self.answering.wait()

    def _shed(self, call, _reason):
        self.shed.append(call)


@pytest.fixture
def play(monkeypatch):
    return lambda script: asyncio.run(script(Scene(monkeypatch)))


@pytest.mark.parametrize(("timeout_s", "served"), [(math.inf, 200), (0.4, 40)])
def test_a_flood_keeps_turns_short_and_only_what_can_be_in_time_is_begun(play, timeout_s, served):
    async def script(scene):
        scene.offer(1_000, 0.005, timeout_s)
        await scene.turn(500)
        assert served <= len(scene.served) <= served + 10
        assert len(scene.served) + len(scene.shed) == 1_000
        assert max(scene.turns_s) < admission.LONGEST_TURN_S
        [after] = scene.offer(1, 0.005)
        await scene.turn(2)
        assert scene.served[-1] is after

    play(script)


def test_calls_that_wait_for_something_else_soon_hold_up_none(play):
    async def script(scene):
        scene.answering.clear()
        scene.offer(3_000, 0.00001)
        await scene.tick(25)
        assert (len(scene.served), scene.shed) == (3_000, [])

    play(script)


def test_the_queue_is_bounded_and_an_open_transaction_goes_ahead_of_it(play):
    async def script(scene):
        scene.offer(admission.MAX_WAITING + 5, 0.005)
        [urgent] = scene.offer(1, 0.005, is_urgent=True)
        assert len(scene.shed) == 5
        await scene.turn(2)
        assert scene.served[0] is urgent
        await scene.turn(200)

    play(script)


def test_a_commit_is_not_kept_out_by_the_calls_that_wait_for_its_locks(play):
    async def script(scene):
        scene.answering.clear()
        scene.offer(20, 0)
        await scene.turn(10)
        await scene.tick(10, 0.2)
        [ordinary], [commit] = scene.offer(1, 0), scene.offer(1, 0, is_urgent=True)
        await scene.turn(3)
        assert scene.served[-1] is commit and not any(call is ordinary for call in scene.served)

    play(script)


def test_long_turns_with_few_calls_under_way_leave_room(play):
    async def script(scene):
        scene.answering.clear()
        await scene.tick(20, 0.2)
        scene.offer(20, 0)
        await scene.turn(10)
        assert len(scene.served) == 20

    play(script)


def test_a_pause_of_the_server_refuses_none_of_a_light_load(play):
    async def script(scene):
        scene.offer(4, 0.001)
        scene.now_s += 5
        await scene.turn(3)
        assert (len(scene.served), scene.shed) == (4, [])

    play(script)


@pytest.mark.parametrize("is_here", [True, False])
def test_long_turns_here_or_at_a_leader_lower_the_limit_until_they_end(play, is_here):
    async def script(scene):
        scene.answering.clear()
        scene.offer(100, 0)
        await scene.tick(10)
        for _ in range(6):
            scene.gate.hear_of_turn(0 if is_here else 0.5)
            await scene.tick(1, 0.5 if is_here else 0)
        scene.answering.set()
        scene.answering.clear()
        scene.offer(100, 0)
        await scene.turn(50)
        assert scene.gate.running == 2
        await scene.tick(18)
        assert scene.gate.running == 100

    play(script)


def test_old_calls_do_not_starve_new_ones_though_turns_stay_long(play):
    async def script(scene):
        scene.answering.clear()
        scene.offer(20, 0)
        await scene.turn(10)
        await scene.tick(100, 0.1)
        [late] = scene.offer(1, 0)
        await scene.turn(2)
        assert scene.served[-1] is late

    play(script)
