"""The fixture for applications' tests, in a project of its own, as the manual shows it."""

import re
import subprocess
import sys
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs" / "connecting.md"
NO_LOOKUP = 'from google.cloud.spanner_v1 import _helpers\n_helpers._cloud_region = "global"\n'


def test_the_manuals_example_gets_a_fresh_database_each_time(tmp_path):
    [example] = re.findall(r"```python\n([^`]*truespan_database[^`]*)```", MANUAL.read_text())
    (tmp_path / "conftest.py").write_text(NO_LOOKUP)
    for name in "first", "second":
        (tmp_path / f"test_{name}.py").write_text(example)
    command = [sys.executable, "-m", "pytest", "-q"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert "2 passed" in done.stdout, done.stdout + done.stderr
