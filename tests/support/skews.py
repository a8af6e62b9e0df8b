"""A local universe whose servers can each be given wrong clocks. The machine's are not touched."""

import json
import os
from pathlib import Path

from tests.support.universe import TRUESPAN, LocalUniverse


class SkewedUniverse(LocalUniverse):
    def __init__(self, folder: Path, *flags: object) -> None:
        self._skews = folder / "skews"
        self._skews.mkdir()
        paths = [str(Path(__file__).with_name("skew")), *filter(None, [os.getenv("PYTHONPATH")])]
        variables = [f"PYTHONPATH={os.pathsep.join(paths)}", f"TRUESPAN_TEST_SKEWS={self._skews}"]
        super().__init__(folder, *flags, command=["env", *variables, *TRUESPAN])

    def skew(self, *names: str, raw_ns: int = 0, wall_ns: int = 0, sync_s: float = 0) -> None:
        """Offsets from the machine's clocks, and a delay for each sync of the Paxos logs."""
        draft = self._skews / "draft"
        for name in names:
            draft.write_text(json.dumps({"raw_ns": raw_ns, "wall_ns": wall_ns, "sync_s": sync_s}))
            draft.replace(self._skews / name)
