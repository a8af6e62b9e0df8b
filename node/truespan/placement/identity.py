"""A server is its disk. An empty disk has promised nothing, so under any name it is someone new."""

from random import Random

import msgspec

from truespan.errors import FailedPrecondition, check_format
from truespan.paxos.membership import ReplicaType
from truespan.runtime.disk import Disk
from truespan.runtime.rpc import ServerId
from truespan.storage.layout import FORMAT_VERSION, server_key

_FORMAT_KEY = server_key(b"format")
_IDENTITY_KEY = server_key(b"identity")
_TYPE_KEY = server_key(b"type")


def name_of(server: ServerId) -> str:
    return server.rpartition("#")[0]


async def load_identity(
    disk: Disk, name: str, random: Random, type: ReplicaType = ReplicaType.READ_WRITE
) -> ServerId:
    if (stored_format := disk.get(_FORMAT_KEY)) is None:
        batch = disk.batch()
        batch.put(_FORMAT_KEY, msgspec.msgpack.encode(FORMAT_VERSION))
        batch.put(_IDENTITY_KEY, f"{name}#{random.randbytes(5).hex()}".encode())
        batch.put(_TYPE_KEY, type.encode())
        disk.write(batch)
    else:
        check_format("The data folder", msgspec.msgpack.decode(stored_format), FORMAT_VERSION)
    await disk.sync()
    server = (disk.get(_IDENTITY_KEY) or b"").decode()
    if name_of(server) != name:
        raise FailedPrecondition(f"The data folder belongs to {name_of(server)!r}, not {name!r}")
    if (stored_type := (disk.get(_TYPE_KEY) or b"").decode()) != type:
        raise FailedPrecondition(f"The data folder is a {stored_type} server's, not a {type} one's")
    return server
