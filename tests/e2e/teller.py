"""Runs the bank workload, with the official client, from a pod."""

import contextlib
import json
import subprocess
from collections.abc import Iterator

from tests.e2e.cluster import IMAGE, ROOT, Namespace


class Teller:
    def __init__(self, namespace: Namespace, endpoint: str) -> None:
        self._namespace = namespace
        self._endpoint = endpoint
        container = {"name": "teller", "image": IMAGE, "command": ["sleep", "3600"]}
        spec = {"containers": [container], "terminationGracePeriodSeconds": 0}
        namespace.apply(
            {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "teller"}, "spec": spec}
        )
        namespace.kubectl("wait", "--for=condition=Ready", "pod/teller", "--timeout=2m")
        program = (ROOT / "tests/clients/bank.py").read_text()
        namespace.kubectl("exec", "-i", "teller", "--", "tee", "/tmp/bank.py", stdin=program)

    @contextlib.contextmanager
    def transferring(self, database: str, seconds: int) -> Iterator[None]:
        """Transfers run when the block begins. When it ends, all of them have been verified."""
        command = self._namespace.command(*self._bank(database), f"--seconds={seconds}")
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bank:
            try:
                assert bank.stdout.readline() == "running\n"
                yield
                assert bank.poll() is None, "the transfers ended before the fault did"
                verdict, _ = bank.communicate(timeout=seconds + 180)
            finally:
                bank.kill()
        assert bank.returncode == 0
        print(verdict)
        summary = json.loads(verdict.removeprefix("verified"))
        assert summary["transfers"] > 0
        assert summary["audits"] > 0

    def transfer(self, database: str) -> None:
        assert "verified" in self._namespace.kubectl(*self._bank(database), "--seconds=2")

    def verify(self, database: str) -> None:
        """Every commit that an earlier run had acknowledged is still there."""
        assert "verified" in self._namespace.kubectl(*self._bank(database), "--verify-only")

    def run(self, program: str, *arguments: str) -> str:
        """Runs Python that is given the official client's `instance`, and `arguments`."""
        opening = (
            "import sys; sys.path.append('/tmp'); import bank; arguments = sys.argv[1:]\n"
            f"instance = bank.connect({self._endpoint!r}).instance('default')\n"
        )
        command = ("exec", "-i", "teller", "--", "python", "-", *arguments)
        return self._namespace.kubectl(*command, stdin=opening + program)

    def _bank(self, database: str) -> list[str]:
        return [
            *("exec", "teller", "--", "python", "/tmp/bank.py"),
            f"--endpoint={self._endpoint}",
            f"--database={database}",
            f"--ledger=/tmp/{database}.json",
        ]
