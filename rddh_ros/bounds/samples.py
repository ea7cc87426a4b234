"""Samples: a velocity, where it was seen, and how wrong it can be.

For every state x and disturbance, f(x, input, .) lies within `slack + L_x |x - position|` of
`velocity`: component by component in box form, and in norm in ball form.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.steps import Steps
from rddh_ros.compiled import kernel
from rddh_ros.problem import Bounds, Problem

LONGEST_WINDOW = 4096  # steps


@dataclass(frozen=True, eq=False)
class Samples:
    """N samples. In ball form, all columns of `slack` hold the radius."""

    position: Array  # (N, n)
    inputs: Array  # (N, m)
    velocity: Array  # (N, n)
    slack: Array  # (N, n) noise + sampling + disturbance
    noise: Array  # (N, n) the part of `slack` that is due to noise
    start: Array  # (N,) the row of Steps at which the window begins
    end: Array  # (N,) and ends

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Array) -> "Samples":
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))

    def renumbered(self, rows: Array) -> "Samples":
        """Return the samples for a subset of Steps, in which row t has become `rows[t]`."""
        return replace(self, start=rows[self.start], end=rows[self.end])

    @staticmethod
    def join(parts: "list[Samples]") -> "Samples":
        names = [field.name for field in fields(Samples)]
        return Samples(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def size(bounds: Bounds, errors: Array) -> Array:
    """Return (..., n) per-state errors as they are for a box, or their norm for a ball."""
    if bounds.form == "box":
        return errors
    return np.broadcast_to(np.linalg.norm(errors, axis=-1, keepdims=True), errors.shape)


def effect(bounds: Bounds, offsets: Array) -> Array:
    """Return (..., n) how far a change of state by `offsets` can move the velocity."""
    if bounds.form == "box":
        return offsets @ bounds.lipschitz_state.T
    return bounds.lipschitz_state[0, 0] * size(bounds, offsets)


def drift(bounds: Bounds) -> Array:
    """Return (n,) L_x M: how fast the system's own motion can move the velocity."""
    if bounds.form == "box":
        return bounds.lipschitz_state @ bounds.max_rate
    return bounds.lipschitz_state[0, 0] * bounds.max_rate


def best_period(problem: Problem) -> float:
    """Return the period that minimises L_x M T / 2 + 2 noise / T, within the user's range.

    In box form the components' errors are summed, each as a share of its `max_rate`.
    """
    if problem.sampling.period is not None:
        return problem.sampling.period
    bounds = problem.bounds
    differenced = np.array([state.rate is None for state in problem.states])
    weights = (differenced if differenced.any() else 1) / bounds.max_rate
    noise, truncation = weights @ size(bounds, problem.noise), weights @ drift(bounds)
    # If no rate depends on a state, no period is too long. Stop where noise is 1% of `max_rate`.
    best = (
        2 * math.sqrt(noise / truncation)
        if truncation
        else 200 * noise / (weights @ bounds.max_rate)
    )
    return float(np.clip(best, *problem.sampling.period_range))


def paper_samples(problem: Problem, steps: Steps) -> Samples:
    """Return the paper's samples: from every start, the difference over about one period.

    A measured rate takes the place of its component's difference.
    """
    bounds, noise = problem.bounds, steps.noise(problem)
    measured = np.isfinite(steps.rates)
    ends = _period_ends(steps, best_period(problem), held=bounds.lipschitz_input is None)
    ends = np.where(measured.all(axis=1), np.arange(len(steps)), ends)
    start = np.flatnonzero((ends > np.arange(len(steps))) | measured.all(axis=1))
    end, measured = ends[start], measured[start]
    span = (steps.time[end] - steps.time[start])[:, None]
    divisor = np.where(span > 0, span, 1)

    position, inputs = steps.states[start], steps.inputs[start]
    _, input_effect = _spread(bounds, steps, start, end, np.hstack([position, inputs]))
    endpoints = np.where(measured, 0, noise[start] + noise[end]) / divisor
    differenced = size(bounds, endpoints), drift(bounds) * span / 2 + input_effect
    direct = size(bounds, measured * problem.rate_noise), drift(bounds) * steps.rate_lag[start]
    if bounds.form == "box":
        from_noise = np.where(measured, direct[0], differenced[0])
        error = np.where(measured, sum(direct), sum(differenced))
    else:  # the errors of the two kinds of component are at right angles
        from_noise = np.hypot(direct[0], differenced[0])
        error = np.hypot(direct[0] + size(bounds, measured * direct[1]), sum(differenced))
    misplaced = effect(bounds, noise[start])
    velocity = np.where(measured, steps.rates[start], (steps.states[end] - position) / divisor)
    slack = error + misplaced + bounds.disturbance_slack
    return Samples(position, inputs, velocity, slack, from_noise + misplaced, start, end)


