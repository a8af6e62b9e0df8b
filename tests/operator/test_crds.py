import tomllib
from collections.abc import Iterator
from pathlib import Path

import pytest
import yaml

from truespan_operator.crds import generated_files
from truespan_operator.kube import Object

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", generated_files())
def test_a_generated_file_is_up_to_date(path: str) -> None:
    hint = "run `python -m truespan_operator.crds`"
    assert (ROOT / path).read_text() == generated_files()[path], hint


def undescribed(schema: Object) -> Iterator[str]:
    for name, field in schema.get("items", schema).get("properties", {}).items():
        if "description" not in field:
            yield name
        yield from undescribed(field)


@pytest.mark.parametrize("path", [path for path in generated_files() if path.startswith("crds/")])
def test_every_field_of_ours_has_a_description(path: str) -> None:
    (version,) = yaml.safe_load(generated_files()[path])["spec"]["versions"]
    assert [*undescribed(version["schema"]["openAPIV3Schema"])] == [
        "apiVersion",
        "kind",
        "metadata",
    ]


@pytest.mark.parametrize("chart", ["truespan-operator", "truespan-universe"])
def test_a_chart_installs_this_release(chart: str) -> None:
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert (
        yaml.safe_load((ROOT / "charts" / chart / "Chart.yaml").read_text())["appVersion"]
        == release
    )
