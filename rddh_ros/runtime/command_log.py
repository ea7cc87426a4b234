"""The record of what the robot has been told."""

import math

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.runtime.prediction import ANYTHING, MAY_REST, SENT, Commands
from rddh_ros.support.arrays import Array

_MOST_KEPT = 2048


class CommandLog:
    """The commands that were sent, for the filter's prediction and the check of the bounds."""

    def __init__(self, problem: Problem) -> None:
        self._delays = min(problem.delays), max(problem.delays)
        self._range = problem.input_ranges.T
        self._times: Array = np.empty(16)
        self._latest_times: Array = np.empty(16)
        self._kinds: Array = np.empty(16, np.int64)
        self._inputs: Array = np.empty((16, 2, len(problem.inputs)))
        self.clear()

    def clear(self) -> None:
        """Forget all. Until the next command, any permitted input may have acted."""
        self._count = 1
        self._times[0] = self._latest_times[0] = -math.inf
        self._inputs[0], self._kinds[0] = self._range, SENT
        self._latest: object = None

    @property
    def is_empty(self) -> bool:
        return self._count == 1

    @property
    def _columns(self) -> tuple[Array, Array, Array, Array]:
        return self._times, self._latest_times, self._inputs, self._kinds

    def take_over(self, old: "CommandLog") -> None:
        """Carry on from the log of another certificate for the same inputs."""
        self._times, self._latest_times, self._inputs, self._kinds = old._columns
        self._count, self._latest = old._count, old._latest

    def shift(self, least: float, most: float | None = None) -> None:
        """Move every time, to follow a step of the clock that is known to lie between two sizes."""
        self._times[: self._count] += least
        self._latest_times[: self._count] += least if most is None else most

    def add(self, time: float, command: Array | None, may_rest: bool = False) -> None:
        """Note what the robot is told from now on.

        Args:
            command: (m,) inputs; or (2, m) the least and greatest; or None if that is unknown.
            may_rest: the robot may also be slowing to a halt. A fallback zeroes fields that are
                not inputs too, such as the taxi's speed.
        """
        if not self._range.size:
            return
        kind = MAY_REST if may_rest else SENT
        if command is None:
            kind = ANYTHING
        entry = kind, None if command is None else command.tobytes()
        if entry == self._latest:
            return
        if self._count == len(self._times):
            self._make_room()
        row, self._latest = self._count, entry
        self._times[row] = self._latest_times[row] = max(time, self._latest_times[row - 1])
        self._kinds[row] = kind
        self._inputs[row] = self._range if command is None else command
        self._count += 1

    def _make_room(self) -> None:
        """Grow; or else merge the older half into one entry that holds them all."""
        if self._count < _MOST_KEPT:
            grown = (np.concatenate([each, each]) for each in self._columns)
            self._times, self._latest_times, self._inputs, self._kinds = grown
            return
        half = self._count // 2
        merged = self._inputs[: half + 1]
        self._inputs[half] = merged[:, 0].min(axis=0), merged[:, 1].max(axis=0)
        self._times[half] = self._latest_times[half] = -math.inf
        self._kinds[half] = self._kinds[: half + 1].max()
        for each in self._columns:
            each[:half] = each[half:]
        self._count = half

    def view(self, early: float, late: float) -> Commands:
        """Return the commands, if each may act that many seconds before or after its delay."""
        count, (shortest, longest) = self._count, self._delays
        times = self._times[:count], self._latest_times[:count]
        parts = *times, self._inputs[:count], self._kinds[:count]
        return Commands(*parts, shortest - early, longest + late, shortest == longest)
