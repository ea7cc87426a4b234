"""The audit of `known.STATE.within` and of `limit`.

Over every window of a recording, a state that obeys them has

    |change of state - integral of the known rate| <= 2 (noise + play) + integral of within
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.audits.jumps import ROUNDING, show
from rddh_ros.bounds.data.remainder import known_at_rates
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.errors import ContradictionError
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array


class Window(NamedTuple):
    """The rows of Steps between which a state moves by `excess` more than it may."""

    excess: float
    start: int
    end: int


def worst_window(departure: Array, allowance: Array, noise: Array | float, joined: Array) -> Window:
    """Find, among all windows, the one whose departures most exceed their allowances and noise.

    Args:
        departure, allowance: (N,) per step, how far the state moves unexplained, and may move.
        noise: (N,) per sample.
        joined: (N,) whether each step exists.
    """
    found = []
    for sign in (1, -1):
        rise = np.where(joined, sign * departure - allowance, 0.0)
        # The worst window is the largest rise of a running sum. A missing step is given a drop
        # larger than any rise can make up for, so that no window spans two runs.
        height = np.cumsum(rise) - rise
        risen = height - np.minimum.accumulate(height)
        rise -= ~joined * 2 * (risen.max() + np.max(noise))
        height = np.cumsum(rise) - rise
        excess = height - noise - np.minimum.accumulate(height + noise)
        end = int(excess.argmax())
        start = end - int((height + noise)[end::-1].argmin())
        found.append(Window(float(excess[end]), start, end))
    return max(found)


def departure_and_allowance(problem: Problem, steps: Steps, c: int) -> tuple[Array, Array, Array]:
    """Return one state's departure, allowance and noise, from the steps of `subtract_known`."""
    departure = np.diff(steps.states[:, c], append=0) - steps.known_rate[:, c] * steps.duration
    rate = steps.within[:, c] + steps.known_error[:, c] + ROUNDING * problem.bounds.max_rate[c]
    allowance = np.minimum(rate, 1e6 * problem.bounds.max_rate[c]) * steps.duration
    return departure, allowance, steps.noise(problem)[:, c] + 1e-9 * problem.states[c].width


def audit_within(problem: Problem, steps: Steps, names: Sequence[str]) -> None:
    """Check steps from `subtract_known` against what the problem declares known.

    Raises:
        ContradictionError: with the witness, and the smallest bounds that would fit.
    """
    if problem.only_data:
        return
    findings = [
        finding
        for c in range(len(problem.states))
        for check in (_beyond_limit, _beyond_within, _rate_beyond_within)
        if (finding := check(problem, steps, names, c))
    ]
    if findings:
        head = f"{problem.source}: the recordings contradict the bounds, so nothing is certified."
        raise ContradictionError("\n".join([head, *findings]))


def _beyond_limit(problem: Problem, steps: Steps, names: Sequence[str], c: int) -> str:
    state, values = problem.states[c], steps.states[:, c]
    low, high = np.where(state.limit, state.range, (-np.inf, np.inf))
    beyond = np.maximum(low - values, values - high) - steps.noise(problem)[:, c]
    row = beyond.argmax()
    if beyond[row] <= ROUNDING * state.width:
        return ""
    return (
        f"In {names[steps.recording[row]]} at {steps.time[row]:.2f} s, {state.name} is "
        f"{values[row]:.4g}, beyond its `limit`. Widen its range, or raise states[{c}].noise to "
        f"{show(state.noise + beyond[row])}."
    )


def _beyond_within(problem: Problem, steps: Steps, names: Sequence[str], c: int) -> str:
    if problem.known.within[c] is None:
        return ""
    state, h = problem.states[c], steps.duration
    departure, allowance, noise = departure_and_allowance(problem, steps, c)

    def worst(widening: float) -> Window:
        return worst_window(departure, allowance + widening * h, noise, h > 0)

    window = found = worst(0.0)
    if window.excess <= 0:
        return ""
    widening = 0.0
    while found.excess > 0:  # each round adds a little more than the worst window needs
        widening = 1.001 * (widening + found.excess / h[found.start : found.end].sum())
        found = worst(widening)
    rows = slice(window.start, window.end)
    return "\n".join(
        [
            f"In {names[steps.recording[window.start]]} from {steps.time[window.start]:.2f} s to "
            f"{steps.time[window.end]:.2f} s, {state.name} departs from its known rate by "
            f"{abs(departure[rows].sum()):.3g}, which is {window.excess:.3g} more than `within`, "
            "noise and play allow.",
            "The smallest bound that would fit, changing one at a time:",
            f"  states[{c}].play: {show(state.play + window.excess / 2)}",
            f"  known.{state.name}.within: what it is now + {show(widening)}",
            "If that is a glitch, cut it out. If commands act late, declare their `delay`.",
        ]
    )


def _rate_beyond_within(problem: Problem, steps: Steps, names: Sequence[str], c: int) -> str:
    state = problem.states[c]
    if state.rate is None or problem.known.within[c] is None:
        return ""
    rate, error, within = (part[:, c] for part in known_at_rates(problem, steps))
    excess = np.fmax(np.abs(steps.rates[:, c] - rate) - error - within - state.rate.noise, 0)
    row = excess.argmax()
    if excess[row] <= ROUNDING * problem.bounds.max_rate[c]:
        return ""
    return (
        f"In {names[steps.recording[row]]} at {steps.time[row]:.2f} s, the measured rate of "
        f"{state.name} is {steps.rates[row, c]:.4g}, and the known rate {rate[row]:.4g}. Add "
        f"{show(excess[row])} to states[{c}].rate.noise or to known.{state.name}.within."
    )
