"""Says where the proof has lost much of the solver's set, and what would help."""

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.support.arrays import Array

_NOTABLE_LOSS = 0.1  # of the solver's set


def explain_loss(
    problem: Problem, envelope: Envelope, proposed: Array, proved: Array, exhausted: bool
) -> str:
    """Return a few sentences, or an empty string if little is lost.

    Args:
        proposed, proved: masks of the nodes in the solver's set, and in the certified set.
        exhausted: whether a limit on work or size ended the refinement.
    """
    grid, lost = grid_of(problem), proposed & ~proved
    share = lost.sum() / max(proposed.sum(), 1)
    if share <= _NOTABLE_LOSS and proved.any():
        return ""
    index = np.argwhere(lost if lost.any() else proposed)
    low, high = grid.lower + np.percentile(index, [5, 95], axis=0, method="nearest") * grid.spacing
    where = ", ".join(
        f"{state.name} {a:.3g} to {b:.3g}"
        for state, a, b in zip(problem.states, low, high, strict=True)
    )
    return (
        f"It finds no escape from {share:.0%} of the solver's set, mostly at {where}. "
        + _remedy(problem, envelope, lost, proved, exhausted)
    )


def _remedy(
    problem: Problem, envelope: Envelope, lost: Array, proved: Array, exhausted: bool
) -> str:
    """Name the likely cause of the loss, and what the user can change."""
    if problem.safety.horizon is None and problem.safety.target is None:
        for state, lower, upper in zip(problem.states, envelope.lower, envelope.upper, strict=True):
            if not state.periodic and not proved.any() and (upper.min() >= 0 or lower.max() <= 0):
                return (
                    f"By the bounds, no input is certain to move {state.name} back, so it may "
                    "drift for ever. Give a finite `horizon`. If it never changes, which data "
                    f"cannot show, declare that: known: {{{state.name}: {{rate: 0, within: 0}}}}."
                )
    if proved.any() and (lost & grid_of(problem).rim(proved)).sum() > 0.8 * lost.sum():
        coarsest = min(problem.states, key=lambda state: state.points)
        return f"The loss is about one cell deep, so raise `points`, first for {coarsest.name}."
    cause = (
        "Its cells could be split no further within the budget."
        if exhausted
        else "Finer cells gained little."
    )
    return (
        f"{cause} Either the solver is wrong there, which more `points` would show, or boxes widen "
        "too fast. Then tighten `lipschitz_state`, record more there, or give a shorter `horizon`."
    )
