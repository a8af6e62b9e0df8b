"""What several commands take."""

from typing import Annotated

import typer

LOOPBACK = "127.0.0.1"
LOCAL_PORT = 9010
LOCAL_ENDPOINT = f"{LOOPBACK}:{LOCAL_PORT}"
ANY_SERVER = "The client port of any server."

Endpoint = Annotated[str, typer.Option(metavar="HOST:PORT", help=ANY_SERVER)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Endpoints = Annotated[
    list[str] | None,
    typer.Option(
        "--endpoint",
        metavar="HOST:PORT",
        help=f"The client port of any server; repeat it for others.  [default: {LOCAL_ENDPOINT}]",
    ),
]
