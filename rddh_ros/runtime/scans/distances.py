"""The proved stopping distance at each speed, as the filter reckons it."""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.certificate import GridCertificate
from rddh_ros.problem import Timing
from rddh_ros.proof.search.motion import new_motion
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.scans.stopping import (
    X,
    braking_of,
    follow_to_rest,
    moved_since_scan,
    new_path,
)
from rddh_ros.support.arrays import HIGH, OUTWARD, Array

_LEVELS = 21
_SETTLING = 7.0  # seconds


class StoppingDistances(NamedTuple):
    """For a robot that drives straight ahead at S steady speeds.

    Attributes:
        speeds: (S,) the middle of what the bounds allow under each command, in metres a second.
        distances: (S,) the most that it travels from the first beam of a scan until it is at rest.
            It is NaN where no stop can be shown.
    """

    speeds: Array
    distances: Array


def stopping_distances(
    certificate: GridCertificate, timing: Timing, age: float
) -> StoppingDistances:
    """Return the distances, if the first step to see an obstacle uses a scan of this age.

    The stop is zero in every input.
    """
    problem = certificate.problem
    stop, x = np.zeros(len(problem.inputs)), problem.safety.scans[0].states[X]
    braking = braking_of(problem, certificate.filter_sets.prover.dynamics, stop)
    motion, path = new_motion(len(problem.states), len(stop)), new_path()

    def speed_and_distance(command: Array) -> tuple[float, float]:
        log = CommandLog(problem)
        log.add(-math.inf, command)

        def moved(box: Array, seconds: float) -> Array:
            return moved_since_scan(braking, motion, log.view(0.0, 0.0), box, 0.0, 0.0, seconds)

        steady = moved(np.zeros((2, len(problem.states))), _SETTLING)
        start = moved(steady + OUTWARD * problem.noise, age + min(problem.delays))
        inputs, lead = np.array([command, command]), timing.overlap(problem)
        follow_to_rest(braking, motion, start, inputs, lead, path)
        distance = path.poses[: path.count[0], HIGH, X].max() if path.count[0] else math.nan
        return moved(steady, 1.0)[:, x].mean(), distance

    ends = np.vstack([np.diag(end) for end in problem.input_ranges.T])
    fastest = max(ends, key=lambda command: speed_and_distance(command)[0])
    found = np.array([speed_and_distance(share * fastest) for share in np.linspace(0, 1, _LEVELS)])
    return StoppingDistances(*found.T)
