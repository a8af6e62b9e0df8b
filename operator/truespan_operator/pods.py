"""What a Pod's status says."""

from datetime import datetime

from truespan_operator.kube import Object

_ORDINARY_WAITS = {"ContainerCreating", "PodInitializing"}


def is_leaving(live: Object) -> bool:
    return "deletionTimestamp" in live["metadata"]


def is_running(pod: Object) -> bool:
    status = pod.get("status", {})
    states = [container["state"] for container in status.get("containerStatuses", [])]
    return "podIP" in status and any("running" in state for state in states)


def has_started(pod: Object) -> bool:
    containers = pod.get("status", {}).get("containerStatuses", [])
    return not is_leaving(pod) and any(container.get("started") for container in containers)


def is_ready(pod: Object) -> bool:
    """Whether Services send clients to it."""
    return not is_leaving(pod) and _condition(pod, "Ready").get("status") == "True"


def is_steady(pod: Object, since: datetime) -> bool:
    """Whether it has been ready all the time since then."""
    changed = _condition(pod, "Ready").get("lastTransitionTime")
    return is_ready(pod) and changed is not None and datetime.fromisoformat(changed) <= since


def obstacle(pod: Object) -> str | None:
    """What keeps it from running, if that is more than a matter of time."""
    name = pod["metadata"]["name"]
    scheduled = _condition(pod, "PodScheduled")
    if scheduled.get("reason") == "Unschedulable":
        return f"pod {name} cannot be scheduled: {scheduled.get('message', '').rstrip('.')}"
    status = pod.get("status", {})
    for container in status.get("initContainerStatuses", []) + status.get("containerStatuses", []):
        reason = container["state"].get("waiting", {}).get("reason")
        if reason and "Image" in reason:
            return f"pod {name} cannot get the image {container['image']}"
        if reason and reason not in _ORDINARY_WAITS:
            return f"pod {name} is in {reason}"
    return None


def _condition(pod: Object, kind: str) -> Object:
    conditions: list[Object] = pod.get("status", {}).get("conditions", [])
    return next((condition for condition in conditions if condition["type"] == kind), {})
