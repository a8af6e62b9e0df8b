"""`truespan status`: one server's view of its universe."""

import json
from collections.abc import Iterable
from typing import Any

from truespan.server.universe_client import UniverseClient


def print_status(endpoint: str, as_json: bool) -> None:
    status = fetch_status(endpoint)
    print(json.dumps(status, indent=2) if as_json else _describe(status))


def fetch_status(endpoint: str) -> dict[str, Any]:
    return UniverseClient(endpoint).status()


def _describe(status: dict[str, Any]) -> str:
    servers, groups, time = status["servers"], status["groups"], status["time"]
    live = {server["name"] for server in servers if server["live"]}
    verdict = "ready" if status["ready"] else f"not ready ({status['reason']})"

    def server_row(server: dict[str, Any]) -> list[object]:
        state = "live" if server["live"] else "down"
        leads = sum(group["leader"] == server["name"] for group in groups)
        addresses = (server[field] for field in ("endpoint", "http", "pid"))
        return [server["name"], server["zone"], state, *addresses, leads]

    def replica_text(replica: dict[str, Any]) -> str:
        notes = [] if replica["type"] == "read-write" else [replica["type"]]
        notes += [] if replica["server"] in live else ["down"]
        return f"{replica['server']}" + (f" ({', '.join(notes)})" if notes else "")

    sections = [
        f"{verdict}: {len(live)} of {len(servers)} servers live\n"
        f"time primary: {time['primary'] or 'none'}, epoch {time['epoch']}",
        _table("SERVER ZONE STATE ENDPOINT HTTP PID LEADS", map(server_row, servers)),
        _table(
            "GROUP LEADER REPLICAS",
            ([g["id"], g["leader"], ", ".join(map(replica_text, g["replicas"]))] for g in groups),
        ),
    ]
    return "\n\n".join(sections)


def _table(headings: str, rows: Iterable[list[object]]) -> str:
    """Plain columns, as kubectl prints them: no cell is cut or wrapped, so grep and awk work."""
    cells = [headings.split(), *(["-" if c is None else str(c) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
