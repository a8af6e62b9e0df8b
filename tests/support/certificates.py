"""Folders of certificates, as a user or the operator would lay them out."""

import dataclasses
from datetime import UTC, datetime
from pathlib import Path

from truespan.security.authority import LOOPBACK_HOSTS, issue
from truespan.security.credentials import Credentials
from truespan.security.roles import Role


def now() -> datetime:
    return datetime.now(UTC)


def issued(authority: Credentials, role: Role, *trusted: Credentials) -> Credentials:
    hosts = LOOPBACK_HOSTS if role is Role.NODE else ()
    return trusting(issue(authority, f"a {role}", role, now(), hosts), *trusted or [authority])


def trusting(credentials: Credentials, *authorities: Credentials) -> Credentials:
    bundle = b"".join(authority.trust_pem for authority in authorities)
    return dataclasses.replace(credentials, trust_pem=bundle)


def written(folder: Path, credentials: Credentials) -> Path:
    folder.mkdir(exist_ok=True)
    for name, content in credentials.files().items():
        (folder / name).write_bytes(content)
    return folder
