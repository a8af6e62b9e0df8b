"""The SpannerDatabase resource."""

from typing import Annotated, Literal

from pydantic import Field

from truespan.spec.common import Conditions, Metadata, Model, Name, immutable

_INSTANCE = r"projects/[A-Za-z0-9_.:-]+/instances/[A-Za-z0-9_.:-]+/databases/"

DatabaseName = Annotated[
    str, Field(pattern=rf"^({_INSTANCE})?[a-z][a-z0-9_-]{{0,28}}[a-z0-9]$", max_length=320)
]


class DatabaseSpec(Model):
    universe: Annotated[Name, Field(json_schema_extra=immutable("a database cannot move"))]
    """The SpannerUniverse, in the same namespace, that holds it."""
    database: Annotated[
        DatabaseName, Field(json_schema_extra=immutable("a database cannot be renamed"))
    ]
    """Its name in the default instance, or projects/P/instances/I/databases/D."""
    ddl: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list)
    """Its schema's history, one statement to an item. Each is applied once, so add to the end and
    leave the rest as it is."""
    reclaim_policy: Literal["Retain", "Delete"] = "Retain"
    """What becomes of the data when this resource is deleted. Delete acts only if the operator is
    running at the time."""


class DatabaseStatus(Model):
    conditions: Conditions = Field(default_factory=list)
    """Ready: the database exists, and every statement has been applied."""
    applied_statements: int | None = None
    """How many statements the database has on record as applied."""
    create_time: str | None = None
    """When the database was created or restored."""


class SpannerDatabase(Model):
    """A database and its DDL."""

    api_version: Literal["truespan.dev/v1alpha1"] = "truespan.dev/v1alpha1"
    kind: Literal["SpannerDatabase"] = "SpannerDatabase"
    metadata: Metadata
    spec: DatabaseSpec
    """What the database should be."""
    status: DatabaseStatus | None = None
    """What the operator last saw."""
