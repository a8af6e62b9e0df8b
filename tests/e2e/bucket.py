"""An S3 bucket on this side of the cluster's own bridge, which its pods can reach."""

import contextlib
import json
from collections.abc import Iterator

from tests.e2e.cluster import Namespace, run
from tests.support.s3 import s3_server


@contextlib.contextmanager
def bucket_for_pods(namespace: Namespace, secret: str) -> Iterator[str]:
    """Puts its keys in the Secret, and yields its endpoint."""
    networks = json.loads(run("docker", "network", "inspect", "kind"))[0]["IPAM"]["Config"]
    [gateway] = (each["Gateway"] for each in networks if "." in each.get("Gateway", ""))
    with s3_server(gateway) as environment:
        keys = [f"--from-literal={name}={value}" for name, value in environment.items()]
        namespace.kubectl("create", "secret", "generic", secret, *(k for k in keys if "_KEY" in k))
        yield environment["AWS_ENDPOINT_URL"]
