"""The commands that look at a running universe."""

from typing import Annotated

import typer

from truespan.cli.commands.flags import AsJson, Endpoints, load_lightly, one_of, port_option

commands = typer.Typer(rich_markup_mode=None)
time_commands = typer.Typer(name="time", rich_markup_mode=None)


@commands.command()
def status(*, endpoints: Endpoints, as_json: AsJson = False) -> None:
    """Show a universe's servers, time, Paxos groups and placement.

    \b
    truespan status
    truespan status --endpoint db.example:15000 --tls-dir reader --json
    """
    from truespan.cli.status import print_status

    print_status(one_of(endpoints), as_json)


@commands.command()
def console(
    *,
    endpoints: Endpoints,
    http_port: Annotated[int, port_option("Where to serve it, on loopback. 0 picks any.", 0)] = 0,
) -> None:
    """Serve a universe's console to a browser on this machine.

    \b
    truespan console --endpoint db.example:15000 --tls-dir reader
    """
    from truespan.cli.console import run_console

    run_console(endpoints, http_port)


@commands.command()
def verify(
    *,
    endpoints: Endpoints,
    seconds: Annotated[
        int, typer.Option(min=1, max=3600, metavar="N", help="How long the workloads run.")
    ] = 30,
    clients: Annotated[
        int, typer.Option(min=2, max=256, metavar="N", help="Transactions at once.")
    ] = 8,
) -> None:
    """Check a live universe for anomalies, in a scratch database.

    \b
    truespan verify --seconds 60 --endpoint 127.0.0.1:9010 --endpoint 127.0.0.1:9011
    """
    load_lightly()
    from truespan.cli.verify import run_verify

    raise typer.Exit(run_verify(endpoints, seconds, clients))


@time_commands.callback(invoke_without_command=True)
def time(context: typer.Context, *, endpoints: Endpoints, as_json: AsJson = False) -> None:
    """Show a server's TrueTime, or move the time primary.

    \b
    truespan time --endpoint 127.0.0.1:9011
    """
    context.obj = endpoints
    if context.invoked_subcommand is None:
        from truespan.cli.truetime import print_time

        print_time(one_of(endpoints), as_json)


@time_commands.command()
def switchover(
    context: typer.Context,
    server: Annotated[
        str | None, typer.Argument(metavar="SERVER", help="By default, the named successor.")
    ] = None,
    *,
    endpoints: Endpoints,
) -> None:
    """Move the primary time server, with no pause in time.

    \b
    truespan time switchover zone-b-0
    """
    from truespan.cli.truetime import switch_over

    source = context.get_parameter_source("endpoints")
    is_given_here = source is not None and source.name == "COMMANDLINE"
    switch_over(one_of(endpoints if is_given_here else context.obj), server)
