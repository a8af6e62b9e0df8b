import asyncio

from truespan.spec.policy import Placement, Policy


def test_a_placement_is_unsettled_until_it_has_a_group(simulated):
    here, _, far = simulated.hosts

    async def after_a_while():
        await asyncio.sleep(15)
        status = await here.node.status()
        assert all(group["settled"] for group in status["groups"])
        has_group = any(group["placement"] == "far" for group in status["groups"])
        return has_group, status["placement"]["groups_changing"], status["placement"]["settled"]

    async def work(gateway):
        far.crash()
        assert await after_a_while() == (False, 0, True)
        await gateway.placing.set_policy(Policy((Placement("far", (far.zone,)),)))
        assert await after_a_while() == (False, 1, False)
        far.start()
        assert await after_a_while() == (True, 0, True)

    simulated.run(work, here)
