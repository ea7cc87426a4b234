"""Where recordings break a problem's `within` bounds, and by how much."""

from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.audits.within import departure_and_allowance, worst_window
from rddh_ros.bounds.data.remainder import subtract_known
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.problem import Problem

_MOST_BREACHES = 50  # per state


class Breach(NamedTuple):
    """Over some rows of steps, a state departs from its known rate by `excess` more than it may."""

    state: int
    rows: slice
    departure: float
    excess: float

    def describe(self, problem: Problem, steps: Steps) -> str:
        """Name the state, the bound, the amount, the time and the commands."""
        state, n, rows = problem.states[self.state], len(problem.states), self.rows
        commands = ", ".join(
            f"{command.name} {steps.low[rows, k].min():.3g} to {steps.high[rows, k].max():.3g}"
            for k, command in enumerate(problem.inputs, n)
        )
        return (
            f"from {steps.time[rows.start]:.2f} to {steps.time[rows.stop]:.2f} s, {state.name} "
            f"departs from its known rate by {f'{self.departure:.3g} {state.unit}'.strip()}, which "
            f"is {self.excess:.3g} more than known.{state.name}.within, noise and play allow"
            + (f", under {commands}" if commands else "")
        )


def find_breaches(problem: Problem, steps: Steps) -> list[Breach]:
    """Return, for each state with a `within`, breaches that do not overlap, the worst first."""
    steps, found = subtract_known(problem, steps), []
    for c in np.flatnonzero(problem.known.has_within).tolist():
        departure, allowance, noise = departure_and_allowance(problem, steps, c)
        joined = steps.duration > 0
        for _ in range(_MOST_BREACHES):
            excess, start, end = worst_window(departure, allowance, noise, joined)
            if excess <= 0:
                break
            rows = slice(start, end)
            found.append(Breach(c, rows, abs(float(departure[rows].sum())), excess))
            joined[rows] = False
    return found
