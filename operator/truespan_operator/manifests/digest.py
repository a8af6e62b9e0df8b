"""Tells whether a live object is what was asked for, so that a settled universe costs no writes."""

import hashlib
import json

from kubernetes.utils.quantity import parse_quantity

from truespan.spec.common import GROUP
from truespan_operator.kube import Object

DIGEST_ANNOTATION = f"{GROUP}/digest"
INPUTS_ANNOTATION = f"{GROUP}/inputs"


def stamped(manifest: Object, of: Object | None = None, key: str = DIGEST_ANNOTATION) -> Object:
    """The manifest, annotated with a digest of itself or of the part given."""
    digest = hashlib.sha256(json.dumps(of or manifest, sort_keys=True).encode()).hexdigest()[:16]
    annotations = manifest["metadata"].get("annotations", {}) | {key: digest}
    return manifest | {"metadata": manifest["metadata"] | {"annotations": annotations}}


def digest_of(manifest: Object, key: str = DIGEST_ANNOTATION) -> str | None:
    digest: str | None = manifest["metadata"].get("annotations", {}).get(key)
    return digest


def is_outdated(pod: Object, template: Object) -> bool:
    """It would be built differently, because the specs changed and not the operator."""
    keys = (DIGEST_ANNOTATION, INPUTS_ANNOTATION)
    return all(digest_of(pod, key) != digest_of(template, key) for key in keys)


def is_current(live: Object, wanted: Object) -> bool:
    """The digest shows a field that is no longer wanted; the rest shows another writer's change."""
    # The items of a list come without their apiVersion.
    return _contains(live | {"apiVersion": wanted["apiVersion"]}, wanted)


def _contains(live: object, wanted: object, is_quantity: bool = False) -> bool:
    if isinstance(wanted, dict):
        return isinstance(live, dict) and all(
            _contains(live.get(key), value, is_quantity or key in ("requests", "limits"))
            for key, value in wanted.items()
        )
    if isinstance(wanted, list):
        return (
            isinstance(live, list)
            and len(live) == len(wanted)
            and all(_contains(*pair) for pair in zip(live, wanted, strict=True))
        )
    if is_quantity and live is not None:
        # The API server rewrites 1024Mi as 1Gi.
        return bool(parse_quantity(live) == parse_quantity(wanted))
    return live == wanted
