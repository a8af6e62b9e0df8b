from pathlib import Path

import pytest

from tests.support.placement import write_manifest
from truespan.cli.local.shape import Manifest, Request, Shape
from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.spec.policy import Assignment, Placement, Policy
from truespan.spec.universe import UniverseSpec

EXAMPLE = Path(__file__).parents[2] / "examples" / "placements.yaml"
HOME = {"name": "home", "zones": ["a"]}
ROWS = {"placement": "home", "database": "db"}


def test_an_empty_spec_is_the_default_policy():
    assert UniverseSpec().policy() == Policy()


def test_the_example_becomes_types_and_a_policy_that_drains_what_it_leaves_out():
    manifest = Manifest.read(EXAMPLE)
    assert manifest.shape.types == {"oslo": "witness", "lima": "read-only"}
    running = manifest.shape.joined_to(Shape("world", {"paris": 2}, removed=("lima-0", "rome-0")))
    assert manifest.policy(running) == Policy(
        (Placement("europe", ("paris", "milan", "oslo"), "paris"),),
        (Assignment("europe", "shop", "Users", ("eu",), ("ev",)),),
        leaving=("paris-1", "rome-0"),
    )


def test_bare_numbers_and_dates_are_keys(tmp_path):
    path = tmp_path / "universe.yaml"
    path.write_text(EXAMPLE.read_text().replace("[eu]", "[-5, '007', 2024-02-29]"))
    manifest = Manifest.read(path)
    assert manifest.policy(manifest.shape).assignments[0].start == ("-5", "007", "2024-02-29")


@pytest.mark.parametrize(
    ("zone", "spec", "text"),
    [
        ({"type": "witness"}, {}, "at least one Zone must be read-write"),
        ({"type": "spare"}, {}, "spec.type should be 'read-write'"),
        ({}, {"placements": [HOME, HOME]}, "spec.placements: names the placement home twice"),
        ({}, {"placements": [HOME | {"zones": ["a", "a"]}]}, "names the zone a twice"),
        ({}, {"assignments": [ROWS | {"end": [1]}]}, "needs a table"),
        ({}, {"assignments": [ROWS | {"table": "T", "end": [False]}]}, "should be a valid string"),
        ({}, {"balancing": {"splitMiB": 0}}, "splitMiB should be greater"),
    ],
)
def test_a_bad_declaration_is_refused(tmp_path, zone, spec, text):
    with pytest.raises(InvalidArgument, match=text):
        Manifest.read(write_manifest(tmp_path / "universe.yaml", {"a": zone}, **spec))


def test_a_zone_keeps_its_type():
    with pytest.raises(FailedPrecondition, match="zone oslo is read-write, and a zone's type"):
        Request(manifest=EXAMPLE).shape(Shape("world", {"oslo": 1}))
