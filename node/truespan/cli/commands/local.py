"""`truespan up` and `truespan demo`, which run a universe on this machine."""

from pathlib import Path
from typing import Annotated

import typer

from truespan.cli.commands.flags import (
    LOCAL_PORT,
    LOOPBACK,
    Bind,
    Encoding,
    load_lightly,
    port_option,
    require_linux,
)

commands = typer.Typer(rich_markup_mode=None)


@commands.command()
def up(
    folder: Annotated[
        Path,
        typer.Option("--dir", metavar="DIR", help="Holds the data and logs. Reuse it to resume."),
    ] = Path(".truespan"),
    port: Annotated[
        int, port_option("The first server's client port; the rest follow. 0 picks any.", 0)
    ] = LOCAL_PORT,
    http_port: Annotated[int, port_option("Likewise, for the console and metrics.", 0)] = 0,
    bind: Bind = LOOPBACK,
    zones: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="3, or as many as DIR has. 1 is the lightest."),
    ] = None,
    servers_per_zone: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="1, or as many as DIR has.")
    ] = None,
    manifest: Annotated[
        Path | None,
        typer.Option(
            "--file", "-f", metavar="MANIFEST", help="A SpannerUniverse and its Zones, as YAML."
        ),
    ] = None,
    database: Annotated[
        str | None, typer.Option(metavar="NAME", help="Create this database, unless it is there.")
    ] = None,
    ddl: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="That database's schema. Each statement runs once."),
    ] = None,
    encoding: Encoding = None,
    until_input_ends: Annotated[
        bool, typer.Option("--until-input-ends", help="Stop when standard input is closed.")
    ] = False,
) -> None:
    """Run a universe on this machine, until Ctrl-C.

    \b
    truespan up
    truespan up --zones 1 --database shop --ddl schema.sql
    truespan up -f examples/placements.yaml --dir placed
    """
    require_linux()
    if ddl and database is None:
        raise typer.BadParameter("--ddl needs --database NAME")
    from truespan.cli.local.plan import Ports
    from truespan.cli.local.shape import Request
    from truespan.cli.local.up import run_universe

    first = None
    if database is not None:
        from truespan.cli.local.first_database import FirstDatabase

        first = FirstDatabase.read(database, ddl, encoding)
    request = Request(zones, servers_per_zone, manifest, encoding)
    run_universe(folder, Ports(bind, port, http_port), request, first, until_input_ends)


@commands.command()
def demo(
    pause: Annotated[
        int, typer.Option(min=1, max=600, metavar="SECONDS", help="How long each step runs.")
    ] = 15,
) -> None:
    """Take a minute's tour, in which servers are killed.

    \b
    truespan demo
    truespan demo --pause 60
    """
    require_linux()
    load_lightly()
    from truespan.cli.demo import run_demo

    raise typer.Exit(run_demo(pause))
