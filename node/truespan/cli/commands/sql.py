"""The flags of `truespan sql`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from truespan.cli.commands.flags import Database, Encoding, Endpoints, Raw, load_lightly

commands = typer.Typer(rich_markup_mode=None)


@commands.command()
def sql(
    database: Database,
    given: Annotated[
        list[str] | None,
        typer.Option(
            "--execute", "-e", metavar="SQL", help="Run these statements. Repeat it for more."
        ),
    ] = None,
    file: Annotated[
        Path | None, typer.Option("--file", "-f", metavar="FILE", help="Run this script.")
    ] = None,
    format: Annotated[
        Literal["table", "csv", "json"], typer.Option(help="json is one object on each line.")
    ] = "table",
    staleness: Annotated[
        str, typer.Option(metavar="BOUND", help="Read in the past: 10s, or a timestamp.")
    ] = "STRONG",
    raw: Raw = False,
    encoding: Encoding = None,
    *,
    endpoints: Endpoints,
) -> None:
    """Run SQL: at a prompt, or from -e, -f or standard input.

    \b
    truespan sql shop
    truespan sql shop -e "CREATE DATABASE shop" -e "SHOW TABLES"
    truespan sql shop -f report.sql --format csv --staleness 10s > report.csv
    """
    if given and file:
        raise typer.BadParameter("give -e or -f, not both")
    load_lightly()
    from truespan.cli.sql import read_scripts, run_sql
    from truespan.shell.output import Output

    scripts, output = read_scripts(given or (), file, encoding), Output(format, raw)
    raise typer.Exit(run_sql(endpoints, database, scripts, output, staleness))
