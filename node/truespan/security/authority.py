"""A certificate authority. Its own credentials are its certificate and the key that signs.

An authority that succeeds another also has a bridge: its name and key, signed by its predecessor.
Servers present the bridge, so a client that still trusts only the predecessor accepts them.
"""

import ipaddress
import secrets
from collections.abc import Sequence
from datetime import datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from truespan.errors import InvalidArgument
from truespan.security.credentials import Credentials, encode, encode_key
from truespan.security.roles import Role

AUTHORITY_LIFETIME = timedelta(days=3650)
LIFETIME = timedelta(days=365)
LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")
# For hosts whose wall clocks are behind the issuer's.
_BACKDATED = timedelta(hours=1)
_MAX_NAME_BYTES = 64
_MAX_BRIDGES = 3

_SigningKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey


def new_authority(now: datetime, predecessor: Credentials | None = None) -> Credentials:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"Truespan CA {secrets.token_hex(6)}")
    draft = _draft(name, key, now, now + AUTHORITY_LIFETIME, signs=True)
    chain = [_sign(draft, name, key)]
    if predecessor is not None:
        chain.append(_sign(draft, predecessor.certificate.subject, _signing_key(predecessor)))
        chain += predecessor.chain[1:_MAX_BRIDGES]
    return Credentials(encode(chain[:1]), encode(chain), encode_key(key))


def issue(
    authority: Credentials,
    name: str,
    role: Role,
    now: datetime,
    hosts: Sequence[str] = (),
    lifetime: timedelta = LIFETIME,
) -> Credentials:
    """Only a node's certificate can serve, so no client can pose as a server to another."""
    if hosts and role is not Role.NODE:
        raise InvalidArgument(f"only a node's certificate names hosts, not a {role}'s")
    key = ec.generate_private_key(ec.SECP256R1())
    end = min(now + lifetime, authority.certificate.not_valid_after_utc)
    usages = [x509.OID_CLIENT_AUTH, *([x509.OID_SERVER_AUTH] if role is Role.NODE else [])]
    draft = _draft(_name(name, role), key, now, end, signs=False)
    draft = draft.add_extension(x509.ExtendedKeyUsage(usages), critical=False)
    if hosts:
        draft = draft.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), critical=False)
    certificate = _sign(draft, authority.certificate.subject, _signing_key(authority))
    links = [each for each in authority.chain if each.issuer != each.subject]
    return Credentials(authority.trust_pem, encode([certificate, *links]), encode_key(key))


def is_authority(certificate: x509.Certificate) -> bool:
    extensions = (each.value for each in certificate.extensions)
    return any(isinstance(each, x509.BasicConstraints) and each.ca for each in extensions)


def is_due(certificate: x509.Certificate, now: datetime) -> bool:
    """Whether two thirds of its life have passed."""
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return now >= end - (end - start) / 3


def hosts_of(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return []
    return [str(n.value) for n in names if isinstance(n, x509.DNSName | x509.IPAddress)]


def _draft(
    subject: x509.Name, key: _SigningKey, now: datetime, end: datetime, signs: bool
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=signs,
        crl_sign=signs,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .not_valid_before(now - _BACKDATED)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(signs, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _sign(draft: x509.CertificateBuilder, issuer: x509.Name, key: _SigningKey) -> x509.Certificate:
    signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key())
    return (
        draft.issuer_name(issuer)
        .serial_number(x509.random_serial_number())
        .add_extension(signer, critical=False)
        .sign(key, hashes.SHA256())
    )


def _signing_key(authority: Credentials) -> _SigningKey:
    if not is_authority(authority.certificate):
        raise InvalidArgument("the signing certificate is not a certificate authority's")
    if not isinstance(authority.key, _SigningKey):
        raise InvalidArgument("a certificate authority's key must be ECDSA or RSA")
    return authority.key


def _name(holder: str, role: Role | None = None) -> x509.Name:
    if not holder.isprintable() or not 0 < len(holder.encode()) <= _MAX_NAME_BYTES:
        raise InvalidArgument(f"a certificate's name is 1 to {_MAX_NAME_BYTES} bytes of text")
    fields = [x509.NameAttribute(x509.NameOID.ORGANIZATION_NAME, role.organization)] if role else []
    return x509.Name([*fields, x509.NameAttribute(x509.NameOID.COMMON_NAME, holder)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        labels = host.removeprefix("*.").split(".")
        if not host.isascii() or not all(label.replace("-", "").isalnum() for label in labels):
            raise InvalidArgument(f"{host!r} is neither a DNS name nor an IP address") from None
        return x509.DNSName(host)
