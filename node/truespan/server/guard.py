"""TLS on the client port, and the check of the caller's role before any handler runs."""

import contextlib
import functools
import inspect
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import grpc
from cryptography import x509
from prometheus_client import CollectorRegistry, Counter

from truespan.errors import PermissionDenied, TruespanError, Unauthenticated
from truespan.runtime.tls import Loaded, Tls
from truespan.security.credentials import Identity, is_trusted
from truespan.security.roles import Role
from truespan.server.permissions import ROLES, needs_to_write

log = logging.getLogger(__name__)

_KINDS = {
    (False, False): ("unary_unary", grpc.unary_unary_rpc_method_handler),
    (False, True): ("unary_stream", grpc.unary_stream_rpc_method_handler),
    (True, False): ("stream_unary", grpc.stream_unary_rpc_method_handler),
    (True, True): ("stream_stream", grpc.stream_stream_rpc_method_handler),
}
_RECHECK_S = 60


class Guard(grpc.aio.ServerInterceptor):
    def __init__(
        self, tls: Tls, is_unsupported: Callable[[str], bool], metrics: CollectorRegistry
    ) -> None:
        self._tls = tls
        self._is_unsupported = is_unsupported
        self._refusals = Counter(
            "truespan_api_refusals", "Calls refused for who made them.", ["code"], registry=metrics
        )

    def server_credentials(self) -> grpc.ServerCredentials:
        served = self._tls.current

        def if_changed() -> grpc.ServerCertificateConfiguration | None:
            """gRPC asks before each handshake."""
            nonlocal served
            if served is self._tls.current:
                return None
            served = self._tls.current
            return _configuration(served)

        return grpc.dynamic_ssl_server_credentials(
            _configuration(served),
            if_changed,  # type: ignore[arg-type]
            require_client_authentication=True,
        )

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        handler, path = await continuation(handler_call_details), handler_call_details.method
        if handler is None or self._is_unsupported(path):
            return handler
        kind, rebuild = _KINDS[handler.request_streaming, handler.response_streaming]
        serve = getattr(handler, kind)

        async def guarded(request: Any, context: Any) -> Any:
            await self._admit(path, request, context)
            return await serve(request, context)

        async def guarded_generator(request: Any, context: Any) -> AsyncIterator[Any]:
            await self._admit(path, request, context)
            async with contextlib.aclosing(serve(request, context)) as responses:
                async for response in responses:
                    yield response

        return rebuild(
            guarded_generator if inspect.isasyncgenfunction(serve) else guarded,
            handler.request_deserializer,
            handler.response_serializer,
        )

    async def _admit(self, path: str, request: Any, context: Any) -> None:
        try:
            _authorize(self._caller(context), path, request)
        except TruespanError as error:
            self._refusals.labels(error.status).inc()
            log.debug("refusing %s to %s: %s", path, context.peer(), error)
            await context.abort(grpc.StatusCode[error.status], str(error))

    def _caller(self, context: Any) -> Identity:
        """A connection may outlive its certificate or its authority, so each call is checked."""
        peer = context.auth_context()
        pem = b"".join([*peer.get("x509_pem_cert", ()), *peer.get("x509_pem_cert_chain", ())])
        identity = _identify(pem, self._tls.current, int(time.time()) // _RECHECK_S)
        if identity is None:
            raise Unauthenticated("The client certificate has expired, or is no longer trusted")
        return identity


@functools.lru_cache(maxsize=1024)
def _identify(chain_pem: bytes, loaded: Loaded, _period: int) -> Identity | None:
    try:
        chain = x509.load_pem_x509_certificates(chain_pem)
        return Identity.of(chain[0]) if is_trusted(chain, loaded.credentials.trusted) else None
    except ValueError:
        return None


def _authorize(caller: Identity, path: str, request: Any) -> None:
    what, needed = path.rpartition("/")[2], ROLES.get(path, Role.NODE)
    if caller.role is Role.READER and needs_to_write(path, request):
        what, needed = f"{what} outside a read-only transaction", Role.WRITER
    if caller.role is None:
        raise PermissionDenied(
            f"The certificate of {caller.name!r} has no role: its subject needs an organization "
            f"such as {Role.READER.organization}"
        )
    if caller.role < needed:
        raise PermissionDenied(
            f"{what} needs the {needed} role, and {caller.name!r} has the {caller.role} role"
        )


def _configuration(loaded: Loaded) -> grpc.ServerCertificateConfiguration:
    ours = loaded.credentials
    return grpc.ssl_server_certificate_configuration(
        [(ours.key_pem, ours.chain_pem)], ours.trust_pem
    )
