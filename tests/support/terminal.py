"""A user's terminal, in a checkout of its own."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from tests.support.manual import ROOT
from tests.support.universe import eventually

_NOT_IN_A_CLONE = shutil.ignore_patterns(
    ".*", "__pycache__", "build", "dist", "wheels", "node_modules", "target", "*.test", "program"
)
_PATIENCE_S = 300


class Terminal:
    def __init__(self, folder: Path, **variables: str) -> None:
        self.folder = folder
        shutil.copytree(ROOT, folder, ignore=_NOT_IN_A_CLONE, dirs_exist_ok=True)
        (folder / ".venv").symlink_to(sys.prefix)
        ours = {name: text for name, text in os.environ.items() if "MAKE" not in name}
        self.environment = ours | {"PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"} | variables

    def write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text)

    def run(self, script: str, status: int = 0) -> str:
        """All that it printed. It stops at the first command that fails."""
        with self._started(script, subprocess.PIPE) as shell:
            output, _ = shell.communicate(timeout=_PATIENCE_S)
        assert shell.returncode == status, f"{script}\n{output}"
        return output

    @contextlib.contextmanager
    def serving(self, script: str, until: str = "^ready") -> Iterator[str]:
        """Yields what it has printed by then, and ends it with Ctrl-C."""
        log = self.folder / f"{len(list(self.folder.glob('*.log')))}.log"
        with log.open("w") as output, self._started(script, output) as shell:

            def has_started() -> object:
                assert shell.poll() is None, f"{script}\n{log.read_text()}"
                return re.search(until, log.read_text(), re.MULTILINE)

            eventually(has_started, until, _PATIENCE_S)
            yield log.read_text()

    @contextlib.contextmanager
    def _started(self, script: str, output: object) -> Iterator[subprocess.Popen]:
        with subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            text=True,
            process_group=0,
            # A test run in the background of a script has inherited that Ctrl-C is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as shell:
            try:
                yield shell
            finally:
                if shell.poll() is None:
                    os.killpg(shell.pid, signal.SIGINT)
                    try:
                        shell.wait(60)
                    except subprocess.TimeoutExpired:
                        os.killpg(shell.pid, signal.SIGKILL)
                        raise


def shape_of(output: str) -> list[str]:
    """Without what differs from run to run: numbers, spacing, and which zone does what."""
    return re.sub(r"\d+", "0", re.sub(r"zone-[a-z]", "zone", output)).split()
