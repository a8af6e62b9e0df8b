"""The arguments and flags of the commands in `placement`."""

import sys
from typing import Annotated

import typer

from truespan.cli.commands.flags import AsJson, Database, Endpoints, Table, one_of
from truespan.errors import InvalidArgument

commands = typer.Typer(rich_markup_mode=None)

# So that -5 is a key. `_values` then refuses what can only be a mistyped flag.
_TAKES_KEYS = {"ignore_unknown_options": True}
_KEY_HELP = "The first values of a primary key. BYTES are in base64."

Key = Annotated[list[str], typer.Argument(metavar="KEY...", help=_KEY_HELP)]
OptionalKey = Annotated[list[str] | None, typer.Argument(metavar="[KEY]...", help=_KEY_HELP)]
NoWait = Annotated[bool, typer.Option("--no-wait", help="Return once the request is stored.")]


def _values(key: list[str] | None) -> tuple[str, ...]:
    literal = sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else []
    for value in key or ():
        if value.startswith("--") and value not in literal:
            raise InvalidArgument(f"No such option: {value}. If it is a key, put -- before it")
    return tuple(key or ())


@commands.command(context_settings=_TAKES_KEYS)
def locate(
    database: Database,
    table: Table,
    key: OptionalKey = None,
    *,
    endpoints: Endpoints,
    as_json: AsJson = False,
) -> None:
    """Show the group, leader and replicas of a row.

    \b
    truespan locate shop Items 42
    """
    from truespan.cli import placement
    from truespan.server.universe_protocol import Row

    placement.locate(one_of(endpoints), Row(database, table, _values(key)), as_json)


@commands.command(context_settings=_TAKES_KEYS)
def move(
    database: Database,
    table: Table,
    to: Annotated[
        int, typer.Option(min=0, max=2**31, metavar="GROUP", help="As `status` lists it.")
    ],
    key: OptionalKey = None,
    start: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="The first key to move. Repeat it for each column."),
    ] = None,
    end: Annotated[
        list[str] | None, typer.Option(metavar="VALUE", help="The first key to leave, likewise.")
    ] = None,
    *,
    endpoints: Endpoints,
    no_wait: NoWait = False,
) -> None:
    """Move a key, a range or a whole table to another group.

    \b
    truespan move shop Items 42 --to 2
    truespan move shop Items --start 100 --end 200 --to 3
    """
    from truespan.cli import placement
    from truespan.server.universe_protocol import Move

    request = Move(database, table, to, _values(key), tuple(start or ()), tuple(end or ()))
    placement.move(one_of(endpoints), request, not no_wait)


@commands.command(context_settings=_TAKES_KEYS)
def split(
    database: Database,
    table: Table,
    key: Key,
    *,
    endpoints: Endpoints,
    no_wait: NoWait = False,
) -> None:
    """Start a new range, in a group of its own, at a key.

    \b
    truespan split shop Items 1000
    """
    from truespan.cli import placement
    from truespan.server.universe_protocol import Row

    placement.split(one_of(endpoints), Row(database, table, _values(key)), not no_wait)


@commands.command()
def drain(
    server: Annotated[str, typer.Argument(metavar="SERVER", help="As `status` lists it.")],
    undo: Annotated[bool, typer.Option("--undo", help="Let it take replicas again.")] = False,
    *,
    endpoints: Endpoints,
    no_wait: NoWait = False,
) -> None:
    """Move a server's replicas to the other servers of its zone.

    \b
    truespan drain zone-a-1
    truespan drain zone-a-1 --undo
    """
    from truespan.cli import placement

    placement.drain(one_of(endpoints), server, undo, not no_wait)
