"""The parts of the specs that say where pods run and how they are marked."""

from typing import Annotated, Any, Literal

from pydantic import Field

from truespan.spec.common import GROUP, Model

_OWN_LABELS = [
    f"app.kubernetes.io/{key}" for key in ("name", "instance", "component", "managed-by")
]
_NOT_OURS: dict[str, Any] = {
    "rule": f"self.all(key, !key.startsWith('{GROUP}/') && !(key in {_OWN_LABELS}))",
    "message": f"the operator sets {GROUP}/* and {', '.join(_OWN_LABELS)}",
}

Marks = Annotated[
    dict[str, str],
    Field(max_length=64, json_schema_extra={"x-kubernetes-validations": [_NOT_OURS]}),
]
ObjectName = Annotated[str, Field(min_length=1, max_length=253)]


class SecretReference(Model):
    name: ObjectName
    """A Secret in the same namespace."""


class NodeRequirement(Model):
    key: Annotated[str, Field(min_length=1)]
    """A label of nodes."""
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist", "Gt", "Lt"]
    """How the label must relate to the values."""
    values: Annotated[list[str], Field(min_length=1)] | None = None
    """Left out for Exists and DoesNotExist."""


class Toleration(Model):
    key: str | None = None
    """The taint's key. Left out, with Exists, it matches every taint."""
    operator: Literal["Equal", "Exists"] | None = None
    """Whether the value must match. By default it must."""
    value: str | None = None
    """The taint's value."""
    effect: Literal["NoSchedule", "PreferNoSchedule", "NoExecute"] | None = None
    """The taint's effect. By default, any."""
    toleration_seconds: int | None = None
    """How long a pod stays on a node that gets a NoExecute taint. By default, for good."""
