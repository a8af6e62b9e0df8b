import asyncio

from truespan_operator.observe import UniverseKey
from truespan_operator.process.workers import Workers

ONE, OTHER = UniverseKey("shop", "one"), UniverseKey("shop", "other")


class Reconciles:
    """Each reconcile runs until the test gives it an outcome."""

    def __init__(self) -> None:
        self.begun: asyncio.Queue[tuple[UniverseKey, asyncio.Future]] = asyncio.Queue()

    async def __call__(self, key: UniverseKey) -> float | None:
        outcome = asyncio.get_running_loop().create_future()
        self.begun.put_nowait((key, outcome))
        return await outcome

    async def next(self, key: UniverseKey) -> asyncio.Future:
        begun, outcome = await asyncio.wait_for(self.begun.get(), 10)
        assert begun == key
        return outcome


def test_an_event_during_a_reconcile_waits_for_it_and_is_not_lost() -> None:
    async def scenario() -> None:
        async with Workers(reconciles := Reconciles()) as workers:
            workers.wake(ONE)
            first = await reconciles.next(ONE)
            workers.wake(ONE)
            workers.wake(OTHER)
            await reconciles.next(OTHER)
            assert reconciles.begun.empty()
            first.set_result(None)
            await reconciles.next(ONE)

    asyncio.run(scenario())


def test_a_failure_does_not_end_a_worker() -> None:
    async def scenario() -> None:
        async with Workers(reconciles := Reconciles()) as workers:
            workers.wake(ONE)
            (await reconciles.next(ONE)).set_exception(KeyError("status"))
            assert not (await reconciles.next(ONE)).done()

    asyncio.run(scenario())


def test_a_stuck_reconcile_fails_liveness() -> None:
    async def scenario() -> None:
        async with Workers(reconciles := Reconciles(), stuck_s=0) as workers:
            workers.wake(ONE)
            assert workers.is_live()
            await reconciles.next(ONE)
            assert not workers.is_live()

    asyncio.run(scenario())
