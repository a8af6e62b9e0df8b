"""The flags of `truespan import` and `truespan export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from truespan.cli.commands.flags import (
    Database,
    Encoding,
    Endpoints,
    Raw,
    Table,
    load_lightly,
)

commands = typer.Typer(rich_markup_mode=None)

File = Annotated[Path, typer.Argument(metavar="FILE", help="Or - for standard input or output.")]
Format = Annotated[
    Literal["csv", "json"] | None,
    typer.Option(help="json is JSON Lines. By default, as the file's name ends."),
]


@commands.command("import")
def import_rows(
    database: Database,
    table: Table,
    file: File,
    format: Format = None,
    dates: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="The order in dates such as 03/04/2026.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="What comes before the decimals.")
    ] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of timestamps that have none.")
    ] = None,
    clock_change: Annotated[
        Literal["before", "after"] | None,
        typer.Option(help="The offset of local times that a clock change repeats or skips."),
    ] = None,
    encoding: Encoding = None,
    raw: Raw = False,
    jobs: Annotated[int, typer.Option(min=1, max=64, metavar="N", help="Commits at once.")] = 4,
    *,
    endpoints: Endpoints,
) -> None:
    """Write a file's rows to a table, replacing values by key.

    \b
    truespan import shop Items items.csv
    truespan import shop Orders orders.csv --dates dmy --decimal comma --time-zone Europe/Paris
    """
    load_lightly()
    from truespan.bulk.cells import Conventions
    from truespan.cli.bulk import format_of, run_import
    from truespan.schema.values import zone_named

    try:
        zone = zone_named(time_zone) if time_zone else None
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--time-zone") from None
    conventions = Conventions(dates, decimal, zone, clock_change=clock_change)
    where = endpoints, database, table, file, format_of(file, format)
    raise typer.Exit(run_import(*where, conventions, encoding, raw, jobs))


@commands.command()
def export(
    database: Database,
    table: Table,
    file: File,
    format: Format = None,
    raw: Raw = False,
    jobs: Annotated[int, typer.Option(min=1, max=64, metavar="N", help="Parts read at once.")] = 4,
    *,
    endpoints: Endpoints,
) -> None:
    """Write one snapshot of a table's rows to a file.

    \b
    truespan export shop Items items.csv
    truespan export shop Items - --format json | gzip > items.jsonl.gz
    """
    load_lightly()
    from truespan.cli.bulk import format_of, run_export

    where = endpoints, database, table, file, format_of(file, format)
    raise typer.Exit(run_export(*where, raw, jobs))
