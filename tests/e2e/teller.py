"""Runs the bank workload, with the official client, from a pod."""

import base64
import contextlib
import json
import re
import subprocess
import uuid
from collections.abc import Iterator

from tests.e2e.cluster import IMAGE, ROOT, Namespace, eventually

TLS_DIR = "/etc/certificates"


class Teller:
    def __init__(self, namespace: Namespace, endpoint: str) -> None:
        self._namespace = namespace
        self._endpoint = endpoint
        self._certificate = ""
        self.pauses_s: dict[str, float] = {}
        """By planned change, the longest that a lone teller waited for a commit."""
        container = {"name": "teller", "image": IMAGE, "command": ["sleep", "3600"]}
        # As an application does it.
        self._secret = f"{re.split('[.:]', endpoint)[0]}-admin"
        container["env"] = [{"name": "TRUESPAN_TLS_DIR", "value": TLS_DIR}]
        container["volumeMounts"] = [{"name": "tls", "mountPath": TLS_DIR}]
        spec = {"containers": [container], "terminationGracePeriodSeconds": 0}
        spec["volumes"] = [{"name": "tls", "secret": {"secretName": self._secret}}]
        namespace.apply(
            {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "teller"}, "spec": spec}
        )
        namespace.kubectl("wait", "--for=condition=Ready", "pod/teller", "--timeout=2m")
        program = (ROOT / "tests/clients/bank.py").read_text()
        namespace.kubectl("exec", "-i", "teller", "--", "tee", "/tmp/bank.py", stdin=program)

    @contextlib.contextmanager
    def transferring(self, database: str, seconds: int = 0, tellers: int = 4) -> Iterator[dict]:
        """Transfers run all through the block, and for `seconds` at least.

        When it ends they have been verified, and what it yielded holds their summary.
        """
        options = (f"--seconds={seconds}", f"--tellers={tellers}", "--until-input-ends")
        command = self._namespace.command(*self._bank(database), *options)
        command.insert(command.index("exec") + 1, "--stdin")
        summary: dict = {}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, **pipes, text=True) as bank:
            try:
                assert bank.stdout.readline() == "running\n"
                yield summary
                assert bank.poll() is None, "the transfers ended before the fault did"
                verdict, _ = bank.communicate(timeout=seconds + 180)
            finally:
                bank.kill()
        assert bank.returncode == 0
        print(verdict)
        summary |= json.loads(verdict.removeprefix("verified"))
        assert summary["transfers"] > 0
        assert summary["audits"] > 0

    @contextlib.contextmanager
    def through_planned(self, change: str) -> Iterator[dict]:
        with self.transferring(change, tellers=1) as summary:
            yield summary
        self.pauses_s[change] = summary["longest_pause_s"]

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

    def _await_certificate(self) -> None:
        """A universe that was made again, or has a new authority, has written a new Secret."""
        kubectl = self._namespace.kubectl
        wanted = self._namespace.get("secret", self._secret)["data"]["tls.crt"]

        def is_mounted() -> bool:
            mounted = kubectl("exec", "teller", "--", "cat", f"{TLS_DIR}/tls.crt")
            if not (is_current := mounted.encode() == base64.b64decode(wanted)):
                kubectl("annotate", "--overwrite", "pod/teller", f"refresh={uuid.uuid4()}")
            return is_current

        if wanted != self._certificate:
            eventually(is_mounted)
            self._certificate = wanted

    def _bank(self, database: str) -> list[str]:
        self._await_certificate()
        return [
            *("exec", "teller", "--", "python", "/tmp/bank.py"),
            f"--endpoint={self._endpoint}",
            f"--database={database}",
            f"--ledger=/tmp/{database}.json",
        ]
