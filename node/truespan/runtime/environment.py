"""One process's share of the world."""

from dataclasses import dataclass
from random import Random

from prometheus_client import CollectorRegistry

from truespan.runtime.clock import Clock
from truespan.runtime.disk import Disk
from truespan.runtime.network import Network


@dataclass(frozen=True)
class Runtime:
    clock: Clock
    disk: Disk
    network: Network
    random: Random
    metrics: CollectorRegistry
