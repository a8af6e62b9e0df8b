"""What both kinds of resource are made of. A field's docstring is what `kubectl explain` prints."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

GROUP = "truespan.dev"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

# Services and StatefulSets take these names. Kubernetes adds 11 characters to a StatefulSet's name
# in a label, which holds 63.
MAX_NAME_LENGTH = 52
NAME_PATTERN = r"^[a-z]([-a-z0-9]*[a-z0-9])?$"
NAME_RULE = "lower-case letters, digits and '-', starting with a letter and not ending with '-'"

Name = Annotated[str, Field(pattern=NAME_PATTERN, max_length=MAX_NAME_LENGTH)]


def immutable(message: str) -> dict[str, Any]:
    """The schema of a field that the API server refuses to change."""
    return {"x-kubernetes-validations": [{"rule": "self == oldSelf", "message": message}]}


class Model(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
        extra="forbid",
        frozen=True,
        strict=True,
    )


class Metadata(Model):
    model_config = ConfigDict(extra="ignore")

    name: Name
    namespace: str = ""
    uid: str = ""
    generation: int = 0


class Condition(Model):
    """One aspect of the resource's state."""

    type: str
    """The aspect that this condition is about."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: str
    """Why, as one word for programs."""
    message: str
    """Why, for people."""
    last_transition_time: Annotated[str, Field(json_schema_extra={"format": "date-time"})]
    """When the status last changed."""
    observed_generation: int
    """The generation of the spec that it was worked out from."""


Conditions = Annotated[
    list[Condition],
    Field(
        json_schema_extra={
            "x-kubernetes-list-type": "map",
            "x-kubernetes-list-map-keys": ["type"],
        }
    ),
]
