"""The commands and their flags. Each imports what it needs when it runs, to keep `--help` quick."""

import os
import sys
from pathlib import Path
from typing import Annotated, Literal, NoReturn

import typer

from truespan.cli import backup_commands, bulk_commands, placement_commands, sql_commands
from truespan.cli.flags import (
    ANY_SERVER,
    LOCAL_ENDPOINT,
    LOCAL_PORT,
    LOOPBACK,
    AsJson,
    Endpoint,
    Endpoints,
)
from truespan.cli.security import certificates, with_tls_flags
from truespan.errors import TruespanError
from truespan.spec.settings import CACHE_MIB, MAX_CACHE_MIB, MIN_CACHE_MIB

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.add_typer(certificates)


def _port(purpose: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(min=1, max=65535, metavar="PORT", help=purpose)
    return option


SettingsFile = Annotated[
    Path, typer.Option(metavar="FILE", help="The universe's settings; read again when changed.")
]
TimeSegment = Annotated[
    Path, typer.Option(metavar="FILE", help="Where this host's timeslave publishes the time.")
]
Bind = Annotated[str, typer.Option(metavar="HOST", help="The address to listen on.")]
HttpPort = Annotated[int, _port("For metrics and probes.")]


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    """A self-hosted, externally consistent database that serves the Cloud Spanner API."""
    if version:
        from importlib import metadata

        print("truespan", metadata.version("truespan"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command()
def up(
    folder: Annotated[
        Path,
        typer.Option("--dir", metavar="DIR", help="Holds the data and logs. Reuse it to resume."),
    ] = Path(".truespan"),
    port: Annotated[int, _port("The first server's client port; the rest follow.")] = LOCAL_PORT,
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
) -> None:
    """Run a universe on this machine, until Ctrl-C."""
    _require_linux()
    if ddl and database is None:
        _fail("--ddl needs --database NAME", 2)
    from truespan.cli.shape import Request
    from truespan.cli.up import run_universe

    first = None
    if database is not None:
        from truespan.cli.first_database import FirstDatabase

        first = FirstDatabase.read(database, ddl)
    run_universe(folder, port, Request(zones, servers_per_zone, manifest), first)


@app.command()
def status(endpoint: Endpoint = LOCAL_ENDPOINT, as_json: AsJson = False) -> None:
    """Show a universe's servers, time, Paxos groups and placement."""
    from truespan.cli.status import print_status

    print_status(endpoint, as_json)


@app.command()
def verify(
    endpoints: Endpoints = None,
    seconds: Annotated[
        int, typer.Option(min=1, max=3600, metavar="N", help="How long the workloads run.")
    ] = 30,
    clients: Annotated[
        int, typer.Option(min=2, max=256, metavar="N", help="Transactions at once.")
    ] = 8,
) -> None:
    """Check a live universe for anomalies, in a scratch database."""
    from truespan.server.messages_only import skip_client_library

    skip_client_library()
    from truespan.cli.verify import run_verify

    raise typer.Exit(run_verify(endpoints or [LOCAL_ENDPOINT], seconds, clients))


time_commands = typer.Typer(rich_markup_mode=None)
app.add_typer(time_commands, name="time")


@time_commands.callback(invoke_without_command=True)
def time(
    context: typer.Context, endpoint: Endpoint = LOCAL_ENDPOINT, as_json: AsJson = False
) -> None:
    """Show one server's TrueTime: its interval, epsilon, source and primary."""
    context.obj = endpoint
    if context.invoked_subcommand is None:
        from truespan.cli.truetime import print_time

        print_time(endpoint, as_json)


@time_commands.command()
def switchover(
    context: typer.Context,
    server: Annotated[
        str | None, typer.Argument(metavar="SERVER", help="By default, the named successor.")
    ] = None,
    endpoint: Annotated[str | None, typer.Option(metavar="HOST:PORT", help=ANY_SERVER)] = None,
) -> None:
    """Move the primary time server, with no pause in time."""
    from truespan.cli.truetime import switch_over

    switch_over(endpoint or context.obj, server)


@app.command()
def spanserver(
    settings: SettingsFile,
    name: Annotated[str, typer.Option(metavar="TEXT", help="Unique in the universe.")],
    zone: Annotated[str, typer.Option(metavar="TEXT", help="The zone that it belongs to.")],
    data_dir: Annotated[Path, typer.Option(metavar="DIR", help="Its data, and its identity.")],
    time_segment: TimeSegment,
    replica_type: Annotated[
        Literal["read-write", "read-only", "witness"], typer.Option(help="Its zone's type.")
    ] = "read-write",
    cache_mib: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=MIN_CACHE_MIB,
            max=MAX_CACHE_MIB,
            envvar="TRUESPAN_CACHE_MIB",
            help="Memory for the blocks that it reads from its files.",
        ),
    ] = CACHE_MIB,
    bind: Bind = LOOPBACK,
    advertise_host: Annotated[
        str | None, typer.Option(metavar="HOST", help="How others reach it, if not by --bind.")
    ] = None,
    port: Annotated[int, _port("For clients.")] = 15000,
    peer_port: Annotated[int, _port("For other spanservers.")] = 15001,
    time_port: Annotated[int, _port("For timeslaves and other time servers.")] = 15002,
    http_port: HttpPort = 15080,
) -> None:
    """Run one database server. `up` and the operator do this for you."""
    _require_linux()
    from truespan.server.messages_only import skip_client_library

    skip_client_library()
    from truespan.paxos.membership import ReplicaType
    from truespan.server.addresses import Addresses
    from truespan.server.process import run_process
    from truespan.server.spanserver import Spanserver

    addresses = Addresses(bind, advertise_host or bind, port, peer_port, time_port, http_port)
    type_ = ReplicaType(replica_type)
    server = Spanserver(name, zone, data_dir, time_segment, addresses, type_, cache_mib)
    run_process(server.serve, settings, bind)


@app.command()
def timeslave(
    settings: SettingsFile,
    time_segment: TimeSegment,
    bind: Bind = LOOPBACK,
    http_port: HttpPort = 15081,
) -> None:
    """Keep a host's TrueTime. `up` and the operator do this for you."""
    _require_linux()
    from truespan.server.process import run_process
    from truespan.server.timeslave import TimeslaveDaemon

    run_process(TimeslaveDaemon(time_segment, bind, http_port).serve, settings, bind)


app.add_typer(sql_commands.commands)
app.add_typer(bulk_commands.commands)
app.add_typer(backup_commands.commands)
app.add_typer(placement_commands.commands)


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")  # It would log each failed handshake.
    try:
        sys.exit(with_tls_flags(app)(prog_name="truespan", standalone_mode=False))
    except typer.TyperException as error:
        _fail(error.format_message(), error.exit_code)
    except TruespanError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _require_linux() -> None:
    if sys.platform != "linux":
        _fail("servers need Linux's clocks; run this in a Linux container or virtual machine")


def _fail(message: str, exit_code: int = 1) -> NoReturn:
    print("error:", *message.split(), file=sys.stderr)
    sys.exit(exit_code)
