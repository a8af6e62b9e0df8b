"""The operator's part of a volume claim. The StatefulSet makes the rest."""

from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names


def claim_ownership(universe: SpannerUniverse, live: Object) -> Object:
    """Ties the claim to the universe, or unties it.

    A StatefulSet's own retention policy would also delete the data with the StatefulSet.
    """
    # With the uid, applying this fails rather than make a claim that has just been deleted.
    metadata = {key: live["metadata"][key] for key in ("name", "namespace", "uid")}
    if universe.spec.volume_reclaim_policy == "Delete":
        metadata["ownerReferences"] = [names.owner(universe)]
    return {"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": metadata}
