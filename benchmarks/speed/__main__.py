"""Runs the comparisons, prints each figure with its target, and draws the manual's plots."""

import argparse

from benchmarks.speed import beside_etcd, distance, growth, paper, ycsb, zone_loss
from tests.support.isolated import is_isolated

PARTS = {
    each.__name__.rpartition(".")[2].replace("_", "-"): each
    for each in (beside_etcd, distance, growth, zone_loss, paper, ycsb)
}

parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
wanted = parser.parse_args().parts or PARTS
if unknown := [name for name in wanted if name not in PARTS]:
    parser.error(f"no part is called {unknown[0]}; there are {', '.join(PARTS)}")
if not is_isolated():
    parser.error("run this with `make bench`, which gives it a network of its own")
for name in wanted:
    print(f"\n{PARTS[name].__doc__.splitlines()[0]}", flush=True)
    PARTS[name].run()
