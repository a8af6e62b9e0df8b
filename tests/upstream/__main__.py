"""Runs the system tests of the installed google-cloud-spanner against a one-zone universe.

They come from its source distribution, and stay in a cache outside the repository. Arguments go to
pytest. It fails unless exactly the tests in `expected_failures.toml` fail.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from importlib import metadata
from pathlib import Path

from tests.support.isolated import is_isolated, isolated
from tests.support.universe import LocalUniverse

HERE = Path(__file__).parent
PACKAGE = "google-cloud-spanner"
VERSION = metadata.version(PACKAGE)
SUITE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "truespan", PACKAGE, VERSION)
_TEST_LIMIT_S = 60


def fetch() -> None:
    SUITE.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=SUITE.parent) as folder:
        _pip("download", "--no-binary", PACKAGE, "--dest", folder, f"{PACKAGE}=={VERSION}")
        [archive] = Path(folder).glob("*.tar.gz")
        with tarfile.open(archive) as sources:
            # Only the tests: the client under test is the installed one.
            tests = [each for each in sources if each.name.split("/")[1:2] == ["tests"]]
            sources.extractall(folder, tests, filter="data")
        unpacked = Path(folder, archive.name.removesuffix(".tar.gz"))
        _pip("install", "--target", unpacked / "tools", "--requirement", HERE / "requirements.txt")
        unpacked.rename(SUITE)


def run(arguments: list[str]) -> int:
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalUniverse(Path(folder), "--zones", 1) as universe,
    ):
        environment = os.environ | {
            "SPANNER_OMNI": universe.endpoints[0],
            "PYTHONPATH": os.pathsep.join(map(str, (SUITE, SUITE / "tools", HERE))),
        }
        environment.pop("SPANNER_EMULATOR_HOST", None)
        options = [
            "-p",
            "expectations",
            "-c",
            "tests/system/_async/pytest.ini",
            f"--timeout={_TEST_LIMIT_S}",
        ]
        command = [
            sys.executable,
            "-m",
            "pytest",
            *options,
            "--rootdir=.",
            "--confcutdir=.",
            "tests/system",
        ]
        return subprocess.call([*command, *arguments], cwd=SUITE, env=environment)


def _pip(command: str, *arguments: object) -> None:
    flags = ["--quiet", "--disable-pip-version-check", "--no-deps"]
    subprocess.run([sys.executable, "-m", "pip", command, *flags, *map(str, arguments)], check=True)


def main(arguments: list[str]) -> int:
    if not SUITE.exists():
        fetch()
    if is_isolated():
        return run(arguments)
    return subprocess.call(isolated([sys.executable, "-m", __package__, *arguments]))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
