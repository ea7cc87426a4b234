"""Proves as much of the solver's set as a budget allows, on finer and finer cells."""

import math

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.total import with_known
from rddh_ros.errors import EmptySafeSetError
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import SafeRegions, body_of, grid_of, states_of_obstacles
from rddh_ros.proof.checker.base.escapes import Proof
from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.proof.search.advice import explain_loss
from rddh_ros.proof.search.fitting import fit_values
from rddh_ros.proof.search.geometry import regions_of
from rddh_ros.proof.search.guide import guide_of
from rddh_ros.proof.search.passes import Passes, dynamics_of
from rddh_ros.proof.search.proposal import can_park
from rddh_ros.proof.search.subdivision import MUCH, USUAL_PENDING, ParkedSubdivision, Subdivision
from rddh_ros.reachability import Solution
from rddh_ros.support.arrays import Array
from rddh_ros.support.limits import MAX_PROOF_CELLS
from rddh_ros.support.progress import progress_bar

# The budget counts steps of boxes, not seconds, so that the result is the same on any machine.
BUDGET = 30_000_000
BUDGET_PER_CELL = 100
USUAL_CELLS = 2**26  # in the lattice
# While more than TOO_MUCH of the solver's set is lost, a large grid may exceed that and
# USUAL_PENDING, until each of its cells is cut into PARTS_OF_A_CELL.
TOO_MUCH, PARTS_OF_A_CELL = 0.15, 32
MOST_SPLIT = 64  # parts of a grid cell along one state
ENOUGH = 0.01  # a lost share of the solver's set that is not worth another refinement
CHEAP = 200_000  # steps; after a pass this short, a quarter of ENOUGH is worth a refinement


def prove(
    problem: Problem,
    envelope: Envelope,
    regions: SafeRegions,
    solution: Solution,
    progress: bool = False,
    budget: int | None = None,
) -> tuple[Proof, Array, str]:
    """Prove the states on which the solver's values are 0 or more, or as many as it can.

    Args:
        problem: gives the known rates, the obstacles and the horizon.
        envelope: the bounds on the remainder of each rate.
        regions: the constraint and the target.
        solution: what `propose` returned. It guides the search, and is not trusted.
        progress: show a bar on a terminal.
        budget: the steps of boxes that may be taken, besides some for each cell of the grid.

    Returns:
        The proof; values on the grid that are 0 or more only on proved states; and, if much of
        the solver's set is lost, where and what would help.

    Raises:
        EmptySafeSetError: nothing can be proved.
    """
    shape = tuple(state.points - (not state.periodic) for state in problem.states)
    velocities = with_known(problem, envelope)
    budget = (budget or BUDGET) + BUDGET_PER_CELL * math.prod(shape)
    with progress_bar("proving", budget, "step", progress) as bar:
        passes = Passes(
            problem,
            dynamics_of(problem, envelope, velocities),
            regions_of(problem, regions.allowed, regions.goal),
            guide_of(problem, solution.values, solution.costate, velocities),
            bar.update,
        )
        passes.budget = budget
        if regions.target is None and can_park(problem, envelope.inputs):
            shape = tuple(
                np.where(states_of_obstacles(problem, regions.allowed), shape, 1).tolist()
            )
            subdivision: Subdivision = ParkedSubdivision(passes, shape, solution.values)
        else:
            subdivision = Subdivision(passes, shape, reach=regions.target is not None)
        exhausted = refine(subdivision, shape)
    values = fit_values(problem, solution.values, subdivision.proved)
    loss = explain_loss(problem, velocities, solution.values >= 0, values >= 0, exhausted)
    if not (values >= 0).any():
        raise EmptySafeSetError(
            f"{problem.source}: the solver proposes a set, but nothing can be proved. {loss}\n"
            "To look at the solver's unproved estimate, use --no-proof."
        )
    seal = seal_of(problem, envelope, regions.allowed, regions.goal)
    escapes, durations = passes.by_lattice(), passes.dynamics.durations
    proof = Proof(subdivision.proved.shape, durations, escapes, regions.allowed, regions.goal, seal)
    return proof, values, loss


def refine(subdivision: Subdivision, grid_cells: tuple[int, ...]) -> bool:
    """Prove and split by turns. Return True if a limit on work or size ended the refinement."""
    shares, passes = [0.0], subdivision.passes
    while True:
        before = passes.work
        subdivision.prove()
        shares.append(subdivision.share)
        lost, cost = 1 - shares[-1], passes.work - before + subdivision.proved.size / 4
        patience = _fruitless_splits_allowed(lost, cost)
        recent_gain = shares[-1] - shares[max(len(shares) - 1 - patience, 0)]
        worthwhile = ENOUGH / 4 if cost < CHEAP else ENOUGH
        if lost < worthwhile or (
            shares[-1] and recent_gain < worthwhile and len(shares) > patience + 1
        ):
            return False
        pending = subdivision.pending
        if body_of(passes.problem):  # a footprint's lattice is large, but most needs no splitting
            pending = pending[~subdivision.proved.reshape(-1)[pending]]
        # Each state that is split doubles the cells, the pending ones and the cost.
        room = min(USUAL_CELLS / subdivision.proved.size, USUAL_PENDING / max(len(pending), 1))
        if lost > TOO_MUCH and shares[-1] > 0.5:
            finest = min(PARTS_OF_A_CELL * math.prod(grid_cells), MAX_PROOF_CELLS)
            room = max(room, min(8, finest / subdivision.proved.size))
        room = min(room, (passes.budget - passes.work) / cost)
        splits = np.array(subdivision.proved.shape) // grid_cells
        order = [
            axis
            for axis in np.argsort(splits * _fineness(passes.problem), kind="stable")
            if splits[axis] < MOST_SPLIT and grid_cells[axis] > 1
        ]
        axes = order[: int(math.log2(max(room, 1)))]
        if not axes or (len(axes) < len(order) and lost < MUCH / 2):
            return bool(order)
        subdivision.split(axes)


def _fineness(problem: Problem) -> Array:
    """Return (n,) how fine the grid is along each state, so that the coarsest is split first.

    Each is 1, but a footprint's heading is rated by how far a cell's turn moves a corner.
    """
    fineness = np.ones(len(problem.states))
    spacing = grid_of(problem).spacing
    if body := body_of(problem):
        x, _, heading = body.states
        fineness[heading] = spacing[x] / (body.footprint.arm * spacing[heading])
    return fineness


def _fruitless_splits_allowed(lost: float, cost: float) -> int:
    """Return how many splits in a row may gain little, given the share lost and a pass's cost."""
    if lost >= MUCH:  # failure spreads from cell to cell, so it may yet vanish on finer cells
        return 3
    if lost >= MUCH / 4 and cost < CHEAP:  # an edge through the middle of its cells needs two
        return 2
    return 1
