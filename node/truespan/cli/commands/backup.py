"""The flags of `truespan backup` and `truespan restore`."""

from pathlib import Path
from typing import Annotated

import typer

from truespan.cli.commands.flags import Database, Endpoints, load_lightly

commands = typer.Typer(rich_markup_mode=None)

Location = Annotated[str, typer.Argument(metavar="LOCATION", help="A folder, or s3://BUCKET/PATH.")]
ResultFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the outcome here, as JSON.")
]


@commands.command()
def backup(
    database: Database,
    location: Location,
    *,
    endpoints: Endpoints,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="As it was then: 2026-01-31T09:30:00Z, or 90s, 10m or 1h ago."
        ),
    ] = None,
    series: Annotated[
        bool, typer.Option("--series", help="Add it to LOCATION, in a folder named for its time.")
    ] = False,
    keep: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="As --series, then remove all but the newest N."),
    ] = None,
    result_file: ResultFile = None,
) -> None:
    """Copy a database, as it is at one timestamp, while it serves.

    \b
    truespan backup shop shop-monday
    truespan backup shop s3://backups/shop --keep 7
    """
    load_lightly()
    from truespan.cli.backup import run_backup

    run_backup(endpoints, database, location, at, series, keep, result_file)


@commands.command()
def restore(
    location: Location,
    database: Database,
    *,
    endpoints: Endpoints,
    latest: Annotated[
        bool, typer.Option("--latest", help="LOCATION is a series: take its newest backup.")
    ] = False,
    request_id: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Succeed at once if a restore with this id has."),
    ] = None,
    result_file: ResultFile = None,
) -> None:
    """Make a new database from a backup.

    \b
    truespan restore shop-monday shop-copy
    truespan restore s3://backups/shop shop --latest
    """
    load_lightly()
    from truespan.cli.backup import run_restore

    run_restore(endpoints, location, database, latest, request_id, result_file)
