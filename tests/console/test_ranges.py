import asyncio
from unittest import mock

from msgspec.structs import replace

from truespan.console import ranges
from truespan.placement.database import Database
from truespan.placement.location import LocationMap
from truespan.schema.key_names import RangeName


def test_a_range_is_named_once_in_each_epoch_and_the_list_is_bounded():
    tables = tuple(range(1, 301))
    one, two = (Database("d", id, 1, b"", 1, LocationMap.all_in(1), tables=tables) for id in (1, 2))
    listing = ranges.Ranges()
    with mock.patch.object(
        ranges, "name_range", return_value=RangeName("d", "T", None, None)
    ) as name:
        for _ in range(2):
            listed, left_out = asyncio.run(listing.named([one, two]))
            assert (len(listed), left_out, name.call_count) == (500, 100, 500)
        asyncio.run(listing.named([replace(one, epoch=2), two]))
        assert name.call_count == 800
