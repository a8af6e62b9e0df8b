"""Renders resource definitions as the reference page."""

import json
from collections.abc import Iterator

from truespan_operator.kube import Object

_BOUNDS = (("minimum", "maximum", ""), ("minItems", "maxItems", " items"))


def reference_page(definitions: list[Object], notice: str) -> str:
    lines = [
        f"<!-- {notice} -->",
        "# Resources",
        "",
        "`kubectl explain` prints the same. [Operations](operations.md) shows the fields in use.",
    ]
    for definition in definitions:
        spec = definition["spec"]
        (version,) = spec["versions"]
        schema = version["schema"]["openAPIV3Schema"]
        names = ", ".join(f"`{name}`" for name in spec["names"].get("shortNames", []))
        lines += ["", f"## {spec['names']['kind']}", "", schema["description"], ""]
        lines += [
            f"`apiVersion: {spec['group']}/{version['name']}`. Short names: {names or 'none'}."
        ]
        lines += ["", "| Field | Type | Default | Meaning |", "|---|---|---|---|"]
        for part in ("spec", "status"):
            lines += _rows(part, schema["properties"][part])
    return "\n".join(lines) + "\n"


def _rows(path: str, schema: Object) -> Iterator[str]:
    if "items" in schema:
        path, schema = f"{path}[]", schema["items"]
    for name, field in schema.get("properties", {}).items():
        default = (
            "required" if name in schema.get("required", ()) and path.startswith("spec") else ""
        )
        if field.get("default", {}) != {}:
            default = f"`{json.dumps(field['default'])}`".replace('"', "")
        cells = (f"`{path}.{name}`", _type(field), default, field.get("description", ""))
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
        # Conditions have the same fields as everywhere in Kubernetes.
        if name != "conditions":
            yield from _rows(f"{path}.{name}", field)


def _type(field: Object) -> str:
    if "enum" in field:
        return ", ".join(f"`{value}`" for value in field["enum"])
    text = str(field.get("type", "integer or string"))
    if "items" in field:
        text = f"list of {_type(field['items'])}"
    elif "additionalProperties" in field:
        text = f"map of {_type(field['additionalProperties'])}"
    for least, most, unit in _BOUNDS:
        if most in field:
            text += f" ({field.get(least, 0):,} to {field[most]:,}{unit})"
    return text