def _period_ends(steps: Steps, period: float, held: bool) -> Array:
    """Return (N,) the row nearest one period after each row, or the row itself for no window.

    A stretch that is shorter than the period gives one window, over all of it.
    """
    index, reach = np.arange(len(steps)), steps.reach(held)
    clock = np.cumsum(steps.duration) - steps.duration
    last, due = index + reach, clock + min(period, clock[-1] + 1)
    after = np.minimum(np.searchsorted(clock, due), np.minimum(last, index + LONGEST_WINDOW))
    after = np.maximum(after, np.minimum(index + 1, last))
    ends = after - ((due - clock[after - 1] < clock[after] - due) & (after - 1 > index))
    falls_short = (ends == last) & (due - clock[last] > steps.duration[last - 1] / 2)
    opens_stretch = np.append(True, reach[:-1] <= 1)
    return np.where(falls_short & ~opens_stretch, index, ends)


def window_lengths(problem: Problem, steps: Steps) -> Array:
    """Return 1, 2, 3, 4, 6, 8, 12, ... steps, until a longer window has little noise to lose."""
    bounds, moving = problem.bounds, steps.duration[steps.duration > 0]
    noise = steps.noise(problem).mean(axis=0)
    fixed = bounds.disturbance_slack + effect(bounds, noise)
    negligible = np.maximum(0.01 * bounds.max_rate, 0.5 * fixed)
    longest = np.max(2 * noise / negligible) / np.median(moving) if len(moving) else 1
    lengths = np.unique([length << k for k in range(13) for length in (1, 3)])
    return lengths[lengths <= np.clip(min(longest, steps.reach().max()), 1, LONGEST_WINDOW)]


def step_slack(problem: Problem, steps: Steps) -> tuple[Array, Array]:
    """Return (N, n) what noise, and the unseen path inside each step, add to a window's bound.

    Within a step h, the path strays from its chord by a mean of at most h / 8 times the span of
    its velocities (h / 6 in norm). That span is under 2 `max_rate`, and usually far under it:
    only motion, the disturbance and a change of input can move the velocity.
    """
    bounds, n, h = problem.bounds, len(problem.states), steps.duration[:, None]
    noise = steps.noise(problem)
    from_noise = effect(bounds, (noise + np.roll(noise, -1, axis=0)) / 2)
    span = drift(bounds) * h + 2 * bounds.lipschitz_disturbance @ bounds.recorded_disturbance
    if bounds.lipschitz_input is not None:  # without it, only steps with a held input are used
        span += (steps.high[:, n:] - steps.low[:, n:]) @ bounds.lipschitz_input.T
    stray = h * np.minimum(bounds.max_rate / 4, span / (8 if bounds.form == "box" else 6))
    if bounds.form == "box":
        return from_noise, effect(bounds, stray)
    return from_noise, bounds.lipschitz_state[0, 0] * stray


