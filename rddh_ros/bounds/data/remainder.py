"""Takes the known rates out of the recordings, so that the data bound only the remainder."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rddh_ros.bounds.data.error_terms import remainder_span
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.problem import Problem
from rddh_ros.problem.intervals import Interval
from rddh_ros.problem.known import enclose_known, largest_rates
from rddh_ros.support.arrays import Array

_PARTS_PER_STEP = 4  # the known rate is enclosed on each part separately
_OUTLYING_PERCENT = 0.5  # of the samples, at each end of an axis, may be left out
_MOST_ROUNDS = 20
_MARGIN = 0.05  # the share of a range that is added beyond those percentiles


@dataclass(frozen=True, eq=False)
class Coverage:
    """A problem, and the box of recorded states and inputs for which its `max_rate` holds."""

    problem: Problem
    box: Array  # (n + m, 2), infinite where no derived `max_rate` depends on an axis

    @staticmethod
    def everything(problem: Problem) -> "Coverage":
        """Return the coverage of a problem whose `max_rate` holds everywhere."""
        return Coverage(problem, np.full(problem.ranges.shape, [-np.inf, np.inf]))

    def trim(self, steps: Steps) -> tuple[Steps, int]:
        """Return the steps inside the box, and how many are not."""
        if np.isinf(self.box).all():
            return steps, 0
        outside: Any = ((steps.low < self.box[:, 0]) | (steps.high > self.box[:, 1])).any(axis=1)
        if not outside.any():
            return steps, 0
        return steps.keep(~outside), int(np.count_nonzero(outside))


def covering_recordings(problem: Problem, steps: Steps) -> Coverage:
    """Extend each derived `max_rate` from the grid to where nearly all the steps go.

    A derived `max_rate` is one that follows from the known rates. It must hold on the true path,
    which strays from the readings by their noise, and between two by up to half a step's travel.
    """
    derived, ranges = problem.bounds.derived, problem.ranges
    if not derived.any():
        return Coverage.everything(problem)
    matters: Any = problem.known.depends[derived].any(axis=0)
    matters[: len(derived)] &= problem.periods == 0
    margin = _MARGIN * np.diff(ranges)[:, 0]
    low = np.nanpercentile(steps.low, _OUTLYING_PERCENT, axis=0) - margin
    high = np.nanpercentile(steps.high, 100 - _OUTLYING_PERCENT, axis=0) + margin
    wider = np.column_stack([np.fmin(ranges[:, 0], low), np.fmax(ranges[:, 1], high)])
    lowest = np.clip(np.fmin.reduce(steps.low), *wider.T)
    highest = np.clip(np.fmax.reduce(steps.high), *wider.T)

    def stray(max_rate: Array) -> Array:
        """Return (n + m, 2) how far the true path can lie below and above the readings."""
        reach = steps.noise(problem).max(axis=0) + max_rate * steps.duration.max() / 2
        return np.outer(np.append(reach, np.zeros(len(problem.inputs))), [-1, 1])

    # A higher rate lets the path stray further, which may raise the rate again.
    max_rate = assumed = problem.bounds.max_rate
    readings = ranges - stray(assumed)  # these stand, if a known rate has a pole off the grid
    for _ in range(_MOST_ROUNDS):
        inner = wider - stray(assumed)
        box = np.column_stack([np.fmin(inner[:, 0], lowest), np.fmax(inner[:, 1], highest)])
        path = np.where(matters[:, None], box + stray(assumed), ranges)
        rates = np.where(derived, largest_rates(problem.known, path), 0)
        if not np.isfinite(rates).all():
            break
        if (rates <= assumed).all():
            readings, max_rate = box, np.maximum(max_rate, rates)
            break
        assumed = np.maximum(assumed, 1.01 * rates)
    bounds = replace(problem.bounds, max_rate=max_rate)
    box = np.where(matters[:, None], readings, [-np.inf, np.inf])
    return Coverage(replace(problem, bounds=bounds), box)


def subtract_known(problem: Problem, steps: Steps) -> Steps:
    """Return the steps with the mean of the known rates over each step, and that mean's error.

    The true path strays from the measured chord by the noise, and by a quarter of the step times
    the span of its velocities. That span is first taken as twice `max_rate`, and then narrowed.
    """
    if problem.only_data:
        return steps
    bounds, n, h = problem.bounds, len(problem.states), steps.duration[:, None]
    noise = steps.noise(problem)
    noise = np.maximum(noise, np.roll(noise, -1, axis=0))
    chord = (np.roll(steps.states, -1, axis=0) - steps.states) * (h > 0)

    def along_chord(start: float, end: float, span: Array) -> tuple[Interval, Array]:
        a, b, stray = steps.states + start * chord, steps.states + end * chord, noise + h * span / 4
        low = np.hstack([np.minimum(a, b) - stray, steps.low[:, n:]])
        return enclose_known(problem, low, np.hstack([np.maximum(a, b) + stray, steps.high[:, n:]]))

    rates, within = along_chord(0, 1, 2 * bounds.max_rate)
    at_limit = near_limit(problem, steps, noise + h * bounds.max_rate / 2)
    learned_span = np.where(bounds.learned, remainder_span(problem, steps), np.inf)
    if bounds.lipschitz_input is None:  # then nothing bounds what a change of input does
        learned_span[(steps.low[:, n:] < steps.high[:, n:]).any(axis=1)] = np.inf
    span = rates.high - rates.low + np.minimum(2 * within, learned_span)
    span = np.where(at_limit, 2 * bounds.max_rate, np.minimum(span, 2 * bounds.max_rate))

    parts = [
        along_chord(k / _PARTS_PER_STEP, (k + 1) / _PARTS_PER_STEP, span)
        for k in range(_PARTS_PER_STEP)
    ]
    low, high = np.mean([rates for rates, _ in parts], axis=0)
    return replace(
        steps,
        known_rate=(low + high) / 2,
        known_error=(high - low) / 2 + 2 * bounds.max_rate * at_limit,
        within=np.mean([within for _, within in parts], axis=0),
        velocity_span=span,
    )


def near_limit(problem: Problem, steps: Steps, margin: Array) -> Array:
    """Return (N, n) whether a declared `limit` may have held a state back during each step."""
    n = len(problem.states)
    low, high = np.where([state.limit for state in problem.states], problem.limits.T, np.nan).T
    return (steps.low[:, :n] - margin <= low) | (steps.high[:, :n] + margin >= high)


def known_at_rates(problem: Problem, steps: Steps) -> tuple[Array, Array, Array]:
    """Return (N, n) the known rates where rates were measured, their error, and `within`."""
    margin = steps.noise(problem) + problem.bounds.max_rate * steps.rate_lag.max(1, keepdims=True)
    low, high = (np.hstack([steps.states + sign * margin, steps.inputs]) for sign in (-1, 1))
    rates, within = enclose_known(problem, low, high)
    blocked = 2 * problem.bounds.max_rate * near_limit(problem, steps, margin)
    return (rates.low + rates.high) / 2, (rates.high - rates.low) / 2 + blocked, within
