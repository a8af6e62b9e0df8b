"""The few calls that the operator makes to the Kubernetes API, on plain JSON objects."""

import asyncio
import json
from collections.abc import Callable
from typing import Any, Self

from kubernetes.client import ApiClient, ApiException
from kubernetes.config import ConfigException, load_incluster_config, load_kube_config
from urllib3.exceptions import HTTPError

from truespan.spec.common import API_VERSION
from truespan_operator import metrics

Object = dict[str, Any]

FIELD_MANAGER = "truespan-operator"
TIMEOUT_S = 15

_COLLECTIONS = {
    "ConfigMap": ("api/v1", "configmaps"),
    "Lease": ("apis/coordination.k8s.io/v1", "leases"),
    "PodDisruptionBudget": ("apis/policy/v1", "poddisruptionbudgets"),
    "Event": ("api/v1", "events"),
    "PersistentVolumeClaim": ("api/v1", "persistentvolumeclaims"),
    "Pod": ("api/v1", "pods"),
    "Secret": ("api/v1", "secrets"),
    "Service": ("api/v1", "services"),
    "DaemonSet": ("apis/apps/v1", "daemonsets"),
    "StatefulSet": ("apis/apps/v1", "statefulsets"),
    "NetworkPolicy": ("apis/networking.k8s.io/v1", "networkpolicies"),
    "CronJob": ("apis/batch/v1", "cronjobs"),
    "Job": ("apis/batch/v1", "jobs"),
    "SpannerBackup": (f"apis/{API_VERSION}", "spannerbackups"),
    "SpannerDatabase": (f"apis/{API_VERSION}", "spannerdatabases"),
    "SpannerRestore": (f"apis/{API_VERSION}", "spannerrestores"),
    "SpannerUniverse": (f"apis/{API_VERSION}", "spanneruniverses"),
    "Zone": (f"apis/{API_VERSION}", "zones"),
}


class KubeError(Exception):
    """A request failed. `status` is the HTTP status, or 0 when no answer came."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    @property
    def is_refusal(self) -> bool:
        """Whether a person has to act: the object is invalid, or a policy or quota forbids it."""
        return self.status in (400, 403, 422)


class Kube:
    def __init__(self, client: ApiClient) -> None:
        self.may_write: Callable[[], bool] = lambda: True
        self._client = client

    @classmethod
    def connect(cls) -> Self:
        try:
            load_incluster_config()
        except ConfigException:
            load_kube_config()
        return cls(ApiClient())

    async def get(self, kind: str, namespace: str, name: str) -> Object | None:
        try:
            return await self._request("GET", f"{_collection(kind, namespace)}/{name}")
        except KubeError as error:
            if error.status == 404:
                return None
            raise

    async def find(
        self, kind: str, namespace: str, selector: str = "", fields: str = ""
    ) -> list[Object]:
        query = {"labelSelector": selector, "fieldSelector": fields}
        found = await self._request("GET", _collection(kind, namespace), query=query)
        return [item | {"kind": kind} for item in found["items"]]

    async def create(self, manifest: Object) -> None:
        path = _collection(manifest["kind"], manifest["metadata"]["namespace"])
        await self._request("POST", path, body=manifest)

    async def apply(self, manifest: Object, subresource: str = "") -> Object:
        return await self._request(
            "PATCH",
            f"{_path(manifest)}/{subresource}".rstrip("/"),
            query={"fieldManager": FIELD_MANAGER, "force": "true"},
            body=manifest,
            content_type="application/apply-patch+yaml",
        )

    async def replace(self, edited: Object) -> None:
        """Fails if the object has changed since it was read."""
        await self._request("PUT", _path(edited), body=edited)

    async def patch(self, seen: Object, values: dict[str, object]) -> None:
        """Sets each JSON pointer to its value, whole."""
        edits = [{"op": "add", "path": path, "value": value} for path, value in values.items()]
        same = {"op": "test", "path": "/metadata/uid", "value": seen["metadata"]["uid"]}
        await self._request(
            "PATCH",
            _path(seen),
            query={"fieldManager": FIELD_MANAGER},
            body=[same, *edits],
            content_type="application/json-patch+json",
        )

    async def evict(self, pod: Object) -> bool:
        """Deletes the pod if its disruption budget allows that now."""
        eviction = {
            "apiVersion": "policy/v1",
            "kind": "Eviction",
            "metadata": {"name": pod["metadata"]["name"]},
            "deleteOptions": {"preconditions": {"uid": pod["metadata"]["uid"]}},
        }
        try:
            await self._request("POST", f"{_path(pod)}/eviction", body=eviction)
        except KubeError as error:
            if error.status == 500:  # As when someone's own budget also covers the pod.
                raise KubeError(403, str(error)) from None
            if error.status not in (404, 409, 429):
                raise
            return False
        return True

    async def delete(self, seen: Object, *, orphan: bool = False) -> bool:
        """Deletes the object only if it is still as it was seen, since that was the reason to."""
        unchanged = {key: seen["metadata"][key] for key in ("uid", "resourceVersion")}
        policy = "Orphan" if orphan else "Background"  # A Job's default would leave its pods.
        options = {"preconditions": unchanged, "propagationPolicy": policy}
        try:
            await self._request("DELETE", _path(seen), body=options)
        except KubeError as error:
            if error.status not in (404, 409):
                raise
            return False
        return True

    async def _request(
        self,
        method: str,
        path: str,
        query: dict[str, str] | None = None,
        body: object = None,
        content_type: str = "application/json",
    ) -> Object:
        def send() -> tuple[int, bytes]:
            request = self._client.param_serialize(
                method,
                path,
                query_params=list((query or {}).items()),
                header_params={"Accept": "application/json", "Content-Type": content_type},
                body=body,
                auth_settings=["BearerToken"],
            )
            response = self._client.call_api(*request, _request_timeout=TIMEOUT_S)
            return response.status, response.read()

        if not path.startswith("/apis/coordination.k8s.io/"):
            # A process that was frozen may wake here before it learns that it has been replaced.
            if method != "GET" and not self.may_write():
                raise KubeError(0, "this copy of the operator no longer holds the Lease")
            metrics.API_REQUESTS.labels(method).inc()
        try:
            status, content = await asyncio.to_thread(send)
        except (ApiException, HTTPError) as error:
            raise KubeError(0, f"the Kubernetes API did not answer: {error}") from error
        if status >= 300:
            raise KubeError(status, _complaint(content))
        answer: Object = json.loads(content)
        return answer


def own_kinds() -> list[str]:
    return [kind for kind, (api, _) in _COLLECTIONS.items() if api.endswith(API_VERSION)]


def _collection(kind: str, namespace: str) -> str:
    """With no namespace, that of the whole cluster."""
    api, plural = _COLLECTIONS[kind]
    return f"/{api}/namespaces/{namespace}/{plural}" if namespace else f"/{api}/{plural}"


def _path(manifest: Object) -> str:
    metadata = manifest["metadata"]
    return f"{_collection(manifest['kind'], metadata['namespace'])}/{metadata['name']}"


def _complaint(content: bytes) -> str:
    try:
        return str(json.loads(content)["message"])
    except (ValueError, KeyError):
        return content.decode(errors="replace").strip()
