"""Two differential drives with a scanner, delay, lag, limited acceleration and slip.

The state is (x, y, heading, speed, turn rate). The inputs are the commanded speed and turn rate.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rddh_ros.problem.footprint import Footprint, circle
from rddh_ros.simulators.floor import ANGLES, FloorPlan
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import kernel

PERIOD = 0.05  # seconds from one command to the next
SCAN_EVERY = 2  # periods
NOISE = np.array([0.002, 0.002, 0.002, 0.01, 0.01])
RANGE_NOISE = 0.03  # metres
SLIP = 0.05  # of the speed and of the turn rate, either way
_LOADED = 0.9  # of the drive's rates
TICK = 0.01  # seconds; the step of the integration
_MOST_NOISES = 101  # draws of a run's noise, which then repeat


@dataclass(frozen=True, eq=False)
class ScanningRobot:
    """Pairs are of the speed and the turn rate.

    Attributes:
        low, top: the least and the greatest commands.
        lag: the drive's time constant in seconds, after a `delay` in seconds.
        acceleration: the most that the drive gives, also when it brakes.
    """

    name: str
    footprint: Footprint
    low: Array
    top: Array
    lag: float
    delay: float
    acceleration: Array


LIGHT = ScanningRobot(
    "light robot",
    circle(0.2),
    low=np.array([-0.35, -1.5]),
    top=np.array([0.5, 1.5]),
    lag=0.1,
    delay=0.05,
    acceleration=np.array([2.5, 6.0]),
)
HEAVY = ScanningRobot(
    "heavy cart",
    Footprint(np.array([[0.5, 0.3], [-0.5, 0.3], [-0.5, -0.3], [0.5, -0.3]])),
    low=np.array([-0.5, -1.0]),
    top=np.array([1.2, 1.0]),
    lag=0.25,
    delay=0.1,
    acceleration=np.array([0.8, 1.5]),
)


class SimulatedScan(NamedTuple):
    """The ranges of one scan, with the estimate and the time at which they were taken."""

    ranges: Array
    estimate: Array
    time: float


class Guard(Protocol):
    """What stands between a driver and the robot."""

    def see(self, sweep: SimulatedScan) -> None:
        """Take a scan."""

    def limit(self, estimate: Array, wanted: Array, now: float) -> Array:
        """Return the command to send."""


class Run:
    """One robot on one floor, which starts at rest.

    In a hostile run the robot is loaded, the slip is at its limit, and scans are 0.1 s late and not
    0.05 s. In two of three, every range is also too long by all of its noise.

    Attributes:
        state, estimate: the truth, and its latest measurement.
        grip: the share of the speed and of the turn rate that moves the robot.
        nearest: the least true clearance so far.
    """

    def __init__(
        self,
        robot: ScanningRobot,
        floor: FloorPlan,
        pose: Array,
        rng: np.random.Generator,
        hostile: bool,
        period: float = PERIOD,
    ) -> None:
        self.robot, self.floor, self.state, self.steps = robot, floor, np.append(pose, [0, 0]), 0
        self._noise = NOISE * rng.uniform(-1, 1, (_MOST_NOISES, 5))
        self._range_noise = RANGE_NOISE * rng.uniform(-1, 1, len(ANGLES) + _MOST_NOISES)
        self.grip, self._strength, self._latency = 1 + SLIP * rng.uniform(-1, 1, 2), 1.0, 1
        if hostile:
            self.grip = 1 + SLIP * np.array([1, rng.choice([-1, 1])])
            self._strength, self._latency = _LOADED, 2
            if rng.random() < 2 / 3:
                self._range_noise[:] = RANGE_NOISE
        self._period, self._in_flight = period, deque([np.zeros(2)] * round(robot.delay / period))
        self._sweeps: dict[int, SimulatedScan] = {}
        self.estimate = self.state + self._noise[0]
        self.nearest = self.clearance(self.state)

    @property
    def time(self) -> float:
        return self.steps * self._period

    def clearance(self, pose: Array) -> float:
        """Return the true clearance that the robot would have at a pose."""
        return self.floor.clearance(self.robot.footprint, pose)

    def scan(self) -> SimulatedScan:
        """Return what the scanner measures now. It sits at the robot's origin."""
        noise = self._range_noise[7 * self.steps % _MOST_NOISES :][: len(ANGLES)]
        return SimulatedScan(self.floor.ranges(self.state) + noise, self.estimate, self.time)

    def step(self, guard: Guard, wanted: Array) -> None:
        """Drive for one period behind a guard. Until its first scan, the robot is sent a stop."""
        if self.steps % SCAN_EVERY == 0:
            self._sweeps[self.steps + self._latency] = self.scan()
        if sweep := self._sweeps.pop(self.steps, None):
            guard.see(sweep)
        has_scan = self.steps >= self._latency
        self.advance(guard.limit(self.estimate, wanted, self.time) if has_scan else np.zeros(2))
        self.nearest = min(self.nearest, self.clearance(self.state))

    def advance(self, command: Array) -> None:
        """Send a command, and let one period pass."""
        self._in_flight.append(command)
        drive = self.robot.lag, self.robot.acceleration, self._strength, self._period
        self.state = _moved(self.state, self._in_flight.popleft(), self.grip, *drive)
        self.steps += 1
        self.estimate = self.state + self._noise[self.steps % _MOST_NOISES]


@kernel()
def _moved(
    state: Array,
    command: Array,
    grip: Array,
    lag: float,
    most: Array,
    strength: float,
    seconds: float,
) -> Array:
    state, h = state.copy(), TICK
    for _ in range(round(seconds / TICK)):
        before = state[3], state[4]
        for k in range(2):
            change = (command[k] - state[3 + k]) * (1 - math.exp(-h / lag))
            state[3 + k] += strength * min(max(change, -most[k] * h), most[k] * h)
        way = h * grip[0] * (before[0] + state[3]) / 2
        turn = h * grip[1] * (before[1] + state[4]) / 2
        state[0] += way * math.cos(state[2] + turn / 2)
        state[1] += way * math.sin(state[2] + turn / 2)
        state[2] += turn
    return state
