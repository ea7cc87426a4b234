"""The places where a problem could be read as claiming more than it says, and how it is read.

Each sentence is a note in the summary. Proofs before `REVISION` 2 took the bolder reading, so for
those it is also a reason to check them again.
"""

import numpy as np

from rddh_ros.problem.known import evident_ends, largest_rates, why_not_periodic
from rddh_ros.problem.model import Problem, State

REVISION = 2


def cautious_readings(problem: Problem) -> list[str]:
    """Return a sentence for each such place in a problem, with what the user can do about it."""
    found = [why_not_periodic(problem), *_ends_with_play(problem)]
    found += [
        f"The period of {state.name} is {state.width:g} {state.unit}".strip()
        + ", as written, and not 2 pi. If it is an angle, give it the `unit` rad."
        for state in problem.states
        if is_nearly_a_turn(state)
    ]
    found += [
        f"Only `within` bounds the remainder of {problem.states[c].name}, since one of its rows in "
        "`bounds` is missing or null. Give all of them, for the data to count too."
        for c in np.flatnonzero(problem.bounds.incomplete)
    ]
    return [*filter(None, found), *_rates_beyond_max_rate(problem)]


def is_nearly_a_turn(state: State) -> bool:
    """Whether a state's period is so near 2 pi that it could be taken for that, but is not it."""
    return state.periodic and 1e-12 < abs(state.width / (2 * np.pi) - 1) <= 5.1e-3


def _ends_with_play(problem: Problem) -> list[str]:
    found = []
    ends = evident_ends(problem.known, problem.states, problem.inputs)
    for state, evident in zip(problem.states, ends, strict=True):
        for side, word in enumerate(("low", "high")):
            if evident[side] and not state.closed_ends[side]:
                found.append(
                    f"By its known rate {state.name} stops at {state.range[side]:g}, but its "
                    "`play` lets it go further, so that end is a wall. Widen its range, or if it "
                    f"cannot pass that end, declare `limit: {word}`."
                )
    return found


def _rates_beyond_max_rate(problem: Problem) -> list[str]:
    """Only a rate with a quotient, a power or a tangent can have an infinite enclosure."""
    known, found = problem.known, []
    largest = largest_rates(known, problem.ranges, unknown_remainder=0.0)
    for c, (state, rate, within) in enumerate(
        zip(problem.states, known.rates, known.within, strict=True)
    ):
        parts = rate.parts + (within.parts if within else [])
        has_pole = any(part.operation in ("/", "**", "tan") for part in parts)
        if has_pole and largest[c] > problem.bounds.max_rate[c]:
            found.append(
                f"The known rate of {state.name} reaches {largest[c]:.3g} on the grid, so its "
                f"`max_rate` of {problem.bounds.max_rate[c]:g} is used for the recordings alone."
            )
    return found
