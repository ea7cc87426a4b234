"""What each signal shows by itself: its glitches, its noise, and whether it wraps or stops."""

import math
from collections.abc import Sequence

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.recordings import Trajectory
from rddh_ros.recordings.oddities import wraps
from rddh_ros.support.arrays import Array

NOISE_HEADROOM = 1.25
_GLITCH = 8  # times the step that only one in a hundred exceeds
_JUMP = 2.5  # likewise
_FEW, _RARE = 4, 5  # a reset is this many times the size of the fourth largest jump
_LONGEST_GLITCH = 4  # samples
_RESET = 0.1  # of a state's span
_FEW, _MOST_NUMBERED, _LEAST_VISITS = 5, 16, 3  # of the values of an input


def wrapping_turns(runs: Sequence[Trajectory]) -> Array:
    """Return (n,) a full turn, in radians or degrees, for each state that wraps; else 0."""
    turns = np.zeros(runs[0].states.shape[1])
    for c, turn in ((c, turn) for c in range(len(turns)) for turn in (360.0, math.tau)):
        if any(wraps(run.states[:, c] * math.tau / turn) for run in runs):
            turns[c] = turn
    return turns


def glitches(steps: Steps) -> tuple[Array, list[slice]]:
    """Return which samples belong to a spike or a reset, and the rows of each reset.

    A reset is a jump that stays, and is far larger than the estimator's routine ones. Those are
    not cut out: an estimator that jumps will do so again.
    """
    moving, doubtful, resets = steps.duration > 0, np.zeros((2, len(steps)), dtype=bool), []
    for values in steps.states.T:
        change = np.diff(values, append=0) * moving
        usual = np.percentile(np.abs(change[moving]), 99)
        # Interpolation spreads a jump over a few steps.
        edges = np.diff(np.abs(change) > (_JUMP * usual or np.inf), prepend=False, append=False)
        jumps = np.flatnonzero(edges).reshape(-1, 2)
        sizes = np.array([abs(change[first:end].sum()) for first, end in jumps])
        routine = max(np.sort(sizes)[-_FEW] if len(sizes) >= _FEW else 0, 2 * usual)
        for row in np.flatnonzero(np.abs(change) > _GLITCH * usual) if usual else ():
            later = np.abs(np.cumsum(change[row : row + 1 + _LONGEST_GLITCH]))
            for returns in np.flatnonzero(later < abs(change[row]) / 2)[:1]:
                doubtful[0, row : row + 2 + returns] = True
        for (first, end), size in zip(jumps, sizes, strict=True):
            is_large = size > _GLITCH * usual and size > _RESET * np.ptp(values)
            if (is_large or size > _RARE * routine) and not doubtful[0, first:end].any():
                doubtful[1, max(first - 1, 0) : end + 2] = True
    for first, end in np.flatnonzero(np.diff(doubtful[1], prepend=0, append=0)).reshape(-1, 2):
        resets.append(slice(first, end))
    return doubtful[0] | doubtful[1], resets


def scatter(steps: Steps, rates: Array) -> Array:
    """Return (n,) nearly the most that a sample strays from the line through its neighbours.

    What the (N, n) rates explain does not count. Noise at a bound b strays by up to 2 b, so this is
    half of that. A slow error, such as a bias or a drift, does not show at all.
    """
    rows = np.flatnonzero(steps.reach() >= 2)
    share = (steps.duration[rows] / (steps.duration[rows] + steps.duration[rows + 1]))[:, None]
    change = np.diff(steps.states, axis=0, append=0) - rates * steps.duration[:, None]
    stray = change[rows] * (1 - share) - change[rows + 1] * share
    return np.percentile(np.abs(stray), 99.9, axis=0) / 2


def rests_at_zero(steps: Steps, noise: Array) -> Array:
    """Return (N, n) the steps in which a state that is never negative, and often 0, is about 0."""
    n = len(noise)
    margin = 2 * noise + 1e-3 * np.ptp(steps.states, axis=0)
    near = steps.low[:, :n] <= margin
    return near & (steps.states.min(axis=0) >= -margin) & (near.mean(axis=0) > 0.03)


def few_values(commands: Array) -> list[float]:
    """Return the only values among (N,) commands, if they seem to be all that there are.

    That is so of a few that are each returned to often, or of some more if they are numbered.
    """
    starts = commands[np.append(True, np.diff(commands) != 0)]
    values, visits = np.unique(starts, return_counts=True)
    are_numbered = len(values) <= _MOST_NUMBERED and (np.diff(values) == 1).all()
    if visits.min() < _LEAST_VISITS or not (len(values) <= _FEW or are_numbered):
        return []
    return [float(f"{value:.7g}") + 0.0 for value in values]
