"""What `helm test` runs, with the operator's own rights."""

import argparse
import asyncio

from truespan_operator.kube import Kube, KubeError, own_kinds
from truespan_operator.process.leadership import LEASE_NAME, LEASE_S


async def check(kube: Kube, namespace: str, lease_namespace: str) -> str | None:
    """What is wrong, if anything is."""
    for kind in own_kinds():
        try:
            print(f"{kind}: {len(await kube.find(kind, namespace))} found")
        except KubeError as error:
            return f"cannot list {kind}: {error}"
    renewals = set()
    for _ in range(2 * LEASE_S):
        lease = await kube.get("Lease", lease_namespace, LEASE_NAME)
        if lease and (holder := lease["spec"].get("holderIdentity")):
            renewals.add(lease["spec"]["renewTime"])
            if len(renewals) > 1:
                print(f"{holder} is at work")
                return None
        await asyncio.sleep(1)
    return f"no operator renews the Lease {lease_namespace}/{LEASE_NAME}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser("truespan_operator.selftest", description=__doc__)
    parser.add_argument("--namespace", default="")
    parser.add_argument("--lease-namespace", required=True)
    options = parser.parse_args()
    raise SystemExit(asyncio.run(check(Kube.connect(), options.namespace, options.lease_namespace)))
