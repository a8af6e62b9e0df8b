"""Mutual TLS for a process of the universe, from files that may change while it runs."""

import asyncio
import logging
import os
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from cryptography import x509

from truespan.errors import InvalidArgument
from truespan.security.credentials import Credentials, Identity, fingerprint, is_trusted
from truespan.security.roles import Role

log = logging.getLogger(__name__)

_POLL_S = 0.5


@dataclass(frozen=True, eq=False)
class Loaded:
    credentials: Credentials
    accepting: ssl.SSLContext
    dialling: ssl.SSLContext
    accepting_clients: ssl.SSLContext


class Tls:
    """Files that are bad at the start are an error. Ones that go bad later change nothing.

    Every handshake, on any thread, uses `current`. So what `describe` says holds for every port.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._complaint = ""
        self._files = Credentials.read(folder)
        self.current = self._load(self._files)

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            self.refresh()

    def refresh(self) -> None:
        try:
            if (files := Credentials.read(self._folder)) != self._files:
                self.current, self._files = self._load(files), files
                log.info("the certificates changed: %s", self.describe())
            self._complaint = ""
        except InvalidArgument as error:
            if str(error) != self._complaint:
                log.warning("keeping the last good certificates: %s", error)
            self._complaint = str(error)

    def describe(self) -> dict[str, object]:
        credentials = self.current.credentials
        return {
            "certificate": fingerprint(credentials.certificate),
            "trusted": [fingerprint(authority) for authority in credentials.trusted],
        }

    def listener(self) -> ssl.SSLContext:
        first = _context(ssl.PROTOCOL_TLS_SERVER, self.current.credentials)
        return _handing_over(first, lambda: self.current.accepting)

    def client_listener(self) -> ssl.SSLContext:
        first = _client_context(self.current.credentials)
        return _handing_over(first, lambda: self.current.accepting_clients)

    def objection(self, peer_der: bytes) -> str | None:
        """Why a peer that passed the handshake is not one of the universe's processes."""
        name, role = Identity.of(x509.load_der_x509_certificate(peer_der))
        return None if role is Role.NODE else f"the certificate of {name!r} is not a node's"

    def still_trusts(self, peer_der: bytes) -> bool:
        # Python does not keep the peer's intermediates. If ours do not do, it must connect again.
        ours = self.current.credentials
        return is_trusted([x509.load_der_x509_certificate(peer_der), *ours.chain[1:]], ours.trusted)

    def _load(self, files: Credentials) -> Loaded:
        credentials = files.checked_for_node(self._folder)
        try:
            sides = (ssl.PROTOCOL_TLS_SERVER, ssl.PROTOCOL_TLS_CLIENT)
            accepting, dialling = (_context(side, credentials) for side in sides)
            return Loaded(credentials, accepting, dialling, _client_context(credentials))
        except OSError as error:
            raise InvalidArgument(f"{self._folder}: {error}") from None


def chain_of(session: ssl.SSLObject | ssl.SSLSocket | None) -> bytes:
    """The certificates that the other end showed, its own first, as PEM."""
    if session is None:
        return b""
    inner = cast(Any, session)._sslobj  # Python 3.13 has the first public form of this.
    chain = inner.get_unverified_chain() or ()
    return "".join(each.public_bytes() for each in chain).encode()


def _handing_over(first: ssl.SSLContext, current: Callable[[], ssl.SSLContext]) -> ssl.SSLContext:
    """A listening socket keeps one context for life, so this one hands over to the current."""

    def use_current(connection: ssl.SSLObject, _name: str | None, _context: object) -> None:
        connection.context = current()

    first.sni_callback = use_current
    return first


def _client_context(credentials: Credentials) -> ssl.SSLContext:
    context = _context(ssl.PROTOCOL_TLS_SERVER, credentials)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_TICKET | ssl.OP_NO_RENEGOTIATION
    context.set_ciphers("ECDHE+AESGCM:ECDHE+CHACHA20")  # Of TLS 1.2's, those that HTTP/2 allows.
    context.set_alpn_protocols(["h2"])
    return context


def _context(side: int, credentials: Credentials) -> ssl.SSLContext:
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    # A peer is known by its role. Which server it is, each message checks.
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # An intermediate may be the authority.
    if side == ssl.PROTOCOL_TLS_SERVER:
        context.num_tickets = 0  # A resumed session would skip the check of its certificate.
    context.load_verify_locations(cadata=credentials.trust_pem.decode())
    # ssl loads keys only from a path, and the folder may have changed since it was checked.
    with open(os.memfd_create("credentials"), "wb", buffering=0) as memory:
        memory.write(credentials.chain_pem + credentials.key_pem)
        context.load_cert_chain(f"/proc/self/fd/{memory.fileno()}")
    return context
