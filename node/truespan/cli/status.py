"""`truespan status`: one server's view of its universe."""

import json
from collections.abc import Iterable
from typing import Any

from truespan.client.universe import UniverseClient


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
        if server["leaving"]:
            state += ",drained" if server["drained"] else ",draining"
        leads = sum(group["leader"] == server["name"] for group in groups)
        addresses = (server[field] for field in ("endpoint", "http", "pid"))
        return [
            server["name"],
            server["zone"],
            state,
            *addresses,
            server["type"],
            server["groups"],
            leads,
        ]

    def group_row(group: dict[str, Any]) -> list[object]:
        replicas = (describe_replica(r, r["server"] in live) for r in group["replicas"])
        return [group["id"], group["placement"], group["leader"], ", ".join(replicas)]

    sections = [
        f"{verdict}: {len(live)} of {len(servers)} servers live\n"
        f"time primary: {time['primary'] or 'none'}, epoch {time['epoch']}",
        _table("SERVER ZONE STATE ENDPOINT HTTP PID TYPE GROUPS LEADS", map(server_row, servers)),
        _table("GROUP PLACEMENT LEADER REPLICAS", map(group_row, groups)),
        "\n".join(_placement_lines(status["placement"])),
    ]
    return "\n\n".join(sections)


def describe_replica(replica: dict[str, Any], is_live: bool = True) -> str:
    notes = [] if replica["type"] == "read-write" else [replica["type"]]
    notes += [] if is_live else ["down"]
    return f"{replica['server']}" + (f" ({', '.join(notes)})" if notes else "")


def describe_move(move: dict[str, Any]) -> str:
    copied_mib, expected_mib = (move[field] / 2**20 for field in ("copied_bytes", "expected_bytes"))
    return (
        f"moving rows of {move['database'].rpartition('/')[2]} from group {move['source']} to "
        f"{move['target']} ({move['reason']}): {copied_mib:.1f} of about "
        f"{max(copied_mib, expected_mib):.1f} MiB"
    )


def _placement_lines(placement: dict[str, Any] | None) -> list[str]:
    if placement is None:
        return ["placement: unknown, since the root group's leader has not reported"]
    fields = ("groups_changing", "misplaced_ranges", "requests_pending")
    work = [
        f"{field.replace('_', ' ')}: {placement[field]}" for field in fields if placement[field]
    ]
    verdict = "settled" if placement["settled"] else "changing"
    return [
        f"placement: {verdict}" + (f" ({', '.join(work)})" if work else ""),
        *([describe_move(placement["moving"])] if placement["moving"] else []),
        *(f"problem: {problem}" for problem in placement["problems"]),
    ]


def _table(headings: str, rows: Iterable[list[object]]) -> str:
    """Plain columns, as kubectl prints them: no cell is cut or wrapped, so grep and awk work."""
    cells = [headings.split(), *(["-" if c is None else str(c) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
