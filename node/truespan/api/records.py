"""API resources kept in the root group, each as a short header and its own protobuf message."""

import struct
from collections.abc import Awaitable, Callable
from typing import Any

from truespan.api.messages import Message
from truespan.errors import check_format
from truespan.transaction.gateway import Gateway

_FORMAT = 1
_HEADER = struct.Struct(">Bq")
"""The format, and the time at which the record expires."""
_NEVER_NS = 2**63 - 1


class Records:
    """The resources of one kind, by their `name`."""

    def __init__(self, gateway: Gateway, kind: str, message_class: Any) -> None:
        self._store = gateway.records
        self._truetime = gateway.truetime
        self._kind = kind
        self._message_class = message_class

    async def get(self, name: str) -> Message | None:
        record = await self._store.get(self._key(name))
        return None if record is None or self._has_expired(record) else self._decode(record)

    async def under(self, prefix: str) -> list[Message]:
        records = await self._store.under(self._key(prefix))
        return [self._decode(each) for each in records.values() if not self._has_expired(each)]

    async def put(
        self, *resources: Message, create: bool = False, lifetime_ns: int | None = None
    ) -> None:
        await self._store.put(self.encode(*resources, lifetime_ns=lifetime_ns), create)

    def encode(self, *resources: Message, lifetime_ns: int | None = None) -> dict[str, bytes]:
        """As they are stored, for one who writes them together with something else."""
        expiry_ns = self._truetime.now().latest + lifetime_ns if lifetime_ns else _NEVER_NS
        header = _HEADER.pack(_FORMAT, expiry_ns)
        return {self._key(each.name): header + each.SerializeToString() for each in resources}

    async def delete(self, name: str) -> None:
        await self._store.delete([self._key(name)])

    async def delete_under(
        self, prefix: str, unless: Callable[[], Awaitable[bool]] | None = None
    ) -> None:
        """`unless` is asked after the listing, so nothing made since its answer is deleted."""
        records = await self._store.under(self._key(prefix))
        if records and not (unless and await unless()):
            await self._store.delete(records)

    async def delete_expired(self) -> None:
        records = await self._store.under(self._key(""))
        if expired := [key for key, record in records.items() if self._has_expired(record)]:
            await self._store.delete(expired)

    def _key(self, name: str) -> str:
        return f"{self._kind}/{name}"

    def _has_expired(self, record: bytes) -> bool:
        check_format(f"A stored {self._kind}", record[0], _FORMAT)
        return self._truetime.after(_HEADER.unpack_from(record)[1])

    def _decode(self, record: bytes) -> Message:
        return self._message_class.FromString(record[_HEADER.size :])
