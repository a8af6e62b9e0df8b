"""A method that is added without a role is closed to clients."""

import asyncio
from pathlib import Path
from unittest import mock

import grpc
import pytest
from prometheus_client import CollectorRegistry

from tests.support.certificates import issued, now, written
from truespan.api.services import Api
from truespan.runtime.tls import Tls
from truespan.security.authority import new_authority
from truespan.security.channel import Access
from truespan.security.roles import Role
from truespan.server.guard import Guard
from truespan.server.permissions import ROLES
from truespan.server.status_service import add_status_service


async def unary(_request: object, _context: object) -> bytes:
    return b"answer"


async def streaming(_request: object, _context: object):
    yield b"answer"


HANDLERS = {
    "Unary": grpc.unary_unary_rpc_method_handler(unary),
    "Download": grpc.unary_stream_rpc_method_handler(streaming),
    "Upload": grpc.stream_unary_rpc_method_handler(unary),
    "Both": grpc.stream_stream_rpc_method_handler(streaming),
}


def test_the_methods_that_are_served_are_those_that_have_a_role() -> None:
    server, unused = mock.Mock(), mock.MagicMock()
    Api(unused, unused, CollectorRegistry()).add_to(server)
    add_status_service(server, unused, unused)
    spanners, own = (call.args[0][0] for call in server.add_generic_rpc_handlers.call_args_list)
    assert {*spanners._handlers, *own._method_handlers} == ROLES.keys()


@pytest.mark.parametrize("method", HANDLERS)
def test_a_method_with_no_role_is_refused_even_to_an_admin(tmp_path: Path, method: str) -> None:
    authority = new_authority(now())
    tls = Tls(written(tmp_path, issued(authority, Role.NODE)))

    def call(port: int, role: Role) -> list[bytes]:
        with Access(issued(authority, role)).channel(f"127.0.0.1:{port}") as channel:
            return list(channel.unary_stream(f"/new.Service/{method}")(b"", timeout=30))

    async def run() -> None:
        guard = Guard(tls, lambda _path: False, CollectorRegistry())
        service = grpc.method_handlers_generic_handler("new.Service", HANDLERS)
        server = grpc.aio.server(handlers=[service], interceptors=[guard])
        port = server.add_secure_port("127.0.0.1:0", guard.server_credentials())
        await server.start()
        try:
            assert await asyncio.to_thread(call, port, Role.NODE) == [b"answer"]
            with pytest.raises(grpc.RpcError, match="needs the node role"):
                await asyncio.to_thread(call, port, Role.ADMIN)
        finally:
            await server.stop(None)

    asyncio.run(run())
