"""Decides which pods to restart, for a new spec or a new volume, and when. Pure.

A server that serves goes only when all the others serve and have caught up, so a spec that does not
work stops at its first pod. One that cannot run goes at once, so taking that spec back recovers.
A server hands over its groups and the time primary by itself when it is told to stop.
"""

from collections import Counter
from datetime import timedelta

from truespan_operator import pods
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.budget import allows_one
from truespan_operator.manifests.digest import is_outdated
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Hold, Plan, Restart
from truespan_operator.planning.quorum import can_spare, lagging

# Long enough for a server to be given groups to lead again, and for an early crash to show.
STEADY = timedelta(seconds=5)
_NEW_SPEC = "its spec has changed"


def plan_repairs(plan: Plan, observed: Observed) -> None:
    """Replaces volumes that are lost, or whose claims someone has deleted, one at a time."""
    acted = False
    for claim in observed.claims(deleted_too=True):
        server, zone = names.server_of(claim), names.zone_of(claim)
        pod = observed.named("Pod", server)
        is_lost = claim.get("status", {}).get("phase") == "Lost" and not pods.is_leaving(claim)
        # A pod keeps its deleted claim, and so its data, for as long as it lasts.
        is_pinned = pods.is_leaving(claim) and pod and not pods.is_leaving(pod)
        if server not in names.server_names(plan.servers) or not (is_lost or is_pinned):
            continue
        if claim["spec"].get("volumeName") and not can_spare(observed, [server]):
            message = (
                f"the volume of {server} is not replaced while its groups cannot do without it"
            )
            plan.holds.append(Hold("QuorumAtRisk", message, zone))
            continue
        plan.holds.append(Hold("Repairing", f"{server} is getting a new volume", zone))
        if acted:
            continue
        acted = True
        if is_lost:
            plan.removals.append(claim)
        elif pod:
            plan.restarts.append(Restart(pod, "its volume is being replaced"))


def plan_roll(plan: Plan, observed: Observed) -> None:
    leaving = plan.policy.leaving if plan.policy else ()
    outdated = [
        pod
        for pod in observed.all("Pod")
        if (template := _wanted_template(plan, pod))
        and is_outdated(pod, template)
        and not pods.is_leaving(pod)
    ]
    broken = [pod for pod in outdated if pods.obstacle(pod) and not pods.is_ready(pod)]
    due = [pod for pod in outdated if pod not in broken and _name(pod) not in leaving]
    servers = sorted(filter(names.zone_of, due), key=lambda pod: _turn(observed, pod))
    restarts = [Restart(pod, f"it cannot run, and {_NEW_SPEC}") for pod in broken]
    # Servers first: they show whether the spec works, and have the image pulled.
    if first := next(iter(servers or due), None):
        wait = _reason_to_wait(plan, observed, first, servers)
        if not (wait or broken or plan.restarts):
            budgeted = bool(servers) and any(map(allows_one, plan.manifests))
            restarts.append(Restart(first, _NEW_SPEC, budgeted))
        reason, why = wait or ("Rolling", f"{_name(first)} is next")
        message = f"{len(due)} pods have yet to restart: {why}"
        plan.holds += [Hold(reason, message, zone) for zone in sorted({*map(names.zone_of, due)})]
    elif broken or _is_finishing(plan, observed):
        plan.holds.append(Hold("Rolling", "waiting for the last pod to be ready"))
    plan.restarts += [each for each in restarts if _would_be_new(plan, observed, each.pod)]


def _turn(observed: Observed, pod: Object) -> tuple[bool, bool, int, str]:
    """The time primary goes last, so that it changes hands once."""
    report, name = observed.report, _name(pod)
    leads = Counter(group.leader for group in report.groups) if report else Counter()
    is_primary = bool(report and report.time.primary == name)
    return pods.is_ready(pod), is_primary, leads[name], name


def _reason_to_wait(
    plan: Plan, observed: Observed, candidate: Object, due: list[Object]
) -> tuple[str, str] | None:
    report, leaving = observed.report, plan.policy.leaving if plan.policy else ()
    # With no quorum no pod gets ready, and the new spec may be the cure: starting has to do.
    is_down = not pods.is_ready(candidate) and not (report and report.ready)
    done = set(names.server_names(plan.servers)) - {*map(_name, due), *leaving}
    if not due:
        done |= _other_timeslaves(plan, observed)
    for name in sorted(done):
        pod = observed.named("Pod", name)
        if pod and (obstacle := pods.obstacle(pod)):
            return "RollStopped", obstacle
        if not pod or not (
            pods.has_started(pod) if is_down else pods.is_steady(pod, observed.at - STEADY)
        ):
            return "Rolling", f"waiting for {name} to be ready"
    if not pods.is_ready(candidate):
        return None
    if report is None or not report.ready:
        return "Rolling", "waiting for the universe to be ready"
    if any(hold.reason == "Draining" for hold in plan.holds):
        return "Rolling", "waiting for the drain"
    if silent := sorted(set(names.server_names(plan.servers)) - observed.serving() - {*leaving}):
        return "Rolling", f"waiting for {silent[0]} to be ready"
    if not all(group.settled for group in report.groups):
        return "Rolling", "waiting for replicas to finish moving"
    if behind := next(lagging(observed), None):
        return "Rolling", f"waiting for {behind} to catch up"
    return None


def _other_timeslaves(plan: Plan, observed: Observed) -> set[str]:
    """Those that have had their turn."""
    found = [(pod, _wanted_template(plan, pod)) for pod in observed.all("Pod")]
    timeslaves = [(pod, wanted) for pod, wanted in found if wanted and not names.zone_of(pod)]
    done = {
        _name(p) for p, wanted in timeslaves if pods.is_leaving(p) or not is_outdated(p, wanted)
    }
    expected = (
        d.get("status", {}).get("desiredNumberScheduled", 0) for d in observed.all("DaemonSet")
    )
    return done | ({"a new timeslave"} if len(timeslaves) < sum(expected) else set())


def _is_finishing(plan: Plan, observed: Observed) -> bool:
    before = observed.universe.status.conditions if observed.universe.status else []
    if not any(condition.reason in ("Rolling", "RollStopped") for condition in before):
        return False
    everyone = {*names.server_names(plan.servers), *_other_timeslaves(plan, observed)}
    return not all((pod := observed.named("Pod", n)) and pods.is_ready(pod) for n in everyone)


def _workload(objects: list[Object], pod: Object) -> Object | None:
    component = pod["metadata"]["labels"].get(names.COMPONENT_LABEL)
    for each in objects:
        if each["kind"] in ("StatefulSet", "DaemonSet"):
            alike = each["metadata"]["labels"][names.COMPONENT_LABEL] == component
            if alike and names.zone_of(each) == names.zone_of(pod):
                return each
    return None


def _wanted_template(plan: Plan, pod: Object) -> Object | None:
    workload = _workload(plan.manifests, pod)
    return workload["spec"]["template"] if workload else None


def _would_be_new(plan: Plan, observed: Observed, pod: Object) -> bool:
    """Not until Kubernetes has taken the new template, which it may also refuse."""
    live, wanted = _workload(observed.objects, pod), _wanted_template(plan, pod)
    if live is None or wanted is None or is_outdated(live["spec"]["template"], wanted):
        return False
    seen: int | None = live.get("status", {}).get("observedGeneration")
    return bool(seen == live["metadata"].get("generation"))


def _name(pod: Object) -> str:
    return str(pod["metadata"]["name"])
