"""The record of what the robot has been told."""

import math

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.runtime.prediction import ANYTHING, MAY_REST, SENT, Commands
from rddh_ros.support.arrays import Array

_MOST_KEPT, _MOST_VIEWS = 2048, 8


class CommandLog:
    """The commands that were sent, for the filter's prediction and the check of the bounds."""

    def __init__(self, problem: Problem) -> None:
        self._delays = min(problem.delays), max(problem.delays)
        self._range = problem.input_ranges.T
        self._count, self._kinds = np.ones(1, np.int64), np.empty(_MOST_KEPT, np.int64)
        self._times, self._latest_times = np.empty((2, _MOST_KEPT))
        self._inputs = np.empty((_MOST_KEPT, 2, len(problem.inputs)))
        self._columns = self._times, self._latest_times, self._inputs, self._kinds
        self._views: dict[tuple[float, float], Commands] = {}
        self.clear()

    def clear(self) -> None:
        """Forget every command. Until the next one, any permitted input may have acted."""
        self._count[0] = 1
        self._times[0] = self._latest_times[0] = -math.inf
        self._inputs[0], self._kinds[0] = self._range, SENT
        self._latest: object = None

    @property
    def is_empty(self) -> bool:
        return self._latest is None

    def take_over(self, old: "CommandLog") -> None:
        """Carry on from the log of another certificate for the same inputs."""
        for own, theirs in zip(self._columns, old._columns, strict=True):
            own[:] = theirs
        self._count[0], self._latest = old._count[0], old._latest

    def shift(self, least: float, most: float | None = None) -> None:
        """Follow a jump of the clock by between `least` and `most` seconds, or exactly `least`."""
        self._times[: self._count[0]] += least
        self._latest_times[: self._count[0]] += least if most is None else most

    def add(self, time: float, command: Array | None, may_rest: bool = False) -> None:
        """Note what the robot is told from now on.

        Args:
            command: (m,) inputs; or (2, m) the least and greatest; or None if that is unknown.
            may_rest: the robot may also be slowing to a halt. A fallback zeroes fields that are
                not inputs too, such as the taxi's speed.
        """
        kind = ANYTHING if command is None else MAY_REST if may_rest else SENT
        entry = kind, None if command is None else command.tobytes()
        if entry == self._latest or not self._range.size:
            return
        if self._count.item() == _MOST_KEPT:
            self._merge_older_half()
        row = self._count.item()
        self._latest = entry
        self._times[row] = self._latest_times[row] = max(time, self._latest_times.item(row - 1))
        self._kinds[row] = kind
        self._inputs[row] = self._range if command is None else command
        self._count[0] = row + 1

    def _merge_older_half(self) -> None:
        """Make room by replacing the older half of the log with one entry that encloses it."""
        half = _MOST_KEPT // 2
        merged = self._inputs[: half + 1]
        self._inputs[half] = merged[:, 0].min(axis=0), merged[:, 1].max(axis=0)
        self._times[half] = self._latest_times[half] = -math.inf
        self._kinds[half] = self._kinds[: half + 1].max()
        for each in self._columns:
            each[:half] = each[half:]
        self._count[0] = half

    def view(self, early: float, late: float) -> Commands:
        """Return the log for kernels, with each delay widened by `early` and `late` seconds."""
        if (early, late) not in self._views:
            if len(self._views) == _MOST_VIEWS:
                self._views.clear()
            shortest, longest = self._delays
            timing = shortest - early, longest + late, shortest == longest
            self._views[early, late] = Commands(self._count, *self._columns, *timing)
        return self._views[early, late]
