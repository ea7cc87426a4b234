"""200 Hz for ten minutes: does the monitor keep up, and does its memory stay flat?"""

import time

import numpy as np

from benchmarks.latency import RATE, monitor_and_echo, offset_at
from benchmarks.measure import memory, report

SECONDS = 600


def main() -> None:
    times, resident = np.empty(SECONDS * RATE), []
    with monitor_and_echo() as (monitor, _, pid):
        start = time.perf_counter()
        for index in range(len(times)):
            if index % 20 == 0:
                monitor.command()
            monitor.idle(start + index / RATE)
            times[index] = monitor.ping(offset_at(index))
            if (index + 1) % (60 * RATE) == 0:
                resident.append(memory("VmRSS", pid))
        seconds = time.perf_counter() - start
    answered = np.isfinite(times).sum()
    slow = np.nanpercentile(times, 99) * 1e3
    detail = f"{answered:,} of {len(times):,} answered, 99th percentile {slow:.2f} ms"
    report("answers per second", round(answered / seconds), detail, least=RATE)
    detail = f"{resident[0]:.1f} MB, {resident[-1]:.1f} MB"
    report("memory after ten minutes over after one", resident[-1] / resident[0], detail, most=1.01)
