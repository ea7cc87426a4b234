"""Samples of the velocity: each is one window's velocity, position and error bound (`slack`).

For every state x and disturbance, f(x, input, .) lies within `slack + L_x |x - position|` of
`velocity`: component by component in box form, and in norm in ball form. With known rates, f is
the remainder.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rddh_ros.bounds.data.error_terms import effect, max_acceleration, size, spread, step_slack
from rddh_ros.bounds.data.remainder import known_at_rates
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.data.windows import best_period, period_ends, window_lengths
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """N samples. In ball form, all columns of `slack` hold the radius."""

    position: Array  # (N, n)
    inputs: Array  # (N, m)
    velocity: Array  # (N, n)
    slack: Array  # (N, n) noise + sampling + disturbance
    noise: Array  # (N, n) the part of `slack` that is due to noise
    start: Array  # (N,) the row of Steps at which the window begins
    end: Array  # (N,) the row at which the window ends

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Array) -> "Samples":
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))

    def renumbered(self, rows: Array) -> "Samples":
        """Return the samples for a subset of Steps, in which row t has become `rows[t]`."""
        return replace(self, start=rows[self.start], end=rows[self.end])

    @staticmethod
    def join(parts: "list[Samples]") -> "Samples":
        """Return several groups of samples as one."""
        names = [field.name for field in fields(Samples)]
        return Samples(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def paper_samples(problem: Problem, steps: Steps) -> Samples:
    """Return the paper's samples: from every start, the difference over about one period.

    These are equations (28) and (35) of arXiv 2606.17292, for a ball and a box. A measured rate
    takes the place of its component's difference, as in (23) and (34).
    """
    bounds, noise = problem.bounds, steps.noise(problem)
    measured = np.isfinite(steps.rates)
    ends = period_ends(steps, best_period(problem), held=bounds.lipschitz_input is None)
    ends = np.where(measured.all(axis=1), np.arange(len(steps)), ends)
    start = np.flatnonzero((ends > np.arange(len(steps))) | measured.all(axis=1))
    end, measured = ends[start], measured[start]
    span = (steps.time[end] - steps.time[start])[:, None]
    divisor = np.where(span > 0, span, 1)

    position, inputs = steps.states[start], steps.inputs[start]
    _, input_effect = spread(bounds, steps, start, end, np.hstack([position, inputs]))
    endpoints = np.where(measured, 0, noise[start] + noise[end]) / divisor
    differenced = size(bounds, endpoints), max_acceleration(bounds) * span / 2 + input_effect
    direct = (
        size(bounds, measured * problem.rate_noise),
        max_acceleration(bounds) * steps.rate_lag[start],
    )
    if bounds.form == "box":
        from_noise = np.where(measured, direct[0], differenced[0])
        error = np.where(measured, sum(direct), sum(differenced))
    else:  # the errors of the two kinds of component are at right angles
        from_noise = np.hypot(direct[0], differenced[0])
        error = np.hypot(direct[0] + size(bounds, measured * direct[1]), sum(differenced))
    position_noise = effect(bounds, noise[start])
    velocity = np.where(measured, steps.rates[start], (steps.states[end] - position) / divisor)
    slack = error + position_noise + bounds.disturbance_slack
    if not problem.only_data:
        known: Any = [
            steps.mean_over(part, start, end) for part in (steps.known_rate, steps.known_error)
        ]
        if measured.any():
            known = np.where(
                measured, np.array(known_at_rates(problem, steps)[:2])[:, start], known
            )
        velocity, slack = velocity - known[0], slack + known[1]
    return Samples(position, inputs, velocity, slack, from_noise + position_noise, start, end)


def window_samples(problem: Problem, steps: Steps) -> Samples:
    """Return windows of every length, each collapsed to the centre and spread of its path."""
    bounds = problem.bounds
    n = len(problem.states)
    noise = steps.noise(problem)
    reach = steps.reach(held=bounds.lipschitz_input is None)
    lengths = window_lengths(problem, steps)
    starts = [np.flatnonzero(reach >= length)[:: max(1, length // 4)] for length in lengths]
    start = np.concatenate(starts)
    end = start + np.repeat(lengths, [len(rows) for rows in starts])
    span = (steps.time[end] - steps.time[start])[:, None]

    def average(values: Array) -> Array:
        return steps.mean_over(values, start, end)

    centre = average(steps.mean)
    if bounds.lipschitz_input is None:
        centre[:, n:] = steps.inputs[start]  # the input is held; averaging would round it
    position_noise, unseen_path = map(average, step_slack(problem, steps))
    from_noise = position_noise + size(bounds, noise[start] + noise[end]) / span
    path_spread = sum(spread(bounds, steps, start, end, centre))
    slack = from_noise + unseen_path + path_spread + bounds.disturbance_slack
    velocity = (steps.states[end] - steps.states[start]) / span - average(steps.known_rate)
    return Samples(centre[:, :n], centre[:, n:], velocity, slack, from_noise, start, end)


def within_input_range(problem: Problem, samples: Samples) -> Samples:
    """Return samples with permitted inputs. Others are moved into range by L_u, or else dropped."""
    inputs = problem.nearest_permitted(samples.inputs)
    moved, gain = np.abs(inputs - samples.inputs), problem.bounds.lipschitz_input
    slack = samples.slack if gain is None else samples.slack + moved @ gain.T
    clipped = replace(samples, inputs=inputs, slack=slack)
    return clipped[is_permitted(problem, samples.inputs)] if gain is None else clipped


def is_permitted(problem: Problem, inputs: Array) -> Array:
    """Return which of (N, m) inputs are permitted, allowing for rounding to a 32-bit float."""
    return (np.abs(inputs - problem.nearest_permitted(inputs)) <= 1e-7 * np.abs(inputs)).all(axis=1)
