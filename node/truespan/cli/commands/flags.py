"""What several commands take, and what several do first."""

import sys
from typing import Annotated

import typer

from truespan.errors import FailedPrecondition

LOOPBACK = "127.0.0.1"
LOCAL_PORT = 9010
LOCAL_ENDPOINT = f"{LOOPBACK}:{LOCAL_PORT}"
ENDPOINT = "TRUESPAN_ENDPOINT"


def _listed(given: list[str] | None) -> list[str]:
    return " ".join(given or ()).replace(",", " ").split() or [LOCAL_ENDPOINT]


Endpoints = Annotated[
    list[str],
    typer.Option(
        "--endpoint",
        default_factory=list,
        metavar="HOST:PORT",
        envvar=ENDPOINT,
        callback=_listed,
        show_default=False,
        show_envvar=False,
        help=f"Any server's client port; repeat it for others. Or set {ENDPOINT}.  "
        f"[default: {LOCAL_ENDPOINT}]",
    ),
]
Bind = Annotated[str, typer.Option(metavar="HOST", help="The address to listen on.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Database = Annotated[
    str, typer.Argument(metavar="DATABASE", help="Its id, or projects/P/instances/I/databases/ID.")
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The file's, such as cp1251.")]
Raw = Annotated[
    bool, typer.Option("--raw", help="In CSV, no apostrophe guards what a spreadsheet would run.")
]
Table = Annotated[str, typer.Argument(metavar="TABLE", help="Its name, in any case.")]


def port_option(purpose: str, lowest: int = 1) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        min=lowest, max=65535, metavar="PORT", help=purpose
    )
    return option


def one_of(endpoints: list[str]) -> str:
    """For a command that speaks to one server: the first that answers."""
    from truespan.client.universe import first_answering

    return first_answering(endpoints)


def load_lightly() -> None:
    """Call it before importing whatever uses Spanner's messages."""
    from truespan.server.messages_only import skip_client_library

    skip_client_library()


def require_linux() -> None:
    if sys.platform != "linux":
        raise FailedPrecondition(
            "servers need Linux's clocks; run this in a Linux container or virtual machine"
        )
