"""What each signal shows by itself: its glitches, its noise and its speed."""

import math
from collections.abc import Sequence

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.steps import Steps
from rddh_ros.recordings import Trajectory
from rddh_ros.recordings.oddities import wraps

_GLITCH = 8  # times the step that only one in a hundred exceeds


def guess_periods(runs: Sequence[Trajectory]) -> Array:
    """Return a full turn for each state that wraps like an angle, and 0 for the others."""
    columns = range(runs[0].states.shape[1])
    return np.array([math.tau * any(wraps(run.states[:, c]) for run in runs) for c in columns])


def glitches(steps: Steps) -> Array:
    """Return which samples lie at either end of a step far larger than all but a few."""
    moving = steps.duration > 0
    change = np.abs(np.roll(steps.states, -1, axis=0) - steps.states)
    usual = np.percentile(change[moving], 99, axis=0)
    jumps = moving & ((change > _GLITCH * usual) & (usual > 0)).any(axis=1)
    return jumps | np.roll(jumps, 1)


def scatter(steps: Steps) -> Array:
    """Return (n,) nearly the most that a sample strays from the line through its neighbours.

    Noise at a bound b strays by up to 2 b, so this is half of that. A slow error, such as a bias
    or a drift, does not show at all.
    """
    rows = np.flatnonzero(steps.reach() >= 2)
    share = (steps.duration[rows] / (steps.duration[rows] + steps.duration[rows + 1]))[:, None]
    line = steps.states[rows] * (1 - share) + steps.states[rows + 2] * share
    return np.percentile(np.abs(steps.states[rows + 1] - line), 99.9, axis=0) / 2


def window_length(steps: Steps, component: int, noise: float) -> int:
    """Return the fewest steps, up to a second, over which noise is a quarter of the top speed."""
    reach, states, length = steps.reach(), steps.states[:, component], 1
    while True:
        rows = np.flatnonzero(reach >= length)
        travel = np.percentile(np.abs(states[rows + length] - states[rows]), 99)
        seconds = np.median(steps.time[rows + length] - steps.time[rows])
        if 2 * noise <= travel / 4 or seconds > 0.5 or np.mean(reach >= 2 * length) < 0.25:
            return length
        length *= 2
