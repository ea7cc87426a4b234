"""Wheeled robots with lag, slip, saturation and a jumpy estimator, to try `rddh init` on."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from rddh_ros.bounds.gather import audited_evidence
from rddh_ros.certificate import Certificate
from rddh_ros.drafting.estimate import draft_problem
from rddh_ros.errors import ContradictionError
from rddh_ros.pipeline import certify
from rddh_ros.problem import load_problem
from rddh_ros.recordings import read_recordings
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.support.arrays import Array

PERIOD = 0.05
ROOM = 1.5  # metres from its middle to each wall
_SUBSTEPS = 5


@dataclass(frozen=True, eq=False)
class Robot:
    """A differential drive. Pairs are of speed and turn rate, or of position and heading.

    Attributes:
        top: the largest commands. The drive clips them at `saturation`.
        lag: the drive's time constant in seconds, after a delay of `late` periods.
        slip: the most that is lost of the motion. It changes about once a second.
        jumps: the most that the estimator's error reaches. It jumps about once a second.
    """

    top: Array
    saturation: Array
    lag: float
    late: int
    slip: float
    jumps: Array
    noise: Array

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Robot":
        top = rng.uniform([0.2, 0.5], [0.8, 1.5])
        return cls(
            top=top,
            saturation=top * np.minimum(rng.uniform(0.6, 1.4, 2), 1),
            lag=rng.uniform(0.03, 0.25),
            late=int(rng.integers(5)),
            slip=rng.uniform(0, 0.2),
            jumps=rng.uniform(0, [0.02, 0.03]),
            noise=rng.uniform(0, [0.004, 0.006]),
        )


class Drive:
    """One run of a robot. `pose` is the truth."""

    def __init__(self, robot: Robot, rng: np.random.Generator, pose: Array) -> None:
        self.robot, self.pose, self._rng = robot, pose.copy(), rng
        self._velocity, self._grip, self._error = np.zeros(2), np.ones(2), np.zeros(3)
        self._in_flight = deque([np.zeros(2)] * robot.late)

    def measure(self) -> Array:
        rng, robot = self._rng, self.robot
        if rng.random() < PERIOD:
            self._error = robot.jumps[[0, 0, 1]] * rng.uniform(-1, 1, 3)
        return self.pose + self._error + robot.noise[[0, 0, 1]] * rng.uniform(-1, 1, 3)

    def advance(self, command: Array) -> None:
        robot, h = self.robot, PERIOD / _SUBSTEPS
        if self._rng.random() < PERIOD:
            self._grip = 1 - robot.slip * self._rng.random(2)
        self._in_flight.append(np.clip(command, -robot.saturation, robot.saturation))
        wanted = self._in_flight.popleft()
        for _ in range(_SUBSTEPS):
            self._velocity += (wanted - self._velocity) * (1 - np.exp(-h / robot.lag))
            speed, turn = self._grip * self._velocity
            middle = self.pose[2] + turn * h / 2
            self.pose += h * np.array([speed * np.cos(middle), speed * np.sin(middle), turn])


def wander(robot: Robot, rng: np.random.Generator, seconds: float) -> dict[str, Array]:
    """Record commands that change about every second and a half, with some stops."""
    drive, command, rows = Drive(robot, rng, np.zeros(3)), np.zeros(2), []
    for k in range(round(seconds / PERIOD)):
        if rng.random() < PERIOD / 1.5:
            command = robot.top * np.clip(rng.uniform(-1.3, 1.3, 2), -1, 1) * (rng.random() > 0.2)
        rows.append([k * PERIOD, *drive.measure(), *command])
        drive.advance(command)
    return dict(
        zip(("time", "x", "y", "heading", "speed", "turn"), np.transpose(rows), strict=True)
    )


def drafted(run: dict[str, Array]) -> dict[str, Any]:
    """Return the draft of `rddh init --robot differential`, with only the room and grid edited."""
    states, inputs = (
        [{"name": name, "field": name} for name in names]
        for names in (("x", "y", "heading"), ("speed", "turn"))
    )
    document = draft_problem(states, inputs, [run], vehicle=True).document
    for state in document["states"][:2]:
        state["range"] = [-ROOM - 0.5, ROOM + 0.5]
    return document | {"safety": {"constraint": {"x": [-ROOM, ROOM], "y": [-ROOM, ROOM]}}}


def bounds_hold(document: dict[str, Any], run: dict[str, Array]) -> bool:
    """Whether a run passes the audit whole, with no jump cut out."""
    problem = load_problem(document)
    try:
        notes = audited_evidence(problem, read_recordings(problem, [run]))[2]
    except ContradictionError:
        return False
    return not any("jump" in note for note in notes)


def least_clearance(
    robot: Robot, certificate: Certificate, rng: np.random.Generator, seconds: float
) -> float:
    """Drive at the walls through the filter, and return the true robot's nearest approach."""
    drive = Drive(robot, rng, rng.uniform(-1, 1, 3) * [ROOM / 2, ROOM / 2, np.pi])
    safety_filter = SafetyFilter(certificate, PERIOD)
    nominal = np.zeros(2)
    least = np.inf
    for k in range(round(seconds / PERIOD)):
        if k % 80 == 0:
            nominal = robot.top * [rng.choice([-1, 1]), rng.choice([-1, 0, 0, 1]) / 4]
        drive.advance(safety_filter.step(drive.measure(), nominal, now=k * PERIOD).command)
        least = min(least, ROOM - np.abs(drive.pose[:2]).max())
    return least


@dataclass(frozen=True)
class DraftOutcome:
    """Of one robot: on how many fresh runs its draft held, and its clearance under the filter."""

    held: int
    clearance: float


def try_robot(
    seed: int, fresh_runs: int, filtered_runs: int, seconds: float = 60.0
) -> DraftOutcome:
    """Draft from one run of a random robot, and try that on fresh runs of the same length."""
    rng = np.random.default_rng(seed)
    robot = Robot.draw(rng)
    run = wander(robot, rng, seconds)
    document = drafted(run)
    held = sum(bounds_hold(document, wander(robot, rng, seconds)) for _ in range(fresh_runs))
    certificate = certify(document, [run])
    clearances = [least_clearance(robot, certificate, rng, 20.0) for _ in range(filtered_runs)]
    return DraftOutcome(held, min(clearances, default=np.inf))
