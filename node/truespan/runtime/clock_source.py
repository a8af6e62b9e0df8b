"""Which counter the kernel's clocks are built on."""

import logging
from pathlib import Path

from prometheus_client import CollectorRegistry, Info

log = logging.getLogger(__name__)

_CURRENT = Path("/sys/devices/system/clocksource/clocksource0/current_clocksource")
# The processor's own, on x86, Arm, POWER, IBM Z and RISC-V.
_HARDWARE_COUNTERS = {"tsc", "arch_sys_counter", "timebase", "tod", "riscv_clocksource"}


def clock_source(path: Path = _CURRENT) -> str:
    try:
        return path.read_text().strip() or "unknown"
    except OSError:
        return "unknown"


def report_clock_source(metrics: CollectorRegistry, path: Path = _CURRENT) -> None:
    name = clock_source(path)
    if is_hardware := name in _HARDWARE_COUNTERS:
        log.info("the clock source is %s, a hardware counter", name)
    else:
        log.warning(
            "the clock source is %s, not the processor's own counter (tsc on x86): a hypervisor "
            "may steer it, or it may be slow to read; see %s",
            name,
            path,
        )
    Info(
        "true_time_clock_source", "The kernel's clock source at the start.", registry=metrics
    ).info({"name": name, "hardware": str(is_hardware).lower()})
