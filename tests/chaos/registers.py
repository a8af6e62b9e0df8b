"""Reads, writes and compare-and-sets of single rows, for Porcupine to judge."""

import asyncio
import json
import subprocess
from pathlib import Path

from truespan.verify.client import Mode
from truespan.verify.history import Outcome

TABLE = "CREATE TABLE Registers (K INT64, V INT64) PRIMARY KEY (K)"
_SQL = {
    "read": "SELECT V FROM Registers WHERE K = @key",
    "write": "INSERT OR UPDATE Registers (K, V) VALUES (@key, @new)",
    "swap": "UPDATE Registers SET V = @new WHERE K = @key AND V = @old THEN RETURN V",
}
_OPERATIONS_PER_KEY = 60


class Registers:
    def __init__(self, recorder, random):
        self.operations = []
        self._recorder = recorder
        self._random = random

    async def run_client(self):
        while True:
            await self._operate(self._random.choice(["read", "read", "write", "swap"]))
            await asyncio.sleep(0.01)

    async def _operate(self, kind):
        key, old, new = (
            len(self.operations) // _OPERATIONS_PER_KEY,
            *self._random.sample([1, 2, 3], 2),
        )
        # Until it has an answer, it may take effect at any time, or never.
        operation = {"kind": kind, "key": key, "old": old, "new": new, "known": False}
        operation["call"] = self._recorder.elapsed_ns()
        self.operations.append(operation)

        async def step(sql, _):
            rows = await sql(_SQL[kind], key=key, old=old, new=new)
            operation["value"] = rows[0][0] if rows else 0

        done = await self._recorder.attempt(
            Mode.STRONG if kind == "read" else Mode.READ_WRITE, step
        )
        operation["return"], operation["known"] = done.finished_ns, done.outcome is Outcome.DONE
        operation["failed"] = done.outcome is Outcome.FAILED


def porcupine(operations):
    """Its verdict: Ok, Illegal, or Unknown if it ran out of time."""
    effective = [each for each in operations if not each.get("failed")]
    program = Path(__file__).with_name("porcupine") / "check"
    given = json.dumps([each for each in effective if each["known"] or each["kind"] != "read"])
    return subprocess.check_output([program], input=given, text=True).strip()
