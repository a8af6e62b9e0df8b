"""Inputs for the operator's pure functions. What a cluster does with their output is in e2e/."""

import copy
import itertools

import msgspec

from truespan.spec.policy import Policy
from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Zone
from truespan_operator.config import Config
from truespan_operator.database import Group, Progress, Replica, Report, Server
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Plan
from truespan_operator.planning.plan import make_plan

CONFIG = Config(default_image="truespan:1")
READY = {"type": "Ready", "status": "True", "lastTransitionTime": "2020-01-01T00:00:00Z"}
STARTED = {"started": True, "state": {"running": {}}}


def universe(status: Object | None = None, uid: str = "uid-1", **spec: object) -> SpannerUniverse:
    metadata = {"name": "demo", "namespace": "shop", "uid": uid, "generation": 1}
    return SpannerUniverse.model_validate({"metadata": metadata, "spec": spec, "status": status})


def zone(name: str, **spec: object) -> Zone:
    return Zone.model_validate({"metadata": {"name": name}, "spec": {"universe": "demo"} | spec})


def planned(
    of: SpannerUniverse, zones: list[Zone], objects: list[Object], seen: Report | None = None
) -> Plan:
    return make_plan(Observed(of, zones, objects, seen), CONFIG, zones_settled=True)


def reasons(plan: Plan) -> list[str]:
    return list(dict.fromkeys(hold.reason for hold in plan.holds))


def applied(plan: Plan, objects: list[Object]) -> list[Object]:
    """The objects, once Kubernetes has taken the plan's manifests."""
    return plan.manifests + [o for o in objects if not named([o]) <= named(plan.manifests)]


def only(objects: list[Object], kind: str, name: str = "") -> Object:
    (found,) = (o for o in objects if o["kind"] == kind and name in ("", o["metadata"]["name"]))
    return found


def named(objects: list[Object]) -> set[str]:
    return {f"{o['kind']}/{o['metadata']['name']}" for o in objects}


def running(of: SpannerUniverse, zones: list[Zone], volumes: bool = True) -> list[Object]:
    """The planned objects, with a ready pod and a claim for each server."""
    objects = planned(of, zones, []).manifests
    for workload in [o for o in objects if o["kind"] == "StatefulSet"]:
        name = workload["metadata"]["name"]
        for ordinal in range(workload["spec"]["replicas"]):
            pod = copy.deepcopy(workload["spec"]["template"]) | {"kind": "Pod"}
            pod["metadata"]["name"] = server = names.server_name(name, ordinal)
            pod["metadata"]["ownerReferences"] = [{"kind": "StatefulSet", "name": name}]
            pod["status"] = {"conditions": [READY], "containerStatuses": [STARTED]}
            claim = copy.deepcopy(workload["spec"]["volumeClaimTemplates"][0])
            claim["metadata"] |= {"name": names.claim_name(server), "namespace": "shop", "uid": "c"}
            claim["spec"]["volumeName"] = "volume" if volumes else ""
            claim["status"] = {
                "phase": "Bound",
                "capacity": {**claim["spec"]["resources"]["requests"]},
            }
            objects += [pod, claim | {"kind": "PersistentVolumeClaim"}]
    return objects


def waiting(reason: str) -> Object:
    return {
        "containerStatuses": [{"image": "truespan:x", "state": {"waiting": {"reason": reason}}}]
    }


def report(live: str = "abc", voting: str = "abc", ready: bool = True) -> Report:
    """From a universe of the zones a, b and c."""
    replicas = [
        Replica(f"{z}-0", "read-write" if z in voting else "joining", 7 if z in live else None)
        for z in "abc"
    ]
    return Report(
        ready=ready,
        reason="" if ready else "group 1 has no leader",
        servers=[Server(f"{z}-0", z, z in live, groups=1) for z in "abc"],
        groups=[Group(replicas, "a-0")],
        policy=stored(Policy()),
        placement=Progress(settled=True),
    )


def holding(*groups: str, idle: str = "", leaving: str = "", down: str = "") -> Report:
    """From a settled universe. Each argument is some servers' names, with spaces between."""
    members = [group.split() for group in groups]
    servers = [
        Server(name, name[0], name not in down, groups=sum(name in each for each in members))
        for name in sorted({*idle.split(), *itertools.chain(*members)})
    ]
    return Report(
        ready=True,
        servers=servers,
        groups=[
            Group([Replica(s, "read-write", None if s in down else 9_000) for s in each], each[0])
            for each in members
        ],
        policy=stored(Policy(leaving=tuple(leaving.split()))),
        placement=Progress(settled=True),
    )


def stored(policy: Policy) -> Object:
    return msgspec.json.decode(msgspec.json.encode(policy))
