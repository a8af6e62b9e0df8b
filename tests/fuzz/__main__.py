"""`python -m tests.fuzz [TARGET...]` fuzzes each in turn with atheris, and keeps what it finds.

Inputs that reach new code stay in build/fuzz/TARGET for the next run, and failures beside it.
"""

import argparse
import contextlib
import hashlib
import io
import logging
import multiprocessing
import os
import sys
import traceback
from pathlib import Path

import atheris

FOLDER = Path("build/fuzz")
_HANG_S = 10


def fuzz(name, target, seconds):
    """It ends its process."""
    corpus, places = FOLDER / name, set()
    corpus.mkdir(parents=True, exist_ok=True)
    os.dup2(os.open(FOLDER / f"{name}.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    for sample in target.samples():
        (corpus / hashlib.sha1(sample).hexdigest()).write_bytes(sample)

    def run(data):
        """It goes on after a failure, and keeps the first input for each place that raised."""
        try:
            target.run(data)
        except Exception as error:
            if (place := str(traceback.extract_tb(error.__traceback__)[-1])) not in places:
                places.add(place)
                report = "".join([f"{data!r}\n", *traceback.format_exception(error, limit=-4)])
                (FOLDER / f"{name}-failure-{len(places)}").write_text(report, errors="replace")

    logging.disable(logging.WARNING)
    flags = [f"-max_total_time={seconds}", f"-timeout={_HANG_S}", "-max_len=2000"]
    atheris.Setup([name, str(corpus), f"-artifact_prefix={FOLDER}/{name}-failure-", *flags], run)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="by default, all")
    parser.add_argument("--seconds", type=int, default=60, help="for each")
    options = parser.parse_args()
    print("instrumenting", flush=True)
    with (
        contextlib.redirect_stderr(io.StringIO()),
        atheris.instrument_imports(include=["truespan"]),
    ):
        from tests.fuzz.targets import TARGETS
    if unknown := {*options.targets} - {*TARGETS}:
        parser.error(f"there is no target {min(unknown)}, only {', '.join(TARGETS)}")
    failed = []
    for name in options.targets or TARGETS:
        for old in FOLDER.glob(f"{name}-failure-*"):
            old.unlink()
        arguments = name, TARGETS[name], options.seconds
        (child := multiprocessing.get_context("fork").Process(target=fuzz, args=arguments)).start()
        child.join()
        failures = sorted(FOLDER.glob(f"{name}-failure-*"))
        last_words = (FOLDER / f"{name}.log").read_text(errors="replace").splitlines()[-1]
        print(f"{name}: {last_words}", *failures, sep="\n", flush=True)
        failed += [name] * bool(failures or child.exitcode)
    return f"failed: {', '.join(failed)}" if failed else None


sys.exit(main())
