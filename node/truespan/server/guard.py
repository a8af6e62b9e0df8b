"""The check of the caller's role, before any handler runs."""

import contextlib
import logging
import ssl
import time
from weakref import WeakKeyDictionary

from cryptography import x509
from prometheus_client import CollectorRegistry, Counter

from truespan.errors import PermissionDenied, TruespanError, Unauthenticated
from truespan.runtime.tls import Loaded, Tls, chain_of
from truespan.security.credentials import Identity, is_trusted
from truespan.security.roles import Role
from truespan.server.permissions import ROLES, needs_to_write
from truespan.server.universe_protocol import SERVICE
from truespan.transport.call import Call
from truespan.transport.connection import Connection

log = logging.getLogger(__name__)

_RECHECK_S = 60


class Guard:
    def __init__(self, tls: Tls, metrics: CollectorRegistry) -> None:
        self._tls = tls
        self._known: WeakKeyDictionary[Connection, tuple[Loaded, int, Identity]]
        self._known = WeakKeyDictionary()
        self._refusals = Counter(
            "truespan_api_refusals", "Calls refused for who made them.", ["code"], registry=metrics
        )

    def check(self, call: Call, request: bytes) -> None:
        try:
            _authorize(self._caller(call.connection), call.path.decode(), request)
        except TruespanError as error:
            self._refusals.labels(error.status).inc()
            peer = call.connection.transport.get_extra_info("peername")
            log.debug("refusing %s to %s: %s", call.path.decode(), peer, error)
            raise

    def _caller(self, connection: Connection) -> Identity:
        """A connection may outlive its certificate or its authority, so each call is checked."""
        loaded, period = self._tls.current, int(time.time()) // _RECHECK_S
        if (known := self._known.get(connection)) and known[:2] == (loaded, period):
            return known[2]
        identity = _identify(connection.transport.get_extra_info("ssl_object"), loaded)
        self._known[connection] = loaded, period, identity
        return identity


def check_reader(tls: Tls, session: ssl.SSLSocket) -> None:
    """For the HTTP port, which has the same rule as the status on the client port."""
    _authorize(_identify(session, tls.current), f"/{SERVICE}/Status", b"")


def _identify(session: ssl.SSLObject | ssl.SSLSocket | None, loaded: Loaded) -> Identity:
    with contextlib.suppress(ValueError):
        chain = x509.load_pem_x509_certificates(chain_of(session))
        if is_trusted(chain, loaded.credentials.trusted):
            return Identity.of(chain[0])
    raise Unauthenticated("The client certificate has expired, or is no longer trusted")


def _authorize(caller: Identity, path: str, request: bytes) -> None:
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
