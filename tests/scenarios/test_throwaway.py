"""A universe made for a while leaves nothing behind, however its owner ends."""

import os
import signal
import subprocess
import sys
import time

import psutil

from tests.support.universe import TRUESPAN, eventually, is_gone

OWNER = """
import pathlib, sys, time
from truespan.client.throwaway import throwaway_universe
with throwaway_universe(pathlib.Path(sys.argv[1]), zones=1):
    print("ready", flush=True)
    time.sleep(120)
"""


def test_it_stops_when_its_owner_is_killed(tmp_path):
    with subprocess.Popen([sys.executable, "-c", OWNER, tmp_path], stdout=subprocess.PIPE) as owner:
        assert owner.stdout.readline() == b"ready\n"
        processes = psutil.Process(owner.pid).children(recursive=True)
        owner.kill()
    assert len(processes) == 3
    eventually(lambda: all(map(is_gone, processes)), "the universe to stop")


def test_a_demo_that_is_interrupted_twice_while_a_server_is_down_cleans_up(tmp_path):
    command, environment = [*TRUESPAN, "demo", "--pause=3"], os.environ | {"TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as demo:
        next(line for line in demo.stdout if "has taken over" in line)
        processes = psutil.Process(demo.pid).children(recursive=True)
        for _ in range(2):
            demo.send_signal(signal.SIGINT)
            time.sleep(0.05)
        assert demo.communicate(timeout=90)[1] == "error: stopped by a signal, with no verdict\n"
    assert all(map(is_gone, processes)) and list(tmp_path.iterdir()) == []
