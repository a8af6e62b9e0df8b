"""A server is its disk. An empty disk has promised nothing, so under any name it is someone new."""

from random import Random

import msgspec

from truespan.errors import FailedPrecondition, check_format
from truespan.runtime.disk import Disk
from truespan.runtime.rpc import ServerId
from truespan.storage.layout import FORMAT_VERSION, server_key

_FORMAT_KEY = server_key(b"format")
_IDENTITY_KEY = server_key(b"identity")


def name_of(server: ServerId) -> str:
    return server.rpartition("#")[0]


async def load_identity(disk: Disk, name: str, random: Random) -> ServerId:
    if (stored_format := disk.get(_FORMAT_KEY)) is None:
        batch = disk.batch()
        batch.put(_FORMAT_KEY, msgspec.msgpack.encode(FORMAT_VERSION))
        batch.put(_IDENTITY_KEY, f"{name}#{random.randbytes(5).hex()}".encode())
        disk.write(batch)
    else:
        check_format("The data folder", msgspec.msgpack.decode(stored_format), FORMAT_VERSION)
    await disk.sync()
    server = (disk.get(_IDENTITY_KEY) or b"").decode()
    if name_of(server) != name:
        raise FailedPrecondition(f"The data folder belongs to {name_of(server)!r}, not {name!r}")
    return server
