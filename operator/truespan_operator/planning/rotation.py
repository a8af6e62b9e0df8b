"""Decides what a universe's certificate Secrets should hold next. It does no I/O.

A change of authority, the operator's or the user's, goes through the node Secret in three moves:

1. Trust: the new authority joins the bundle.
2. Switch, once every process says that it trusts it: the certificate is the new authority's.
3. Retire, once every process presents that certificate and the overlap is over: the old one goes.

The Secrets are the only state, so any operator can carry on from any point.
"""

import contextlib
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import msgspec
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from truespan.errors import InvalidArgument
from truespan.security.authority import LOOPBACK_HOSTS, hosts_of, is_due, issue, new_authority
from truespan.security.credentials import Credentials, Identity, encode, fingerprint
from truespan.security.roles import Role
from truespan.spec.security import CertificateStatus
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.secret import (
    AUTHORITY,
    CLIENT_ROLES,
    GENERATION_ANNOTATION,
    SINCE_ANNOTATION,
    annotation_of,
    credentials_in,
    secret,
    secret_name,
)

# With less than this left, waiting for a silent process is the greater risk.
_LAST_MOMENT = timedelta(minutes=10)


class InUse(msgspec.Struct, frozen=True):
    """The fingerprints that a process says it has loaded."""

    certificate: str
    trusted: frozenset[str]

    @classmethod
    def of(cls, credentials: Credentials) -> "InUse":
        trusted = frozenset(map(fingerprint, credentials.trusted))
        return cls(fingerprint(credentials.certificate), trusted)


Evidence = Mapping[str, InUse | None]
"""By pod. None for one that did not answer."""


@dataclass
class Rotation:
    node: Credentials
    since: datetime
    """When the node certificate's issuer took over."""
    writes: list[Object] = field(default_factory=list)
    """To be made in order, and none after one that fails."""
    waiting: str = ""
    overlap_ends: datetime | None = None

    def status(self) -> CertificateStatus:
        return CertificateStatus(
            issuer=self.node.certificate.issuer.rfc4514_string(),
            expires=_text(self.node.certificate.not_valid_after_utc),
            overlap_ends=_text(self.overlap_ends) if self.overlap_ends else None,
        )


def next_rotation(
    universe: SpannerUniverse,
    hosts: list[str],
    secrets: Mapping[str, Object],
    evidence: Evidence,
    now: datetime,
) -> Rotation:
    """Raises `InvalidArgument` if the source of certificates is unusable."""
    stored = secrets.get(secret_name(universe, Role.NODE))
    live = readable(stored)
    writes: list[Object] = []
    if name := universe.spec.security.secret_name:
        authority, wanted = None, _users(universe, name, secrets.get(name), now)
    else:
        authority = _authority(universe, secrets.get(secret_name(universe, AUTHORITY)), now, writes)
        wanted = _issued(universe, authority, Role.NODE, live, now, [*hosts, *LOOPBACK_HOSTS])

    if stored and live:
        rotation = Rotation(live, _since(stored, now))
        _advance(rotation, wanted, evidence, universe.spec.security.ca_overlap_seconds, now)
    else:
        rotation = Rotation(wanted, now)
    node, since = rotation.node, _text(rotation.since)
    if not stored or node != live or since != annotation_of(stored, SINCE_ANNOTATION):
        writes.append(secret(universe, Role.NODE, node, {SINCE_ANNOTATION: since}))

    if authority is not None:
        for role in CLIENT_ROLES:
            held = readable(secrets.get(secret_name(universe, role)))
            # Clients change issuer with the servers, who by then all trust the new one.
            is_early = not _is_signed_by(node.certificate, authority.certificate)
            client = (
                held if held and is_early else _issued(universe, authority, role, held, now, [])
            )
            if (client := dataclasses.replace(client, trust_pem=node.trust_pem)) != held:
                writes.append(secret(universe, role, client, {}))
    rotation.writes = writes
    return rotation


def readable(live: Object | None) -> Credentials | None:
    """What the Secret holds, expired or not, unless it is damaged."""
    with contextlib.suppress(InvalidArgument):
        if live is not None:
            credentials = credentials_in(live)
            return credentials.checked("", credentials.certificate.not_valid_before_utc)
    return None


