"""A server's volume claim."""

from truespan.spec.common import GROUP
from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Storage
from truespan_operator.kube import Object
from truespan_operator.manifests import names

# Kubernetes writes the default class into a claim, which hides whether one was asked for.
_CLASS_ANNOTATION = f"{GROUP}/storage-class"


def claim_template(labels: dict[str, str], storage: Storage) -> Object:
    metadata: Object = {"name": names.DATA_VOLUME, "labels": labels}
    spec: Object = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": storage.size}},
    }
    if storage.storage_class_name:
        spec["storageClassName"] = storage.storage_class_name
        metadata["annotations"] = {_CLASS_ANNOTATION: storage.storage_class_name}
    return {"metadata": metadata, "spec": spec}


def storage_in(claim: Object) -> Storage:
    """What a claim, or a template of one, was asked to be."""
    return Storage.model_construct(
        size=claim["spec"]["resources"]["requests"]["storage"],
        storage_class_name=claim["metadata"].get("annotations", {}).get(_CLASS_ANNOTATION),
    )


def claim_ownership(universe: SpannerUniverse, live: Object) -> Object:
    """Ties the claim to the universe, or unties it.

    A StatefulSet's own retention policy would also delete the data with the StatefulSet.
    """
    # With the uid, applying this fails rather than make a claim that has just been deleted.
    metadata = {key: live["metadata"][key] for key in ("name", "namespace", "uid")}
    if universe.spec.volume_reclaim_policy == "Delete":
        metadata["ownerReferences"] = [names.owner(universe)]
    return {"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": metadata}
