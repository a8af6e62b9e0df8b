"""The certificate flags, which most commands take, and `truespan certificate`."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from truespan.errors import FailedPrecondition
from truespan.security.choice import PLAIN_TEXT, SERVER_NAME, TLS_DIR
from truespan.security.roles import Role

if TYPE_CHECKING:
    from truespan.security.credentials import Credentials

certificates = typer.Typer(
    name="certificate", rich_markup_mode=None, help="Make a certificate authority and certificates."
)
_WITHOUT_TLS = ("certificate", "completion", "demo")

NewFolder = Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the three files.")]


def _exported(flag: str, variable: str, metavar: str | None, purpose: str) -> Any:
    """A flag that sets its environment variable, which is where `security.choice` looks."""

    def export(value: Any) -> None:
        if value:
            os.environ[variable] = "1" if value is True else value

    help = f"{purpose} Or set {variable}."
    return typer.Option(flag, metavar=metavar, help=help, expose_value=False, callback=export)


def _flags(
    tls_dir: Annotated[
        str | None, _exported("--tls-dir", TLS_DIR, "DIR", "Holds ca.crt, tls.crt and tls.key.")
    ] = None,
    tls_server_name: Annotated[
        str | None,
        _exported("--tls-server-name", SERVER_NAME, "HOST", "The name that a server must prove."),
    ] = None,
    plain_text: Annotated[
        bool, _exported("--plain-text", PLAIN_TEXT, None, "Go without TLS beyond loopback.")
    ] = False,
) -> None:
    """Never run: its options are lent to every command, which must not reuse their names."""


def with_tls_flags(app: typer.Typer) -> Any:
    lender = typer.Typer(add_completion=False)
    lender.command()(_flags)
    flags = typer.main.get_command(lender).params
    commands: list[Any] = [typer.main.get_command(app)]
    for command in commands:
        if command.name not in _WITHOUT_TLS:
            command.params += flags
            commands += getattr(command, "commands", {}).values()
    return commands[0]


@certificates.command("authority")
def make_authority(folder: NewFolder) -> None:
    """Make a certificate authority. Whoever has its key can do anything.

    \b
    truespan certificate authority ca
    """
    from truespan.security.authority import new_authority

    if (folder / "tls.key").exists():
        raise FailedPrecondition(f"{folder} already holds a key; use another folder")
    _write(folder, new_authority(datetime.now(UTC)))


@certificates.command("issue")
def issue_certificate(
    folder: NewFolder,
    ca: Annotated[Path, typer.Option(metavar="DIR", help="The authority that signs it.")],
    role: Annotated[
        Literal["reader", "writer", "admin", "node"], typer.Option(help="What it may do.")
    ],
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Its holder. By default, the role.")
    ] = None,
    host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="For a node: a name or address besides loopback's."),
    ] = None,
    days: Annotated[
        int, typer.Option(min=1, max=3650, metavar="N", help="How long it lasts.")
    ] = 365,
) -> None:
    """Issue a certificate, or renew the one in DIR.

    \b
    truespan certificate issue shop --ca ca --role writer --name shop
    truespan certificate issue server --ca ca --role node --host db.example
    """
    from truespan.security.authority import LOOPBACK_HOSTS, is_authority, issue
    from truespan.security.credentials import Credentials

    authority = Credentials.read(ca).checked(ca)
    if (folder / "tls.key").exists() and is_authority(Credentials.read(folder).certificate):
        raise FailedPrecondition(f"{folder} holds a certificate authority; use another folder")
    hosts = [*(host or ()), *(LOOPBACK_HOSTS if role == "node" else ())]
    now, lifetime = datetime.now(UTC), timedelta(days)
    _write(folder, issue(authority, name or role, Role[role.upper()], now, hosts, lifetime))


def _write(folder: Path, credentials: "Credentials") -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in credentials.files().items():
        draft = folder / f"{name}.new"
        draft.unlink(missing_ok=True)
        draft.touch(0o600 if name.endswith(".key") else 0o644)
        draft.write_bytes(content)
        draft.replace(folder / name)
    print(f"wrote {folder}, valid until {credentials.certificate.not_valid_after_utc:%Y-%m-%d}")
