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
Database = Annotated[
    str,
    typer.Argument(metavar="DATABASE", help="Its id in the default instance, or its full name."),
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The file's, such as cp1251.")]
Raw = Annotated[
    bool, typer.Option("--raw", help="In CSV, no apostrophe guards what a spreadsheet would run.")
]
Table = Annotated[str, typer.Argument(metavar="TABLE")]
