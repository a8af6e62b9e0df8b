import json
from pathlib import Path

import pytest
import yaml

from truespan.errors import InvalidArgument
from truespan.spec.manifests import load_manifests

EXAMPLES = Path(__file__).parents[2] / "examples"
THREE_ZONES = (EXAMPLES / "three-zones.yaml").read_text()


def zones_of(tmp_path: Path, content: str | bytes) -> list[tuple[str, int]]:
    path = tmp_path / "universe.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return [(zone.metadata.name, zone.spec.servers) for zone in load_manifests(path)[1]]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.name)
def test_every_example_survives_the_loss_of_a_zone(path: Path) -> None:
    assert len(load_manifests(path)[1]) >= 3


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(THREE_ZONES.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(THREE_ZONES.encode("utf-16"), id="UTF-16"),
        pytest.param(THREE_ZONES.encode("utf-32"), id="UTF-32"),
        pytest.param(THREE_ZONES.encode("utf-16-le"), id="UTF-16 with no mark"),
        pytest.param(f"# Zürich\n{THREE_ZONES}".encode("cp1252"), id="Windows-1252"),
        pytest.param(THREE_ZONES.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(THREE_ZONES.replace("---\n", "---\n\ufeff"), id="joined files"),
        pytest.param(f"---\n{THREE_ZONES}---\n", id="empty documents"),
        pytest.param(THREE_ZONES.replace("servers: 1", "servers:"), id="key with no value"),
        pytest.param(f"{THREE_ZONES}---\napiVersion: v1\nkind: Namespace\n", id="other kinds"),
        pytest.param(f"{THREE_ZONES}status: {{later: 1}}\n", id="saved status"),
        pytest.param(
            json.dumps(
                {"apiVersion": "v1", "kind": "List", "items": [*yaml.safe_load_all(THREE_ZONES)]}
            ),
            id="output of kubectl get",
        ),
    ],
)
def test_files_are_read_as_people_save_them(tmp_path: Path, content: str | bytes) -> None:
    assert zones_of(tmp_path, content) == [("demo-a", 1), ("demo-b", 1), ("demo-c", 1)]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("servers: 1", "servers: 0", "Zone 'demo-a': spec.servers should be greater than or equal"),
        ("servers: 1", "servers: yes", "spec.servers should be a valid integer (got True)"),
        ("servers: 1", "replicas: 1", "spec.replicas is not a known field: choose from universe,"),
        ("servers: 1", "node_selector: {}", "not a known field: did you mean nodeSelector?"),
        ("servers: 1", "severs: 1", "spec.severs is not a known field: did you mean servers?"),
        ("servers: 1", "storage: {Size: 1Gi}", "spec.storage.Size is not a known field: did you"),
        (
            "---",
            "spec: {placements: [{name: a, zones: [demo-a], leader: demo-a}]}\n---",
            "spec.placements.0.leader is not a known field: did you mean leaderZone?",
        ),
        ("servers: 1", "storage: 1Gi", "spec.storage should be a mapping"),
        ("servers: 1", "storage: {size: 1GB}", "spec.storage.size should be a size with its unit"),
        ("servers: 1", "resources: {limits: {cpu: x}}", "limits.cpu should be a quantity"),
        ("  universe: demo\n", "", "spec.universe is required"),
        ("universe: demo", "universe: other", "the SpannerUniverse is named 'demo'"),
        ("name: demo-a", "name: Demo_A", "metadata.name should be lower-case letters"),
        ("name: demo-a", "name: demo-b", "Zone 'demo-b' is declared twice"),
        ("kind: Zone", "kind: zone", "has no kind 'zone'"),
        ("kind: Zone\n", "", "document 2 needs an apiVersion and a kind"),
        ("v1alpha1", "v2", "apiVersion should be 'truespan.dev/v1alpha1'"),
        ("---\n", "", "line 7 repeats 'apiVersion'; is a --- missing?"),
        ("  servers", "\tservers", "line 14: not valid YAML"),
        (THREE_ZONES, "", "expected one SpannerUniverse, found 0"),
        (THREE_ZONES[THREE_ZONES.index("---") :], "", "needs at least one Zone"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_one_line_that_names_it(
    tmp_path: Path, old: str, new: str, complaint: str
) -> None:
    with pytest.raises(InvalidArgument) as refusal:
        zones_of(tmp_path, THREE_ZONES.replace(old, new, 1))
    assert complaint in str(refusal.value)
    assert str(refusal.value).startswith(str(tmp_path))
    assert "\n" not in str(refusal.value)


def test_another_alphabets_code_page_is_named_and_not_guessed(tmp_path: Path) -> None:
    with pytest.raises(InvalidArgument, match="name its encoding with --encoding"):
        zones_of(tmp_path, f"# Москва\n{THREE_ZONES}".encode("cp1251"))
    assert len(load_manifests(tmp_path / "universe.yaml", "cp1251")[1]) == 3
