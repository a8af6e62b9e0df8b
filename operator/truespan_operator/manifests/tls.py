"""What each of a universe's pods needs: the node certificate, or leave to go without."""

from truespan.security.choice import PLAIN_TEXT, SERVER_NAME, TLS_DIR
from truespan.security.roles import Role
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.secret import secret_name

_FOLDER = "/etc/truespan-tls"
_MOUNT = {"name": "tls", "mountPath": _FOLDER, "readOnly": True}


def secured(universe: SpannerUniverse, spec: Object, role: Role = Role.NODE) -> Object:
    """The pod's spec. Variables and not flags, so that `kubectl exec POD -- truespan` works too."""
    variables, mounts, volumes = {PLAIN_TEXT: "1"}, [], []
    if not universe.spec.security.plain_text:
        variables = {TLS_DIR: _FOLDER, SERVER_NAME: names.client_host(universe)}
        if universe.spec.security.secret_name:
            role = Role.NODE  # With an authority of the user's, the operator has no other.
        source = {"secretName": secret_name(universe, role), "defaultMode": 0o440}
        mounts, volumes = [_MOUNT], [{"name": _MOUNT["name"], "secret": source}]
    environment = [{"name": name, "value": value} for name, value in variables.items()]

    def equipped(container: Object) -> Object:
        if container["command"][0] != "truespan":
            return container
        return container | {
            "env": [*container.get("env", []), *environment],
            "volumeMounts": [*container.get("volumeMounts", []), *mounts],
        }

    kinds = [kind for kind in ("initContainers", "containers") if kind in spec]
    containers = {kind: [equipped(container) for container in spec[kind]] for kind in kinds}
    return spec | containers | {"volumes": [*spec.get("volumes", []), *volumes]}
