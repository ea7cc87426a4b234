"""The models of Nav2's collision monitor, written from its documentation.

Where the real one leaves a choice, this takes the one that serves it best. One return triggers a
zone (`min_points: 1`), scans are moved on by odometry (`base_shift_correction`), and zones change
with the command, as velocity polygons do.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.simulators.floor import DIRECTIONS
from rddh_ros.simulators.scanning_robots import ScanningRobot, SimulatedScan
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import kernel

_SIMULATION_STEP = 0.05  # seconds; half of the default


class Zone(NamedTuple):
    """The footprint with some padding, swept along for some seconds.

    Attributes:
        follows: it is swept along the commanded arc. If not, it is swept straight at full speed,
            ahead or astern as the command says.
    """

    padding: float
    seconds: float
    follows: bool = True


class Tuning(NamedTuple):
    """The parameters of one collision monitor. Of several zones, the strictest counts.

    Attributes:
        speed_cap, turn_cap: shares of the greatest commands, as a velocity smoother would set them.
        stop: a return in it stops the robot.
        slowdown: a return in it scales the command by the `ratio`.
        approach: the command is scaled so that a collision stays that many seconds away.
    """

    speed_cap: float = 1.0
    turn_cap: float = 1.0
    stop: Zone | None = None
    slowdown: Zone | None = None
    ratio: float = 1.0
    approach: Zone | None = None

    def __str__(self) -> str:
        zones = {
            "stop": self.stop,
            f"slow to {self.ratio:.0%}": self.slowdown,
            "approach": self.approach,
        }
        parts = [
            f"{name} {zone.padding:.2f} m round, {zone.seconds:.2f} s "
            + ("on the arc" if zone.follows else "straight")
            for name, zone in zones.items()
            if zone
        ]
        return "; ".join([*parts, f"speed {self.speed_cap:.0%}, turn {self.turn_cap:.0%}"])


class CollisionMonitor:
    """A guard for a round or a rectangular robot. Without a zone, it passes every command."""

    def __init__(self, robot: ScanningRobot, tuning: Tuning) -> None:
        self._robot, self._tuning = robot, tuning
        self._half_length, self._half_width = robot.footprint.corners.max(axis=0).tolist()
        self._caps = (robot.top * [tuning.speed_cap, tuning.turn_cap]).tolist()

    def see(self, sweep: SimulatedScan) -> None:
        self._sweep = sweep

    def limit(self, estimate: Array, wanted: Array, now: float) -> Array:
        tuning = self._tuning
        speed, turn = wanted.tolist()
        capped = 1 / max(1, abs(speed) / self._caps[0], abs(turn) / self._caps[1])
        speed, turn, share = capped * speed, capped * turn, 1.0

        def seconds_to(zone: Zone) -> float:
            full = (
                self._caps[0]
                if speed > 0
                else max(-self._caps[0], self._robot.low[0]) * (speed < 0)
            )
            ahead, turning = (speed, turn) if zone.follows else (full, 0.0)
            shape = self._half_length, self._half_width, self._robot.footprint.radius + zone.padding
            ranges, at_scan, _ = self._sweep
            return _seconds_to_contact(
                ranges, at_scan, estimate, shape, ahead, turning, zone.seconds
            )

        if tuning.stop and seconds_to(tuning.stop) < math.inf:
            return np.zeros(2)
        if tuning.slowdown and seconds_to(tuning.slowdown) < math.inf:
            share = tuning.ratio
        if tuning.approach:
            share = min(share, seconds_to(tuning.approach) / tuning.approach.seconds)
        return share * capped * wanted


@kernel()
def _seconds_to_contact(
    ranges: Array,
    at_scan: Array,
    estimate: Array,
    shape: tuple[float, float, float],
    speed: float,
    turn: float,
    horizon: float,
) -> float:
    """Return for how long a rounded rectangle can move with no return in it, or infinity."""
    half_length, half_width, radius = shape
    place = complex(estimate[0] - at_scan[0], estimate[1] - at_scan[1]) * np.exp(-1j * at_scan[2])
    facing = np.exp(1j * (estimate[2] - at_scan[2]))
    turning = np.exp(1j * turn * _SIMULATION_STEP)
    reach = (
        abs(place)
        + abs(speed) * (horizon + _SIMULATION_STEP)
        + math.hypot(half_length, half_width)
        + radius
    )
    points = (ranges * DIRECTIONS)[ranges <= reach]
    xs, ys = points.real.copy(), points.imag.copy()
    for step in range(math.ceil(horizon / _SIMULATION_STEP) + 1):
        inside = 0
        for k in range(len(xs)):
            x, y = xs[k] - place.real, ys[k] - place.imag
            ahead = max(abs(x * facing.real + y * facing.imag) - half_length, 0.0)
            aside = max(abs(y * facing.real - x * facing.imag) - half_width, 0.0)
            inside += ahead**2 + aside**2 <= radius**2
        if inside:
            return max(step - 1, 0) * _SIMULATION_STEP
        place += speed * _SIMULATION_STEP * facing
        facing *= turning
    return math.inf
