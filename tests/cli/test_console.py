import subprocess
import sys

PROGRAM = """
import signal, sys, threading
from truespan.cli.console import run_console

signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt_this_thread():
    sys.stdin.readline()
    signal.pthread_kill(threading.get_ident(), signal.SIGINT)

threading.Thread(target=interrupt_this_thread, daemon=True).start()
run_console(sys.argv[1:], 0)
"""


def test_ctrl_c_stops_it_whichever_thread_the_kernel_gives_it_to(universe):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PROGRAM, *universe.endpoints], **pipes) as console:
        try:
            assert b"http://127.0.0.1:" in console.stdout.readline()
            console.communicate(b"\n", timeout=20)
        finally:
            console.kill()
    assert console.returncode == 0
