"""How long the differences are: the paper's one period, and the lengths of `tight`'s windows."""

import math

import numpy as np

from rddh_ros.bounds.data.error_terms import effect, max_acceleration, size
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array

LONGEST_WINDOW = 4096  # steps


def best_period(problem: Problem) -> float:
    """Return the period that minimises L_x M T / 2 + 2 noise / T, within the user's range.

    That is equation (31) of arXiv 2606.17292. In box form the components' errors are summed, each
    as a share of its `max_rate`.
    """
    if problem.sampling.period is not None:
        return problem.sampling.period
    bounds = problem.bounds
    if not bounds.learned.any():
        return 0.0
    differenced = np.array([state.rate is None for state in problem.states]) & bounds.learned
    weights = (differenced if differenced.any() else bounds.learned) / bounds.max_rate
    noise = weights @ size(bounds, problem.noise)
    truncation = weights @ max_acceleration(bounds)
    # If no rate depends on a state, no period is too long. Stop where noise is 1% of `max_rate`.
    best = (
        2 * math.sqrt(noise / truncation)
        if truncation
        else 200 * noise / (weights @ bounds.max_rate)
    )
    return float(np.clip(best, *problem.sampling.period_range))


def period_ends(steps: Steps, period: float, held: bool) -> Array:
    """Return (N,) the row nearest one period after each row, or the row itself for no window.

    A stretch that is shorter than the period gives one window, over all of it.
    """
    index, reach = np.arange(len(steps)), steps.reach(held)
    clock = np.cumsum(steps.duration) - steps.duration
    last, due = index + reach, clock + min(period, clock.max(initial=0) + 1)
    after = np.minimum(np.searchsorted(clock, due), np.minimum(last, index + LONGEST_WINDOW))
    after = np.maximum(after, np.minimum(index + 1, last))
    ends = after - ((due - clock[after - 1] < clock[after] - due) & (after - 1 > index))
    falls_short = (ends == last) & (due - clock[last] > steps.duration[last - 1] / 2)
    opens_stretch = np.append(True, reach[:-1] <= 1)
    return np.where(falls_short & ~opens_stretch, index, ends)


def window_lengths(problem: Problem, steps: Steps) -> Array:
    """Return 1, 2, 3, 4, 6, 8, 12, ... steps, up to where the term 2 noise / T is negligible."""
    bounds, moving = problem.bounds, steps.duration[steps.duration > 0]
    noise = steps.noise(problem).mean(axis=0)
    fixed = bounds.disturbance_slack + effect(bounds, noise)
    negligible = np.maximum(0.01 * bounds.max_rate, 0.5 * fixed)
    longest = (
        np.max(2 * noise / negligible * bounds.learned) / np.median(moving) if len(moving) else 1
    )
    lengths = np.unique([length << k for k in range(13) for length in (1, 3)])
    return lengths[lengths <= np.clip(min(longest, steps.reach().max()), 1, LONGEST_WINDOW)]
