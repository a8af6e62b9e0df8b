"""Decides which servers Kubernetes may evict. Pure.

Whatever it decides stays safe if the operator stops: one server, or one zone, and never more.
"""

from truespan_operator.manifests import names
from truespan_operator.manifests.budget import budget
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Plan
from truespan_operator.planning.quorum import can_spare


def plan_budget(plan: Plan, observed: Observed) -> None:
    universe = observed.universe
    if not universe.spec.disruption_budget:
        plan.removals += observed.all("PodDisruptionBudget")
        return
    zones = names.server_names(plan.servers)
    zones |= {pod["metadata"]["name"]: names.zone_of(pod) for pod in observed.spanservers()}
    serving = observed.serving()
    hurt = {zone for server, zone in zones.items() if server not in serving}
    in_hurt = [server for server, zone in zones.items() if zone in hurt]
    if not hurt and all(can_spare(observed, [server]) for server in zones):
        wanted = budget(universe, len(zones), spare=1)
    elif len(hurt) == 1 and can_spare(observed, in_hurt):
        # The rest of that zone may follow, so that a node with several of its servers can drain.
        wanted = budget(universe, len(zones) - len(in_hurt), except_zone=min(hurt))
    else:
        wanted = budget(universe, len(zones))
    plan.manifests.append(wanted)
