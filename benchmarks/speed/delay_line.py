"""`python -m benchmarks.speed.delay_line DELAY_S FD...` carries packets between TUN devices.

The first device is the client's, whose packets go at once. Host N is at the address that ends in N.
Linux has netem for this, but many kernels for virtual machines leave it out.
"""

import contextlib
import os
import select
import sys
import time
from collections import deque

_LAST_BYTE_OF_DESTINATION = 19


def carry(delay_s: float, devices: list[int]) -> None:
    delayed: deque[tuple[float, int, bytes]] = deque()
    while True:
        wait_s = max(0, delayed[0][0] - time.monotonic()) if delayed else None
        for source in select.select(devices, [], [], wait_s)[0]:
            packet = os.read(source, 1 << 16)
            number = packet[_LAST_BYTE_OF_DESTINATION]
            if packet[0] >> 4 != 4 or not 0 < number <= len(devices):
                continue
            if devices[0] in (source, devices[number - 1]):
                deliver(devices[number - 1], packet)
            else:
                delayed.append((time.monotonic() + delay_s, devices[number - 1], packet))
        while delayed and delayed[0][0] <= time.monotonic():
            deliver(*delayed.popleft()[1:])


def deliver(device: int, packet: bytes) -> None:
    with contextlib.suppress(OSError):  # It is not up yet.
        os.write(device, packet)


if __name__ == "__main__":
    carry(float(sys.argv[1]), list(map(int, sys.argv[2:])))
