"""`truespan locate`, `move`, `split` and `drain`.

The universe stores each request and carries it out by itself, so waiting is only watching.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

from truespan.cli.status import describe_move, describe_replica
from truespan.client.universe import UniverseClient
from truespan.errors import FailedPrecondition, Unavailable
from truespan.server.universe_protocol import Move, Row

_TIMEOUT_S = 15
_POLL_S = 0.2
_REPORT_EVERY_S = 1.0
_SILENCE_LIMIT_S = 60
_GOES_ON = "the request stands, and `truespan status` shows its progress"


def locate(endpoint: str, row: Row, as_json: bool) -> None:
    found = UniverseClient(endpoint, _TIMEOUT_S).locate(row)
    print(json.dumps(found, indent=2) if as_json else _describe(found))


def move(endpoint: str, request: Move, wait: bool) -> None:
    client = UniverseClient(endpoint, _TIMEOUT_S)
    client.move(request)
    first = Row(request.database, request.table, request.key or request.start)
    _follow(client, first, wait, lambda found: found["group"] == request.group)


def split(endpoint: str, row: Row, wait: bool) -> None:
    client = UniverseClient(endpoint, _TIMEOUT_S)
    client.split(row)
    _follow(client, row, wait, lambda found: found["starts_range"])


def drain(endpoint: str, name: str, undo: bool, wait: bool) -> None:
    client = UniverseClient(endpoint, _TIMEOUT_S)
    version = client.drain(name, not undo)

    def progress() -> str | None:
        status = client.status()
        if (placement := status["placement"]) is None or placement["roster_version"] < version:
            return "waiting for the placement driver"
        # One that is down leaves the list once it holds nothing.
        if (server := next((s for s in status["servers"] if s["name"] == name), None)) is None:
            return None
        if not server["leaving"]:
            raise FailedPrecondition(f"the drain of {name} was undone meanwhile")
        if server["groups"]:
            return f"{name} still holds replicas: {server['groups']}"
        return None if server["drained"] else f"waiting for {name} to be let go"

    if undo:
        if any(s["name"] == name and s["leaving"] for s in client.status()["servers"]):
            raise FailedPrecondition(f"{name} is still leaving, because its Zone leaves it out")
        print(f"{name} takes replicas again")
    elif wait:
        _wait(progress)
        print(f"{name} is drained")
    else:
        print(f"{name} is draining")


def _follow(
    client: UniverseClient, row: Row, wait: bool, is_done: Callable[[dict[str, Any]], bool]
) -> None:
    if not wait:
        print("requested; `truespan status` shows the progress")
        return

    def progress() -> str | None:
        if not client.locate(row)["request_pending"]:
            return None
        moving = (client.status()["placement"] or {}).get("moving")
        return describe_move(moving) if moving else "waiting for the placement driver"

    _wait(progress)
    if not is_done(found := client.locate(row)):
        raise FailedPrecondition(
            f"the placement policy or a later request overruled it: see group {found['group']}"
        )
    print(_describe(found))


def _wait(progress: Callable[[], str | None]) -> None:
    """Until `progress` has nothing more to say. It rides out a restart of the server."""
    said, said_at, answered_at = "", 0.0, time.monotonic()
    try:
        while True:
            time.sleep(_POLL_S)
            try:
                text, answered_at = progress(), time.monotonic()
            except Unavailable as error:
                if time.monotonic() > answered_at + _SILENCE_LIMIT_S:
                    raise Unavailable(f"{error}; {_GOES_ON}") from None
                text = str(error)
            if text is None:
                return
            if text != said and time.monotonic() > said_at + _REPORT_EVERY_S:
                said, said_at = text, time.monotonic()
                print(text, file=sys.stderr)
    except KeyboardInterrupt:
        print(f"stopped waiting; {_GOES_ON}", file=sys.stderr)
        raise


def _describe(found: dict[str, Any]) -> str:
    fields = {
        "group": found["group"],
        "placement": found["placement"] or "-",
        "leader": found["leader"] or "-",
        "replicas": ", ".join(map(describe_replica, found["replicas"])),
    }
    return "\n".join(f"{name:<11}{value}" for name, value in fields.items())
