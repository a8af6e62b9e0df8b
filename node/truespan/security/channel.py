"""The one way that commands and the operator open a gRPC channel to a spanserver."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import grpc

from truespan.security.choice import SERVER_NAME, tls_folder

if TYPE_CHECKING:
    from truespan.security.credentials import Credentials

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", -1),
    # Otherwise a channel inherits the reconnection backoff of an earlier one that failed.
    ("grpc.use_local_subchannel_pool", 1),
)
_IN_USE: ContextVar["Access | None"] = ContextVar("access", default=None)


@dataclass(frozen=True)
class Access:
    credentials: "Credentials | None" = None
    """None for plain text."""
    server_name: str = ""
    """The name that the server's certificate must have, if not the endpoint's host."""

    @classmethod
    def chosen(cls, host: str) -> "Access":
        """The one in use, or else what the flags and the environment ask for."""
        if access := _IN_USE.get():
            return access
        folder = tls_folder(host)
        return cls.read(folder, os.environ.get(SERVER_NAME, "")) if folder else cls()

    @classmethod
    def read(cls, folder: Path, server_name: str = "") -> Self:
        from truespan.security.credentials import Credentials  # Slow, and only for TLS.

        return cls(Credentials.read(folder).checked(folder), server_name)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """For this task's calls and its threads'. The operator has one for each universe."""
        token = _IN_USE.set(self)
        try:
            yield
        finally:
            _IN_USE.reset(token)

    def channel(self, endpoint: str, *more: tuple[str, int]) -> grpc.Channel:
        if self.credentials is None:
            return grpc.insecure_channel(endpoint, [*_OPTIONS, *more])
        secured, options = self._secured(self.credentials)
        return grpc.secure_channel(endpoint, secured, [*options, *more])

    def async_channel(self, endpoint: str, *more: tuple[str, int]) -> grpc.aio.Channel:
        if self.credentials is None:
            return grpc.aio.insecure_channel(endpoint, [*_OPTIONS, *more])
        secured, options = self._secured(self.credentials)
        return grpc.aio.secure_channel(endpoint, secured, [*options, *more])

    def _secured(
        self, ours: "Credentials"
    ) -> tuple[grpc.ChannelCredentials, list[tuple[str, Any]]]:
        name = [("grpc.ssl_target_name_override", self.server_name)] if self.server_name else []
        secured = grpc.ssl_channel_credentials(ours.trust_pem, ours.key_pem, ours.chain_pem)
        return secured, [*_OPTIONS, *name]
