"""A certificate, its key and the authorities to trust, checked to belong together."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509 import verification

from truespan.errors import InvalidArgument
from truespan.security.roles import Role

TRUST_FILE, CHAIN_FILE, KEY_FILE = FILES = "ca.crt", "tls.crt", "tls.key"
_MAX_FILE_BYTES = 1 << 20

Certificates = Sequence[x509.Certificate]


class Identity(NamedTuple):
    name: str
    role: Role | None

    @classmethod
    def of(cls, certificate: x509.Certificate) -> Self:
        def values(field: x509.ObjectIdentifier) -> list[str]:
            return [str(each.value) for each in certificate.subject.get_attributes_for_oid(field)]

        organizations = values(x509.NameOID.ORGANIZATION_NAME)
        return cls(
            next(iter(values(x509.NameOID.COMMON_NAME)), certificate.subject.rfc4514_string()),
            max((role for role in Role if role.organization in organizations), default=None),
        )


@dataclass(frozen=True, repr=False)
class Credentials:
    """The three files, as PEM."""

    trust_pem: bytes
    chain_pem: bytes
    key_pem: bytes

    @classmethod
    def of(cls, files: Mapping[str, bytes]) -> Self:
        return cls(*(files.get(name, b"") for name in FILES))

    @classmethod
    def read(cls, folder: Path) -> Self:
        files = {}
        for name in FILES:
            try:
                with (folder / name).open("rb") as file:
                    files[name] = file.read(_MAX_FILE_BYTES + 1)
            except OSError as error:
                raise InvalidArgument(f"cannot read {folder / name}: {error.strerror}") from None
            if len(files[name]) > _MAX_FILE_BYTES:
                raise InvalidArgument(f"{folder / name} is larger than {_MAX_FILE_BYTES} bytes")
        return cls.of(files)

    def files(self) -> dict[str, bytes]:
        return {TRUST_FILE: self.trust_pem, CHAIN_FILE: self.chain_pem, KEY_FILE: self.key_pem}

    @functools.cached_property
    def trusted(self) -> Certificates:
        return _certificates(TRUST_FILE, self.trust_pem)

    @functools.cached_property
    def chain(self) -> Certificates:
        return _certificates(CHAIN_FILE, self.chain_pem)

    @functools.cached_property
    def key(self) -> PrivateKeyTypes:
        try:
            return serialization.load_pem_private_key(self.key_pem, password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise InvalidArgument(f"{KEY_FILE} is not an unencrypted PEM private key") from None

    @property
    def certificate(self) -> x509.Certificate:
        return self.chain[0]

    def checked(self, source: object, now: datetime | None = None) -> Self:
        """In a standard form, whatever text was around the PEM. Raises if it cannot be used."""
        now = now or datetime.now(UTC)
        try:
            start, end = self.certificate.not_valid_before_utc, self.certificate.not_valid_after_utc
            if self.key.public_key() != self.certificate.public_key():
                raise InvalidArgument(f"{KEY_FILE} is not the key of {CHAIN_FILE}")
            if not start <= now <= end:
                raise InvalidArgument(f"{CHAIN_FILE} is valid only from {start} to {end}")
            return type(self)(encode(self.trusted), encode(self.chain), encode_key(self.key))
        except (InvalidArgument, ValueError, UnsupportedAlgorithm) as error:
            raise InvalidArgument(f"{source}: {error}") from None

    def checked_for_node(self, source: object, now: datetime | None = None) -> Self:
        """Also that a process with the same files would accept it, as a caller and as a server."""
        checked = self.checked(source, now)
        if Identity.of(self.certificate).role is not Role.NODE:
            problem = f"needs the organization {Role.NODE.organization} in its subject"
        elif not _has_both_usages(self.certificate):
            problem = "needs both the server auth and the client auth usage"
        elif not is_trusted(self.chain, self.trusted, now):
            problem = f"is not signed by a valid authority in {TRUST_FILE}"
        else:
            return checked
        raise InvalidArgument(f"{source}: {CHAIN_FILE} {problem}")


def is_trusted(chain: Certificates, trusted: Certificates, now: datetime | None = None) -> bool:
    """Whether a path of valid signatures leads from the first certificate to an authority."""
    # The default policies are the public web's, which private authorities need not meet.
    anything = verification.ExtensionPolicy.permit_all()
    authority = anything.require_present(
        x509.BasicConstraints, verification.Criticality.AGNOSTIC, None
    )
    verifier = (
        verification.PolicyBuilder()
        .store(verification.Store(list(trusted)))
        .time(now or datetime.now(UTC))
        .extension_policies(ca_policy=authority, ee_policy=anything)
        .build_client_verifier()
    )
    try:
        verifier.verify(chain[0], list(chain[1:]))
    except verification.VerificationError:
        return False
    return True


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def encode(certificates: Iterable[x509.Certificate]) -> bytes:
    return b"".join(each.public_bytes(serialization.Encoding.PEM) for each in certificates)


def encode_key(key: PrivateKeyTypes) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _certificates(name: str, pem: bytes) -> Certificates:
    try:
        certificates = x509.load_pem_x509_certificates(pem)
    except (ValueError, x509.InvalidVersion):
        raise InvalidArgument(f"{name} is not a list of PEM certificates") from None
    if len(certificates) != pem.count(b"-----BEGIN CERTIFICATE"):
        raise InvalidArgument(f"{name} is cut short")
    return certificates


def _has_both_usages(certificate: x509.Certificate) -> bool:
    try:
        usages = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except x509.ExtensionNotFound:
        return True
    return {x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH} <= set(usages)
