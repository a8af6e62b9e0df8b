"""`truespan spanserver` and `truespan timeslave`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from truespan.cli.commands.flags import (
    LOOPBACK,
    Bind,
    load_lightly,
    port_option,
    require_linux,
)
from truespan.spec.cache import CACHE_MIB, MAX_CACHE_MIB, MIN_CACHE_MIB

commands = typer.Typer(rich_markup_mode=None)

SettingsFile = Annotated[
    Path, typer.Option(metavar="FILE", help="The universe's settings; read again when changed.")
]
TimeSegment = Annotated[
    Path, typer.Option(metavar="FILE", help="Where this host's timeslave publishes the time.")
]


@commands.command()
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
    port: Annotated[int, port_option("For clients.")] = 15000,
    peer_port: Annotated[int, port_option("For other spanservers.")] = 15001,
    time_port: Annotated[int, port_option("For timeslaves and other time servers.")] = 15002,
    http_port: Annotated[int, port_option("For the console, metrics and probes.")] = 15080,
    no_console: Annotated[
        bool, typer.Option("--no-console", help="Keep the console and status off the HTTP port.")
    ] = False,
) -> None:
    """Run one database server. `up` and the operator do this for you.

    \b
    truespan spanserver --settings settings.json --time-segment time.segment \\
        --name a-0 --zone a --data-dir data
    """
    require_linux()
    load_lightly()
    from truespan.paxos.membership import ReplicaType
    from truespan.server.addresses import Addresses
    from truespan.server.process import run_process
    from truespan.server.spanserver import Spanserver

    addresses = Addresses(bind, advertise_host or bind, port, peer_port, time_port, http_port)
    type_ = ReplicaType(replica_type)
    server = Spanserver(
        name, zone, data_dir, time_segment, addresses, type_, cache_mib, has_console=not no_console
    )
    run_process(server.serve, settings, bind)


@commands.command()
def timeslave(
    settings: SettingsFile,
    time_segment: TimeSegment,
    bind: Bind = LOOPBACK,
    http_port: Annotated[int, port_option("For metrics and probes.")] = 15081,
) -> None:
    """Keep a host's TrueTime. `up` and the operator do this for you.

    \b
    truespan timeslave --settings settings.json --time-segment time.segment
    """
    require_linux()
    from truespan.server.process import run_process
    from truespan.server.timeslave import TimeslaveDaemon

    run_process(TimeslaveDaemon(time_segment, bind, http_port).serve, settings, bind)
