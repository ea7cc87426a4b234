"""The audit of `max_rate`: isolated jumps are cut out, and anything more is a contradiction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.data.error_terms import size
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.data.windows import LONGEST_WINDOW
from rddh_ros.errors import ContradictionError
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array

MAX_JUMP_SHARE = 0.01
MAX_JUMPS_IN_A_ROW = 4
ROUNDING = 1e-6  # of `max_rate`; the audit forgives this much and no more


class Jumps(NamedTuple):
    """The isolated jumps beyond `max_rate` in N samples."""

    total: int
    doubtful: Array  # (N,) marks the samples at both ends of a jump, since either may be wrong
    notes: list[str]  # one per recording that has any


def cut_jumps(
    problem: Problem, steps: Steps, names: Sequence[str], among: int = 0
) -> tuple[Steps, Jumps]:
    """Return the steps without the samples on either side of a jump, and those jumps.

    For a batch of a fleet, `among` is the fleet's size in samples, against which jumps are counted.

    Raises:
        ContradictionError: the jumps are too many, or the motion is too fast over longer spans.
    """
    jumps = find_jumps(problem, steps, names, among)
    steps = steps.keep(~jumps.doubtful) if jumps.total else steps
    needed = sustained_rate(problem, steps)
    if _too_fast(problem, needed).any():
        raise _contradiction(problem, steps, names, needed, "spans of several steps")
    return steps, jumps


def find_jumps(problem: Problem, steps: Steps, names: Sequence[str], among: int = 0) -> Jumps:
    """Find the isolated steps that are faster than `max_rate`, as when an estimator resets.

    Args:
        problem: gives `max_rate` and the noise.
        steps: the data.
        names: of the recordings, for notes and errors.
        among: if the steps are a batch of a fleet, the size of that fleet in samples.

    Raises:
        ContradictionError: there are too many, or too many in a row, to be glitches.
    """
    needed = np.maximum(
        needed_rate(problem, steps, 1, steps.reach()), _measured_rate(problem, steps)
    )
    jumps = _too_fast(problem, needed).any(axis=1)
    edges = np.flatnonzero(np.diff(jumps, prepend=False, append=False))
    in_a_row = np.diff(edges)[::2].max(initial=0)
    total = among or int(np.count_nonzero(steps.duration)) or len(steps)
    if jumps.sum() > MAX_JUMP_SHARE * total or in_a_row > MAX_JUMPS_IN_A_ROW:
        extent = f"{jumps.sum():,} of {total:,} steps, up to {in_a_row} in a row"
        raise _contradiction(problem, steps, names, needed, extent)
    notes = []
    for index in np.unique(steps.recording[jumps]):
        times = steps.time[jumps & (steps.recording == index)]
        more = ", ..." if len(times) > 5 else ""
        shown = ", ".join(f"{time:.2f} s" for time in times[:5]) + more
        notes.append(f"{names[index]}: split at {len(times)} jump(s) beyond max_rate ({shown}).")
    return Jumps(int(jumps.sum()), jumps | np.roll(jumps & (steps.duration > 0), 1), notes)


def needed_rate(problem: Problem, steps: Steps, length: int, reach: Array) -> Array:
    """Return (N, n) the least `max_rate` that explains the `length` steps after each sample."""
    noise = steps.noise(problem)
    needed = np.zeros(noise.shape)
    span = np.where(reach[:-length] >= length, steps.time[length:] - steps.time[:-length], np.inf)
    travel = (
        np.abs(steps.states[length:] - steps.states[:-length]) - noise[length:] - noise[:-length]
    )
    needed[:-length] = size(problem.bounds, np.maximum(travel, 0)) / span[:, None]
    return needed


def sustained_rate(problem: Problem, steps: Steps) -> Array:
    """Return (N, n) the least `max_rate` over 4, 16, 64, ... steps, where noise hides less."""
    reach, needed, length = steps.reach(), np.zeros(steps.states.shape), 4
    while length <= min(reach.max(initial=0), LONGEST_WINDOW):
        np.maximum(needed, needed_rate(problem, steps, length, reach), out=needed)
        length *= 4
    return needed


def _measured_rate(problem: Problem, steps: Steps) -> Array:
    return size(problem.bounds, np.fmax(np.abs(steps.rates) - problem.rate_noise, 0))


def _too_fast(problem: Problem, needed: Array) -> Array:
    return needed > problem.bounds.max_rate * (1 + ROUNDING)


def _contradiction(
    problem: Problem, steps: Steps, names: Sequence[str], needed: Array, extent: str
) -> ContradictionError:
    max_rate, ball = problem.bounds.max_rate, problem.bounds.form == "ball"
    row, state = np.unravel_index((needed / max_rate).argmax(), needed.shape)
    fit, name = np.maximum(needed.max(axis=0), max_rate), problem.states[state].name
    if problem.bounds.derived[state]:
        return ContradictionError(
            f"{problem.source}: the recordings contradict known.{name}, over {extent}. In "
            f"{names[steps.recording[row]]} at {steps.time[row]:.2f} s, {name} moves at "
            f"{needed[row, state]:.4g} per second or more, and its `rate` and `within` allow "
            f"{max_rate[state]:.3g} at most.\nCorrect the rate, or add at least "
            f"{show(fit[state] - max_rate[state])} to `within`. If the motion is not real, "
            "the noise or the play is too small, or the stamps are wrong."
        )
    return ContradictionError(
        f"{problem.source}: the recordings contradict bounds.max_rate, over {extent}. "
        f"In {names[steps.recording[row]]} at {steps.time[row]:.2f} s, "
        f"{'the state' if ball else name} moves at {needed[row, state]:.4g} "
        f"per second or more, against a bound of {max_rate[state]:.4g}.\n"
        f"The smallest max_rate that would fit is {show(fit[0] if ball else fit)}. "
        "If the motion is not real, the noise bound is too small or the stamps are wrong."
    )


def round_up(values: Array | float) -> Array:
    """Round non-negative numbers up to three significant digits."""
    unit = 10.0 ** (np.floor(np.log10(np.where(np.asarray(values) > 0, values, 1))) - 2)
    return np.abs(np.ceil(values / unit - 1e-9)) * unit


def show(values: Array | float) -> str:
    """Format bounds, rounded up, as they are written in a problem file."""
    if np.ndim(values):
        return f"[{', '.join(show(value) for value in np.asarray(values))}]"
    return f"{float(round_up(values)):.3g}"
