"""Runs in a pod: scrapes the servers at these addresses until one of them is the time primary.

It fails if any of them is ever without time. Otherwise it prints when it saw the new primary.
"""

import http.client
import sys
import time


def scrape(address: str) -> dict[str, str]:
    connection = http.client.HTTPConnection(address, 15080, timeout=20)
    connection.request("GET", "/metrics")
    lines = connection.getresponse().read().decode().splitlines()
    return dict(line.rsplit(" ", 1) for line in lines if line.startswith("true_time"))


elected_s, deadline_s = None, time.time() + 60
print("watching", flush=True)
while time.time() < deadline_s:
    for address in sys.argv[1:]:
        metrics = scrape(address)
        assert float(metrics["true_time_is_available"]) == 1, f"{address} has no time"
        if elected_s is None and float(metrics["true_time_server_is_primary"]):
            # By the end, every sample from the old primary has expired.
            elected_s, deadline_s = time.time(), time.time() + 4
    time.sleep(0.05)
assert elected_s, "no new primary"
print(elected_s)
