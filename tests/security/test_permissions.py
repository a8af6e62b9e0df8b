"""A method that is added without a role is closed to clients."""

import asyncio
from pathlib import Path
from unittest import mock

import grpc
import pytest
from prometheus_client import CollectorRegistry

from tests.support.certificates import issued, now, written
from truespan.api.dispatch import Dispatcher
from truespan.api.services import Api
from truespan.runtime.tls import Tls
from truespan.security.authority import new_authority
from truespan.security.channel import Access
from truespan.security.roles import Role
from truespan.server.guard import Guard
from truespan.server.permissions import ROLES
from truespan.server.status_service import add_status_service
from truespan.transport.server import Server


async def answer(_request: bytes) -> bytes:
    return b"answer"


def test_the_methods_that_are_served_are_those_that_have_a_role() -> None:
    dispatcher, unused = Dispatcher(CollectorRegistry()), mock.MagicMock()
    Api(unused, unused, dispatcher, CollectorRegistry(), unused)
    add_status_service(dispatcher, unused, unused, unused)
    assert {*dispatcher.paths} == ROLES.keys()


def test_a_method_with_no_role_is_refused_even_to_an_admin(tmp_path: Path) -> None:
    authority = new_authority(now())
    tls = Tls(written(tmp_path, issued(authority, Role.NODE)))

    def call(port: int, role: Role) -> list[bytes]:
        with Access(issued(authority, role)).channel(f"127.0.0.1:{port}") as channel:
            return list(channel.unary_stream("/new.Service/Method")(b"", timeout=30))

    async def run() -> None:
        dispatcher = Dispatcher(CollectorRegistry(), Guard(tls, CollectorRegistry()).check)
        dispatcher.plain("new.Service", "Method", answer)
        server = Server(dispatcher, 1 << 20)
        port = await server.bind("127.0.0.1", 0, tls.client_listener())
        await server.start()
        try:
            assert await asyncio.to_thread(call, port, Role.NODE) == [b"answer"]
            with pytest.raises(grpc.RpcError, match="needs the node role"):
                await asyncio.to_thread(call, port, Role.ADMIN)
        finally:
            await server.stop(0)

    asyncio.run(run())
