"""A step with a new scan, while a hostile driver attacks the obstacles of a room."""

import math
import time

import numpy as np

from benchmarks.measure import report
from rddh_ros import Certificate, SafetyFilter
from rddh_ros.simulators.floor import ANGLES, RANGE_MAX, RANGE_MIN
from rddh_ros.simulators.scanning_robots import HEAVY, LIGHT, PERIOD, ScanningRobot, SimulatedScan
from rddh_ros.studies.scans.drivers import hostile_run
from rddh_ros.studies.scans.learning import learned
from rddh_ros.support.arrays import Array

BEAMS, RUNS = 1080, 40


class TimedGuard:
    """The filter, given each sweep as a scan of some number of beams."""

    def __init__(self, certificate: Certificate, beams: int) -> None:
        self.filter, self.seconds = SafetyFilter(certificate, PERIOD), []
        self._angles = np.linspace(-math.pi, math.pi, beams, endpoint=False)
        self._nearest = np.rint(np.arange(beams) * len(ANGLES) / beams).astype(int) % len(ANGLES)
        self._taken = 0.0

    def see(self, sweep: SimulatedScan) -> None:
        ranges, limits = (
            sweep.ranges[self._nearest],
            {"range_min": RANGE_MIN, "range_max": RANGE_MAX},
        )
        began = time.perf_counter()
        self.filter.add_scan(ranges, self._angles, sweep.estimate, sweep.time, **limits)
        self._taken = time.perf_counter() - began

    def limit(self, estimate: Array, wanted: Array, now: float) -> Array:
        began = time.perf_counter()
        command = self.filter.step(estimate, wanted, now=now).command
        if self._taken:
            self.seconds.append(self._taken + time.perf_counter() - began)
        self._taken = 0.0
        return command


def steps_with_a_scan(robot: ScanningRobot, certificate: Certificate, beams: int) -> list[float]:
    guard = TimedGuard(certificate, beams)
    for seed in range(RUNS):
        guard.filter.reset()
        hostile_run(robot, guard, seed, escapes=False)
    return guard.seconds


def compare_with(echo: float) -> None:
    """Report against the seconds of a bare echo over DDS."""
    for robot in (LIGHT, HEAVY):
        certificate = learned(robot, seconds=60)
        (median, slow), (_, dense) = (
            np.percentile(steps_with_a_scan(robot, certificate, beams), [50, 99])
            for beams in (BEAMS, 10 * BEAMS)
        )
        label = f"99th percentile of a step with {BEAMS:,} new beams over the echo, {robot.name}"
        report(label, slow / echo, f"{slow * 1e3:.2f} ms; median {median * 1e3:.2f} ms", most=2)
        report("ten times the beams over that", dense / slow, f"{dense * 1e3:.2f} ms", most=10)
