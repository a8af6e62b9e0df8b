"""Gathers the commands, and turns a user's mistake into one line."""

import os
import sys
from typing import Annotated, NoReturn

import typer

from truespan.cli.commands import (
    backup,
    bulk,
    completion,
    inspection,
    local,
    placement,
    processes,
    security,
    sql,
)
from truespan.errors import TruespanError

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _commands in (
    local.commands,
    sql.commands,
    bulk.commands,
    backup.commands,
    inspection.commands,
    inspection.time_commands,
    placement.commands,
    security.certificates,
    processes.commands,
    completion.commands,
):
    app.add_typer(_commands)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    """A self-hosted, externally consistent database that serves the Cloud Spanner API.

    \b
    truespan demo
    truespan up --database shop
    truespan sql shop -e "SELECT 1"
    """
    if version:
        from importlib import metadata

        print("truespan", metadata.version("truespan"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")  # It would log each failed handshake.
    completion.prepare_to_complete()
    try:
        sys.exit(security.with_tls_flags(app)(prog_name="truespan", standalone_mode=False))
    except typer.TyperException as error:
        _fail(error.format_message(), error.exit_code)
    except TruespanError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _fail(message: str, exit_code: int = 1) -> NoReturn:
    # A terminal would act on control characters, and the message may quote a file.
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(message.split()))
    print("error:", line, file=sys.stderr)
    sys.exit(exit_code)
