from pathlib import Path

import pytest

from truespan.cli.local.folder import Folder
from truespan.cli.local.shape import Request, Shape
from truespan.errors import FailedPrecondition, InvalidArgument

EXAMPLE = Path(__file__).parents[2] / "examples" / "three-zones.yaml"


def test_the_default_is_three_zones_of_one_server():
    assert Request().shape(None).servers() == [
        ("zone-a-0", "zone-a"),
        ("zone-b-0", "zone-b"),
        ("zone-c-0", "zone-c"),
    ]


def test_what_is_not_asked_for_stays_as_it_was():
    previous = Shape("demo", {"west": 2, "east": 3})
    assert Request().shape(previous) == previous
    assert Request(zones=3).shape(previous).zones == {"west": 2, "east": 3, "zone-a": 2}
    assert Request(servers_per_zone=4).shape(previous).zones == {"west": 4, "east": 4}


def test_the_founding_zone_stays_first_whatever_the_order_of_the_manifest():
    shape = Request(manifest=EXAMPLE).shape(Shape("demo", {"demo-c": 1}))
    assert list(shape.zones) == ["demo-c", "demo-a", "demo-b"]


@pytest.mark.parametrize(
    ("request_", "dropped"),
    [
        (Request(zones=1), "drop west-0, which"),
        (Request(servers_per_zone=1), "drop demo-a-1, which"),
        (Request(manifest=EXAMPLE), "drop demo-a-1, west-0, which"),
    ],
)
def test_a_server_is_never_dropped(request_, dropped):
    with pytest.raises(FailedPrecondition, match=dropped):
        request_.shape(Shape("demo", {"demo-a": 2, "west": 1}))


def test_another_universes_manifest_is_refused():
    with pytest.raises(FailedPrecondition, match="'local', not 'demo'"):
        Request(manifest=EXAMPLE).shape(Request().shape(None))


@pytest.mark.parametrize("request_", [Request(zones=10**12), Request(servers_per_zone=9)])
def test_more_servers_than_a_machine_can_run_are_refused(request_):
    with pytest.raises(InvalidArgument, match="at most 26 servers"):
        request_.shape(None)


def test_a_folder_gives_back_the_shape_with_its_zones_in_order(tmp_path):
    Folder(tmp_path).write_shape(Shape("demo", {"west": 2, "east": 1}))
    assert list(Folder(tmp_path).read_shape().zones.items()) == [("west", 2), ("east", 1)]
