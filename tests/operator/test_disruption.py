import itertools

from tests.operator.scenes import holding, named, only, planned, running, universe, zone
from truespan_operator.database import Report

DEMO = universe()
ZONES = [zone("a", servers=2), zone("b"), zone("c")]
SERVERS = ["a-0", "a-1", "b-0", "c-0"]


def evictable(seen: Report | None, up: set[str]) -> list[set[str]]:
    """The largest sets of servers that Kubernetes would evict under the budget."""
    plan = planned(DEMO, ZONES, running(DEMO, ZONES), seen)
    spec = only(plan.manifests, "PodDisruptionBudget")["spec"]
    exempt = [z for rule in spec["selector"].get("matchExpressions", []) for z in rule["values"]]
    free = {server for server in up if server[0] in exempt}
    spare = max(0, len(up - free) - spec["minAvailable"])
    return [free | {*more} for more in itertools.combinations(sorted(up - free), spare)]


def test_no_eviction_that_the_budget_allows_takes_a_quorum() -> None:
    layouts = [" ".join(c) for n in range(1, 5) for c in itertools.combinations(SERVERS, n)]
    for group, down in itertools.product(layouts, ["", *layouts]):
        up, voters = set(SERVERS) - set(down.split()), set(group.split())
        for evicted in evictable(holding(group, idle=" ".join(SERVERS), down=down), up):
            assert not evicted & voters or 2 * len(voters & up - evicted) > len(voters)


def test_any_one_server_may_go_and_then_only_the_rest_of_its_zone() -> None:
    groups = ("a-0 b-0 c-0", "a-1 b-0 c-0")
    assert evictable(holding(*groups), set(SERVERS)) == [{server} for server in SERVERS]
    assert evictable(holding(*groups, down="a-0"), set(SERVERS[1:])) == [{"a-1"}]
    assert evictable(None, set(SERVERS)) == [set()]


def test_the_budget_can_be_turned_off() -> None:
    plan = planned(universe(disruptionBudget=False), ZONES, running(DEMO, ZONES))
    assert named(plan.removals) == {"PodDisruptionBudget/demo-servers"}
