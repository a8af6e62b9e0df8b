"""Runs in a pod: scrapes the servers at these addresses until all have a primary of a new epoch.

It fails if any of them is ever without time. Otherwise it prints when that was. The primary may be
the old one again: a killed container can be back before its lease has ended.
"""

import http.client
import sys
import time


def epoch_of(address: str) -> float:
    connection = http.client.HTTPConnection(address, 15080, timeout=20)
    connection.request("GET", "/metrics")
    lines = connection.getresponse().read().decode().splitlines()
    metrics = dict(line.rsplit(" ", 1) for line in lines if line.startswith("true_time"))
    assert float(metrics["true_time_is_available"]) == 1, f"{address} has no time"
    return float(metrics["true_time_server_epoch"])


addresses = sys.argv[1:]
old_epoch = max(map(epoch_of, addresses))
elected_s, deadline_s = None, time.time() + 60
print("watching", flush=True)
while time.time() < deadline_s:
    epoch = min(map(epoch_of, addresses))
    if elected_s is None and epoch > old_epoch:
        # By the end, every sample from the old epoch has expired.
        elected_s, deadline_s = time.time(), time.time() + 4
    time.sleep(0.05)
assert elected_s, f"no primary after epoch {old_epoch:g}"
print(elected_s)
