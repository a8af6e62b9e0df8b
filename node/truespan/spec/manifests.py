"""Reads a universe and its zones from the YAML that `kubectl apply` takes."""

import difflib
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from truespan.errors import InvalidArgument
from truespan.spec.common import API_VERSION, GROUP, NAME_PATTERN, NAME_RULE
from truespan.spec.text import read_text
from truespan.spec.universe import MASTER_PATTERN, SpannerUniverse
from truespan.spec.zone import QUANTITY_PATTERN, SIZE_PATTERN, Zone

_KINDS: dict[str, type[SpannerUniverse | Zone]] = {"SpannerUniverse": SpannerUniverse, "Zone": Zone}

_PATTERN_MEANINGS = {
    NAME_PATTERN: NAME_RULE,
    QUANTITY_PATTERN: "a quantity, such as 500m or 2Gi",
    MASTER_PATTERN: "HOST or HOST:PORT",
    SIZE_PATTERN: "a size with its unit, such as 10Gi",
}


def load_manifests(path: Path, encoding: str | None = None) -> tuple[SpannerUniverse, list[Zone]]:
    """The file's one universe, and its zones in the file's order.

    Objects of other API groups, such as a Namespace, mean nothing outside Kubernetes and are passed
    over. Any fault is an InvalidArgument of one line.
    """
    # Files joined with `cat` have a byte-order mark at the start of each.
    text = read_text(path, encoding).replace("\ufeff", "")
    try:
        resources = [_validated(document) for document in _own(_documents(text))]
        return _universe_and_zones(resources)
    except InvalidArgument as error:
        raise InvalidArgument(f"{path}: {error}") from None


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which would otherwise let a missing `---` swallow a whole Zone."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InvalidArgument(f"line {line} repeats {key.value!r}; is a --- missing?")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _documents(text: str) -> list[object]:
    try:
        return list(yaml.load_all(text, _Loader))
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InvalidArgument(f"{where}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InvalidArgument(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _own(documents: list[object]) -> Iterator[dict[str, Any]]:
    for number, document in enumerate(documents, 1):
        if document is None:
            continue
        if not isinstance(document, dict) or not {"apiVersion", "kind"} <= document.keys():
            raise InvalidArgument(f"document {number} needs an apiVersion and a kind")
        kind = str(document["kind"])
        if kind == "List" and isinstance(document.get("items"), list):
            yield from _own(document["items"])
        elif kind in _KINDS:
            yield document
        elif kind in ("SpannerDatabase", "SpannerBackup", "SpannerRestore"):
            raise InvalidArgument(f"a {kind} needs the operator; leave it out of this file")
        elif str(document["apiVersion"]).startswith(GROUP):
            raise InvalidArgument(
                f"{API_VERSION} has no kind {kind!r}, only {' and '.join(_KINDS)}"
            )


def _validated(document: dict[str, Any]) -> SpannerUniverse | Zone:
    kind = document["kind"]
    declared = {key: value for key, value in document.items() if key != "status"}
    try:
        return _KINDS[kind].model_validate(_without_nulls(declared), by_name=False)
    except ValidationError as error:
        metadata = document.get("metadata")
        name = metadata.get("name") if isinstance(metadata, dict) else None
        faults = "; ".join(_describe(fault, _KINDS[kind]) for fault in error.errors())
        raise InvalidArgument(
            f"{kind} {name!r}: {faults}" if name else f"{kind}: {faults}"
        ) from None


def _without_nulls(mapping: dict[str, Any], depth: int = 8) -> dict[str, Any]:
    """Kubernetes reads a key with no value as absent. The depth ends a YAML anchor's cycle."""
    return {
        key: _without_nulls(value, depth - 1) if depth and isinstance(value, dict) else value
        for key, value in mapping.items()
        if value is not None
    }


def _describe(fault: ErrorDetails, model: type[BaseModel]) -> str:
    field = ".".join(str(part) for part in fault["loc"])
    match fault["type"]:
        case "missing":
            return f"{field} is required"
        case "value_error":
            return f"{field}: {fault['ctx']['error']}"
        case "extra_forbidden":
            return f"{field} is not a known field: {_advice(model, fault['loc'])}"
        case "model_type" | "dict_type":
            return f"{field} should be a mapping"
    problem = fault["msg"].removeprefix("Input ").removeprefix("String ")
    if meaning := _PATTERN_MEANINGS.get(fault.get("ctx", {}).get("pattern", "")):
        problem = f"should be {meaning}"
    found = fault["input"]
    return f"{field} {problem}" + ("" if isinstance(found, dict | list) else f" (got {found!r})")


def _advice(model: type[BaseModel], path: tuple[int | str, ...]) -> str:
    """The nearest valid name or, if none is near, all of them."""
    *parents, given = path
    for part in parents:
        if found := next((f for f in model.model_fields.values() if f.alias == part), None):
            model = next(_models_in(found.annotation), model)
    names = {f.alias.lower(): f.alias for f in model.model_fields.values() if f.alias}
    if near := difflib.get_close_matches(str(given).lower(), names, n=1):
        return f"did you mean {names[near[0]]}?"
    return f"choose from {', '.join(names.values())}"


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _universe_and_zones(
    resources: list[SpannerUniverse | Zone],
) -> tuple[SpannerUniverse, list[Zone]]:
    universes = [resource for resource in resources if isinstance(resource, SpannerUniverse)]
    if len(universes) != 1:
        raise InvalidArgument(f"expected one SpannerUniverse, found {len(universes)}")
    universe = universes[0].metadata.name
    zones: dict[str, Zone] = {}
    for zone in (resource for resource in resources if isinstance(resource, Zone)):
        name = zone.metadata.name
        if name in zones:
            raise InvalidArgument(f"Zone {name!r} is declared twice")
        if zone.spec.universe != universe:
            raise InvalidArgument(
                f"Zone {name!r}: spec.universe is {zone.spec.universe!r}, "
                f"but the SpannerUniverse is named {universe!r}"
            )
        zones[name] = zone
    if not zones:
        raise InvalidArgument(f"SpannerUniverse {universe!r} needs at least one Zone")
    return universes[0], list(zones.values())
