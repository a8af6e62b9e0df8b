import gc
import weakref


def test_an_ended_transaction_is_freed_without_the_collector(scene):
    """It holds all of its writes in so few objects that the collector would be slow to come."""

    async def commit(gateway):
        transaction = gateway.begin(scene.database)
        transaction.write([scene.put(1, "x"), scene.put(2, "y")])
        await transaction.commit()
        return weakref.ref(transaction)

    gc.disable()
    try:
        assert scene.universe.run(commit)() is None
    finally:
        gc.enable()