def window_samples(problem: Problem, steps: Steps) -> Samples:
    """Return windows of every length, each collapsed to the centre and spread of its path."""
    bounds, n, noise = problem.bounds, len(problem.states), steps.noise(problem)
    reach = steps.reach(held=bounds.lipschitz_input is None)
    lengths = window_lengths(problem, steps)
    starts = [np.flatnonzero(reach >= length)[:: max(1, length // 4)] for length in lengths]
    start = np.concatenate(starts)
    end = start + np.repeat(lengths, [len(rows) for rows in starts])
    span = (steps.time[end] - steps.time[start])[:, None]

    def average(values: Array) -> Array:
        weighted = values * steps.duration[:, None]
        total = np.cumsum(weighted, axis=0) - weighted
        return (total[end] - total[start]) / span

    centre = average(steps.mean)
    if bounds.lipschitz_input is None:
        centre[:, n:] = steps.inputs[start]  # held, and wanted free of rounding
    misplaced, unseen = map(average, step_slack(problem, steps))
    from_noise = misplaced + size(bounds, noise[start] + noise[end]) / span
    spread = sum(_spread(bounds, steps, start, end, centre))
    slack = from_noise + unseen + spread + bounds.disturbance_slack
    velocity = (steps.states[end] - steps.states[start]) / span
    return Samples(centre[:, :n], centre[:, n:], velocity, slack, from_noise, start, end)


def within_input_range(problem: Problem, samples: Samples) -> Samples:
    """Return the samples that offer a permitted input, moving others into range if possible."""
    low, high = problem.input_ranges.T
    inputs = np.clip(samples.inputs, low, high)
    moved, gain = np.abs(inputs - samples.inputs), problem.bounds.lipschitz_input
    slack = samples.slack if gain is None else samples.slack + moved @ gain.T
    clipped = replace(samples, inputs=inputs, slack=slack)
    return clipped[is_permitted(problem, samples.inputs)] if gain is None else clipped


def is_permitted(problem: Problem, inputs: Array) -> Array:
    """Return which of (N, m) inputs are in range, but for the rounding of a 32-bit message."""
    low, high = problem.input_ranges.T
    return (np.abs(inputs - np.clip(inputs, low, high)) <= 1e-7 * np.abs(inputs)).all(axis=1)


def _spread(
    bounds: Bounds, steps: Steps, start: Array, end: Array, points: Array
) -> tuple[Array, Array]:
    """Return (N, n) L_x mean|x(s) - x| and L_u mean|u(s) - u|, for (N, n + m) points (x, u)."""
    n = steps.states.shape[1]
    gain = bounds.lipschitz_input
    gain = np.zeros((n, steps.inputs.shape[1])) if gain is None else gain
    mean, square = path_moments(
        steps.duration, steps.low, steps.high, steps.mean, start, end, points
    )
    if bounds.form == "box":
        return effect(bounds, mean[:, :n]), mean[:, n:] @ gain.T

    def mean_norm(axes: slice) -> Array:  # two upper bounds on it
        least = np.minimum(mean[:, axes].sum(axis=1), np.sqrt(square[:, axes].sum(axis=1)))
        return np.repeat(least[:, None], n, axis=1)

    return (
        bounds.lipschitz_state[0, 0] * mean_norm(slice(None, n)),
        gain.max(initial=0) * mean_norm(slice(n, None)),
    )


@kernel(_nrt=False)
def share_of_high(low: float, high: float, mean: float) -> float:
    """Return the weight on `high` at which `low` and `high` average to `mean`.

    That average of a convex function is at least its mean over the step. For a state it is the
    trapezoid rule; for an input that takes two values in the step it is exact.
    """
    return min(max((mean - low) / (high - low), 0.0), 1.0) if high > low else 0.0


@kernel()
def path_moments(
    duration: Array, low: Array, high: Array, mean: Array, start: Array, end: Array, points: Array
) -> tuple[Array, Array]:
    """Return the mean distance and mean squared distance of each window's path from its point."""
    first, second = np.zeros(points.shape), np.zeros(points.shape)
    for w in range(len(start)):
        span = 0.0
        for t in range(start[w], end[w]):
            span += duration[t]
        for t in range(start[w], end[w]):
            weight = duration[t] / span
            for axis in range(points.shape[1]):
                share = share_of_high(low[t, axis], high[t, axis], mean[t, axis])
                to_low = abs(low[t, axis] - points[w, axis])
                to_high = abs(high[t, axis] - points[w, axis])
                first[w, axis] += weight * (to_low + share * (to_high - to_low))
                second[w, axis] += weight * (to_low**2 + share * (to_high**2 - to_low**2))
    return first, second
