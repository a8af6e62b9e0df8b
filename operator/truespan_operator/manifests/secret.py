"""The Secrets that hold a universe's certificates, all in cert-manager's layout."""

import base64

from truespan.security.credentials import Credentials
from truespan.security.roles import Role
from truespan.spec.common import GROUP
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names

AUTHORITY = "ca"
CLIENT_ROLES = (Role.READER, Role.WRITER, Role.ADMIN)

GENERATION_ANNOTATION = f"{GROUP}/ca-generation"
SINCE_ANNOTATION = f"{GROUP}/issuer-since"


def secret_name(universe: SpannerUniverse, holder: Role | str) -> str:
    return f"{universe.metadata.name}-{holder!s}"


def secret(
    universe: SpannerUniverse,
    holder: Role | str,
    credentials: Credentials,
    annotations: dict[str, str],
) -> Object:
    metadata = names.metadata(universe, secret_name(universe, holder), "certificates")
    return {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": metadata | {"annotations": annotations},
        "type": "kubernetes.io/tls",
        "data": {name: base64.b64encode(pem).decode() for name, pem in credentials.files().items()},
    }


def credentials_in(live: Object) -> Credentials:
    files = live.get("data") or {}
    return Credentials.of({name: base64.b64decode(text) for name, text in files.items()})


def annotation_of(live: Object, name: str) -> str:
    return str((live["metadata"].get("annotations") or {}).get(name, ""))
