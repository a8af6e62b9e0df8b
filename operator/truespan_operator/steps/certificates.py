"""The step that keeps a universe's certificates, and the operator's own way in."""

import asyncio
import contextlib
import hashlib
import logging
from datetime import UTC, datetime

import aiohttp
import msgspec

from truespan.errors import InvalidArgument
from truespan.security.authority import new_authority
from truespan.security.channel import Access
from truespan.security.credentials import Credentials
from truespan.security.roles import Role
from truespan.server.addresses import join_address
from truespan.spec.common import GROUP
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Kube, KubeError, Object
from truespan_operator.manifests import names
from truespan_operator.manifests.secret import AUTHORITY, CLIENT_ROLES, annotation_of, secret_name
from truespan_operator.observe import Observed
from truespan_operator.planning.intent import Hold, Plan
from truespan_operator.planning.rotation import Evidence, InUse, next_rotation, readable

log = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=2)
_NUDGE_ANNOTATION = f"{GROUP}/certificates"


async def access_to(kube: Kube, universe: SpannerUniverse) -> Access:
    if universe.spec.security.plain_text:
        return Access()
    stored = await kube.get("Secret", universe.metadata.namespace, secret_name(universe, Role.NODE))
    # With no certificate yet, one that opens nothing: never plain text.
    credentials = readable(stored) or new_authority(datetime.now(UTC))
    return Access(credentials, names.client_host(universe))


async def keep_certificates(kube: Kube, observed: Observed, plan: Plan) -> None:
    universe = observed.universe
    if universe.spec.security.plain_text or not plan.hosts:
        return
    plan.certificates = universe.status.certificates if universe.status else None
    # The Secrets first: what a process says afterwards cannot be older than they are.
    secrets, pods = await _read_secrets(kube, universe), _pods_with_certificates(observed)
    if hold := _foreign(universe, secrets):
        plan.holds.insert(0, hold)
        if not observed.all("StatefulSet"):
            plan.manifests.clear()  # Servers must not start on another owner's certificate.
        return
    evidence = await _ask_pods(pods)
    try:
        rotation = next_rotation(universe, plan.hosts, secrets, evidence, datetime.now(UTC))
        for manifest in rotation.writes:
            await _write(kube, manifest, secrets.get(manifest["metadata"]["name"]))
    except InvalidArgument as error:
        plan.holds.insert(0, Hold("CertificateUnusable", str(error)))
        return
    except KubeError as error:
        if not error.is_refusal:
            raise
        plan.holds.insert(0, Hold("Refused", str(error)))
        return
    plan.certificates = rotation.status()
    if rotation.waiting:
        plan.holds.append(Hold("RotatingAuthority", rotation.waiting))
    if not rotation.writes:  # By now the kubelets have heard of the last write.
        loaded = InUse.of(rotation.node)
        for pod in pods:
            if evidence[pod["metadata"]["name"]] not in (None, loaded):
                await _nudge(kube, pod, rotation.node)


def _own_names(universe: SpannerUniverse) -> list[str]:
    issued = () if universe.spec.security.secret_name else (AUTHORITY, *CLIENT_ROLES)
    return [secret_name(universe, holder) for holder in (Role.NODE, *issued)]


async def _read_secrets(kube: Kube, universe: SpannerUniverse) -> dict[str, Object]:
    """By name, so that the operator needs no right to list Secrets."""
    wanted = [*_own_names(universe), *filter(None, [universe.spec.security.secret_name])]
    namespace = universe.metadata.namespace
    found = await asyncio.gather(*(kube.get("Secret", namespace, name) for name in wanted))
    return {name: live for name, live in zip(wanted, found, strict=True) if live}


def _foreign(universe: SpannerUniverse, secrets: dict[str, Object]) -> Hold | None:
    for name in sorted(secrets.keys() & _own_names(universe)):
        metadata = secrets[name]["metadata"]
        if metadata.get("labels", {}).get(names.UNIVERSE_LABEL) != universe.metadata.name:
            return Hold("NameTaken", f"the existing Secret {name} is not this universe's")
        if any(o["uid"] != universe.metadata.uid for o in metadata.get("ownerReferences", [])):
            return Hold("Replacing", f"waiting for the deleted universe's Secret {name} to go")
    return None


async def _write(kube: Kube, manifest: Object, seen: Object | None) -> None:
    """Fails if it has changed since it was read, so two operators never make two authorities."""
    if seen is None:
        await kube.create(manifest)
    else:
        version = {"resourceVersion": seen["metadata"]["resourceVersion"]}
        await kube.apply(manifest | {"metadata": manifest["metadata"] | version})
    log.info("wrote Secret %(namespace)s/%(name)s", manifest["metadata"])


def _pods_with_certificates(observed: Observed) -> list[Object]:
    """A pod that has no node yet will mount the Secret as it is then."""
    return [
        pod
        for pod in observed.all("Pod")
        if pod["metadata"]["labels"].get(names.COMPONENT_LABEL)
        in (names.SPANSERVER, names.TIMESLAVE)
        and pod["spec"].get("nodeName")
        and pod["status"].get("phase") not in ("Failed", "Succeeded")
    ]


async def _ask_pods(pods: list[Object]) -> Evidence:
    async with aiohttp.ClientSession(timeout=_TIMEOUT, raise_for_status=True) as http:
        answers = await asyncio.gather(*(_ask_pod(http, pod) for pod in pods))
    return {pod["metadata"]["name"]: answer for pod, answer in zip(pods, answers, strict=True)}


async def _ask_pod(http: aiohttp.ClientSession, pod: Object) -> InUse | None:
    """What all of its processes have loaded, if they agree."""
    if not (host := pod["status"].get("podIP")):
        return None
    containers = pod["spec"]["containers"] + pod["spec"].get("initContainers", [])
    ports = {port["containerPort"] for each in containers for port in each.get("ports", [])}
    answers = set()
    try:
        for port in ports & {names.HTTP_PORT, names.TIMESLAVE_HTTP_PORT}:
            async with http.get(f"http://{join_address(host, port)}/certificates") as response:
                answers.add(msgspec.json.decode(await response.read(), type=InUse))
    except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError) as error:
        log.debug("%s did not name its certificates: %r", pod["metadata"]["name"], error)
        return None
    return answers.pop() if len(answers) == 1 else None


async def _nudge(kube: Kube, pod: Object, node: Credentials) -> None:
    """A kubelet refreshes a mounted Secret every minute or two, or when its pod is edited."""
    digest = hashlib.sha256(node.trust_pem + node.chain_pem).hexdigest()[:16]
    if annotation_of(pod, _NUDGE_ANNOTATION) != digest:
        metadata = {key: pod["metadata"][key] for key in ("name", "namespace", "uid")}
        metadata["annotations"] = {_NUDGE_ANNOTATION: digest}
        with contextlib.suppress(KubeError):  # It only saves time.
            await kube.apply({"apiVersion": "v1", "kind": "Pod", "metadata": metadata})
