"""`truespan time` and its switchover."""

import json
from datetime import UTC, datetime
from typing import Any

from truespan.client.universe import UniverseClient
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS


def fetch_time(endpoint: str) -> dict[str, Any]:
    return UniverseClient(endpoint).time()


def print_time(endpoint: str, as_json: bool) -> None:
    time = fetch_time(endpoint)
    print(json.dumps(time, indent=2) if as_json else _describe(time))


def switch_over(endpoint: str, server: str | None) -> None:
    time = UniverseClient(endpoint).switch_time_primary(server)
    print(f"{time['primary']} is the time primary, in epoch {time['epoch']}")


def _describe(time: dict[str, Any]) -> str:
    rows = {"server": time["server"]}
    if time["unavailable"]:
        rows["interval"] = f"none: {time['unavailable']}"
    else:
        rows["earliest"], rows["latest"] = (
            _instant(time["earliest_ns"]),
            _instant(time["latest_ns"]),
        )
        rows["epsilon"] = f"{time['epsilon_ns'] / MILLISECOND_NS:.3f} ms"
    rows["source"] = time["source"]
    if time["masters"]:
        rows["masters"] = ", ".join(time["masters"])
    else:
        rows["primary"] = f"{time['primary'] or 'none'}, epoch {time['epoch']}"
        rows["successor"] = time["successor"] or "none named"
    rows["clock"] = time["clock_source"]
    return "\n".join(f"{label:<11}{value}" for label, value in rows.items())


def _instant(unix_ns: int) -> str:
    seconds, fraction_ns = divmod(unix_ns, SECOND_NS)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{fraction_ns:09}Z"
