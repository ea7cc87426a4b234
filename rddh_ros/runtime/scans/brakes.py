"""One robot's paths to rest, with the work space that the kernels of `stopping` need."""

import numpy as np

from rddh_ros.problem import Problem, Timing
from rddh_ros.proof.search.motion import Dynamics, new_motion
from rddh_ros.runtime.estimate import Forecast
from rddh_ros.runtime.prediction import Commands
from rddh_ros.runtime.scans.poses import Pose2D
from rddh_ros.runtime.scans.stopping import (
    Path,
    braking_of,
    follow_to_rest,
    moved_since_scan,
    new_path,
    take_in_measurement,
)
from rddh_ros.runtime.scans.view import View
from rddh_ros.support.arrays import Array


class Brakes:
    """Follows the robot under a command that acts until the next step, and then under the stop.

    Attributes:
        stop: (m,) the command that brings the robot to rest.
        lever: the distance of the footprint's furthest point from the robot's origin.
    """

    def __init__(self, problem: Problem, dynamics: Dynamics, timing: Timing, stop: Array) -> None:
        self._braking, self.stop = braking_of(problem, dynamics, stop), stop
        self.lever, self._pose = self._braking.lever, problem.safety.scans[0].states
        self._motion = new_motion(len(problem.states), len(stop))
        self._path = new_path()
        self._motion.acting.off_grid[0] = True
        self._period, self._overlap = timing.period, timing.overlap(problem)
        self._at_rest = np.zeros((2, len(problem.states)))
        # Find the inputs that move the robot by themselves, by trying each alone at its extreme.
        furthest = np.abs(problem.input_ranges - stop[:, None]).argmax(axis=1)
        alone = np.where(np.eye(len(stop)), problem.input_ranges[range(len(stop)), furthest], stop)
        self._drives = np.array([max(map(abs, self.move_under(u))) > 1e-5 for u in alone])

    def start(self, view: View, forecast: Forecast, commands: Commands) -> Array:
        """Return the (2, n) box of states when a new command can first act, in a scan's frame."""
        times = min(view.began, forecast.acts), min(view.ended, forecast.acts), forecast.acts
        start = moved_since_scan(self._braking, self._motion, commands, view.box, *times)
        take_in_measurement(self._braking, view.box, forecast.box, start)
        return start

    def path(self, start: Array, command: Array, in_flight: Array) -> Path:
        """Return the path to rest from a box. The next call overwrites the path.

        `in_flight` is the (2, m) box round the earlier commands that may still act at first.
        """
        inputs = np.array([command, command])
        is_stop = command.tolist() == self.stop.tolist()
        if self._overlap:
            inputs = np.vstack([inputs, self.stop, in_flight])
            inputs = np.array([inputs.min(axis=0), inputs.max(axis=0)])
        lead = self._overlap + (0.0 if is_stop else self._period)
        follow_to_rest(self._braking, self._motion, start, inputs, lead, self._path)
        return self._path

    def move_under(self, command: Array) -> Pose2D:
        """Return how one period of a command is expected to move a robot that is at rest."""
        inputs = np.array([command, command])
        follow_to_rest(self._braking, self._motion, self._at_rest, inputs, self._period, self._path)
        x, y, turn = self._path.rest.tolist()
        return 2 * x, 2 * y, 2 * turn  # the path also holds a robot that is stopped at once

    def scaled(self, command: Array, share: float) -> Array:
        """Return a command that moves the robot along the same arc, at a share of the speed.

        A car's steering moves nothing by itself, and so is left as it is.
        """
        if share == 1:
            return command
        return np.where(self._drives, self.stop + share * (command - self.stop), command)

    def pose_in(self, box: Array) -> Pose2D:
        """Return the pose in the middle of a (2, n) box of states."""
        low, high = box.tolist()
        x, y, heading = ((low[c] + high[c]) / 2 for c in self._pose)
        return x, y, heading
