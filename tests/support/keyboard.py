"""A person at an interactive program whose prompt ends in `> `."""

import os
import pty
import re
import select
import subprocess


class Keyboard:
    def __init__(self, command, environment):
        self._master, slave = pty.openpty()
        self.process = subprocess.Popen(
            command, stdin=slave, stdout=slave, stderr=slave, env=environment | {"TERM": "dumb"}
        )
        os.close(slave)

    def __enter__(self):
        self.type("", "> ")
        return self

    def __exit__(self, *_):
        try:
            os.write(self._master, b"exit\n")
            assert self.process.wait(30) == 0
        finally:
            self.process.kill()
            os.close(self._master)

    def type(self, keys, until):
        os.write(self._master, keys.encode())
        seen = ""
        while not re.search(until, seen, re.S):
            assert select.select([self._master], [], [], 30)[0], f"no {until!r} in {seen!r}"
            seen += os.read(self._master, 4096).decode()