def _advance(
    rotation: Rotation, wanted: Credentials, evidence: Evidence, overlap_s: int, now: datetime
) -> None:
    live, loaded = rotation.node, InUse.of(rotation.node)

    def wait_for(what: str, pods: list[str]) -> None:
        rotation.waiting = f"waiting for {', '.join(sorted(pods)) or 'every pod'} to {what}"

    if added := [each for each in wanted.trusted if each not in live.trusted]:
        rotation.node = dataclasses.replace(live, trust_pem=encode([*live.trusted, *added]))
        wait_for("trust the new authority", list(evidence))
    elif wanted.chain != live.chain:
        is_renewal = any(
            _is_signed_by(live.certificate, issuer) and _is_signed_by(wanted.certificate, issuer)
            for issuer in (*wanted.chain[1:], *wanted.trusted)
        )
        unaware = [pod for pod, has in evidence.items() if not has or has.trusted != loaded.trusted]
        is_urgent = live.certificate.not_valid_after_utc - now < _LAST_MOMENT
        if unaware and not is_renewal and not is_urgent:
            wait_for("trust the new authority", unaware)
            return
        rotation.node = dataclasses.replace(wanted, trust_pem=live.trust_pem)
        if not is_renewal:
            rotation.since = now
            wait_for("use the new certificate", list(evidence))
    elif set(live.trusted) != set(wanted.trusted):
        overlap_ends = rotation.since + timedelta(seconds=overlap_s)
        behind = [pod for pod, has in evidence.items() if has != loaded]
        if now < overlap_ends:
            rotation.overlap_ends = overlap_ends
        elif behind:
            wait_for("use the new certificate", behind)
        else:
            rotation.node = wanted
            wait_for("drop the old authority", list(evidence))
    elif stale := [pod for pod, has in evidence.items() if has and has.trusted != loaded.trusted]:
        wait_for("drop the old authority", stale)


def _authority(
    universe: SpannerUniverse, stored: Object | None, now: datetime, writes: list[Object]
) -> Credentials:
    current, generation = readable(stored), universe.spec.security.ca_generation
    if stored and current is None:
        name = stored["metadata"]["name"]
        raise InvalidArgument(f"Secret {name} is damaged: restore it, or delete it for a new one")
    if stored and current:
        noted = annotation_of(stored, GENERATION_ANNOTATION)
        reached = int(noted) if noted.isdecimal() else 1
        if generation <= reached and not is_due(current.certificate, now):
            return current
        generation = max(generation, reached)
    authority = new_authority(now, predecessor=current)
    writes.append(secret(universe, AUTHORITY, authority, {GENERATION_ANNOTATION: str(generation)}))
    return authority


def _issued(
    universe: SpannerUniverse,
    authority: Credentials,
    role: Role,
    held: Credentials | None,
    now: datetime,
    hosts: list[str],
) -> Credentials:
    """The certificate that is held, while it is good, or else a new one."""
    if (
        held is not None
        and _is_signed_by(held.certificate, authority.certificate)
        and Identity.of(held.certificate).role is role
        and hosts_of(held.certificate) == hosts
        and not is_due(held.certificate, now)
    ):
        return dataclasses.replace(held, trust_pem=authority.trust_pem)
    return issue(authority, secret_name(universe, role), role, now, hosts)


def _users(
    universe: SpannerUniverse, name: str, stored: Object | None, now: datetime
) -> Credentials:
    if name == secret_name(universe, Role.NODE):
        raise InvalidArgument(f"the operator writes Secret {name} itself: give yours another name")
    if stored is None:
        raise InvalidArgument(f"Secret {name} does not exist")
    credentials = credentials_in(stored).checked_for_node(f"Secret {name}", now)
    if (host := names.client_host(universe)) not in hosts_of(credentials.certificate):
        raise InvalidArgument(f"Secret {name}: tls.crt needs the DNS name {host}")
    return credentials


def _is_signed_by(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


def _since(stored: Object, now: datetime) -> datetime:
    try:
        return datetime.fromisoformat(annotation_of(stored, SINCE_ANNOTATION)).astimezone(UTC)
    except ValueError:
        return now


def _text(moment: datetime) -> str:
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")
