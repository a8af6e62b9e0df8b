"""`python -m tests.simulation --seed N` replays one run; `--seeds COUNT` tries many."""

import argparse
import asyncio
import gc
import logging
import sys
import traceback

from tests.simulation.loop import CURRENT_PROCESS
from tests.simulation.run import simulate


class SimulatedOrigin(logging.Filter):
    def filter(self, record):
        loop, process = asyncio._get_running_loop(), CURRENT_PROCESS.get()
        record.origin = f"{loop.time() if loop else 0:10.6f} {process.name if process else '':16}"
        return True


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--seed", type=int, help="replay this seed, with the servers' logs")
    parser.add_argument("--seeds", type=int, default=100, help="how many seeds to try")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    options = parser.parse_args()
    replay = options.seed is not None
    handler = logging.StreamHandler(sys.stdout)
    handler.addFilter(SimulatedOrigin())
    level = logging.INFO if replay else logging.CRITICAL
    logging.basicConfig(level=level, format="%(origin)s %(message)s", handlers=[handler])
    seeds = [options.seed] if replay else range(options.first, options.first + options.seeds)
    gc.freeze()
    gc.set_threshold(100_000)
    failed = []
    for seed in seeds:
        try:
            print(f"seed {seed}: {simulate(seed)}", flush=True)
        except Exception:
            failed.append(seed)
            print(f"seed {seed} FAILED\n{traceback.format_exc(limit=None if replay else -2)}")
    print(f"{len(seeds) - len(failed)} passed, {len(failed)} failed")
    if failed:
        sys.exit(f"replay with: make simulate SEED={failed[0]}   (failed: {failed})")


main()
