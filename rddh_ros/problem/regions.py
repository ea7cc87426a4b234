"""The safe and target regions as functions on the grid, 0 or more inside.

Distances along different states are made comparable by measuring each as a share of its range.
They are then expressed in the unit of one reference state, which is the unit of the safety value.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.problem.body import Body
from rddh_ros.problem.functions import RegionFunction, SampledRegion, sample_region
from rddh_ros.problem.model import Problem, State
from rddh_ros.problem.shapes import Box, Mesh, Planar
from rddh_ros.reachability.grid import Grid
from rddh_ros.support.arrays import Array

_UNLIKE = 1000  # two ranges that differ more than this are compared as shares, even in one unit


def grid_of(problem: Problem) -> Grid:
    """Return the grid that the problem's states span."""
    return Grid(
        tuple(state.range for state in problem.states),
        tuple(state.points for state in problem.states),
        tuple(state.periodic for state in problem.states),
    )


def reference_state(problem: Problem) -> State:
    """Return the first state that the constraint, or else an obstacle or the target, names."""
    safety = problem.safety
    for region in (safety.constraint, *safety.obstacles, safety.target):
        if region is not None:
            return problem.states[min(region.states)]
    return next(state for state in problem.states if not state.unbounded)


@dataclass(frozen=True, eq=False)
class SafeRegions:
    """The constraint and the target, with any Python functions.

    Attributes:
        constraint, target: margins on the grid for the solver, with functions as signed distances.
        allowed, goal: the cells inside the Python functions, as in `SampledRegion`, or None.
    """

    constraint: Array
    target: Array | None
    allowed: Array | None
    goal: Array | None


def safe_regions(
    problem: Problem, constraint: RegionFunction | None, target: RegionFunction | None, grown: bool
) -> SafeRegions:
    """Put the constraint and the target on the grid.

    Args:
        problem: gives the grid, and its own regions.
        constraint, target: Python functions that narrow those, as for `certify`; or None.
        grown: as for `constraint_values`. The proof checks the real obstacles, so it needs none.

    Raises:
        InputError: no node is allowed, or a function misbehaves.
    """
    margin = constraint_values(problem, grown=grown)
    goal_margin, allowed, goal = target_values(problem), None, None
    if constraint is not None:
        region = _sample(problem, constraint, "constraint")
        margin, allowed = np.minimum(margin, _finish(problem, [region.distance])), region.cells
    if target is not None:
        region = _sample(problem, target, "target")
        own, goal = _finish(problem, [region.distance]), region.cells
        goal_margin = own if goal_margin is None else np.minimum(goal_margin, own)
    if not ((margin if goal_margin is None else np.minimum(margin, goal_margin)) >= 0).any():
        where = "" if goal_margin is None else " in the target"
        raise InputError(
            f"{problem.source}: safety: no grid node is allowed{where}. "
            "Check the regions against the states' ranges, or raise `points`."
        )
    return SafeRegions(margin, goal_margin, allowed, goal)


def footprint_obstacles(problem: Problem) -> list[Planar]:
    """Return the fixed obstacles that the robot's footprint must stay off."""
    return [each for each in problem.safety.obstacles if isinstance(each, Planar) and each.body]


def body_of(problem: Problem) -> Body | None:
    """Return the footprint that those obstacles share, or None if there are none."""
    return next((each.body for each in footprint_obstacles(problem)), None)


def states_of_obstacles(problem: Problem, allowed: Array | None) -> Array:
    """Return (n,) the states along which more than a plain wall bounds the allowed set."""
    safety, n = problem.safety, len(problem.states)
    named = [c for obstacle in safety.obstacles for c in obstacle.states]
    named += body.states if (body := body_of(problem)) else ()
    named += [
        c for c in (safety.constraint.states if safety.constraint else ()) if problem.periods[c]
    ]
    return np.isin(np.arange(n), named) | (
        np.array((1,) * n if allowed is None else allowed.shape) > 1
    )


def constraint_values(problem: Problem, *, grown: bool = True) -> Array:
    """Return the margin to failure at each node. Leaving the grid is failure too.

    If obstacles are `grown`, interpolating the result never calls a state inside one safe. If not,
    only those grow that the solver would otherwise smooth away.
    """
    edges = Box({i: state.walls for i, state in enumerate(problem.states) if not state.periodic})
    mesh, safety = _mesh(problem), problem.safety
    margins = [region.inside(mesh) for region in (edges, safety.constraint) if region]
    margins += [obstacle.outside(mesh, grown) for obstacle in safety.obstacles]
    return _finish(problem, margins)


def target_values(problem: Problem) -> Array | None:
    """Return the margin inside the target at each node, or None without a target."""
    target = problem.safety.target
    return _finish(problem, [target.inside(_mesh(problem))]) if target else None


def _sample(problem: Problem, function: RegionFunction, name: str) -> SampledRegion:
    play = np.array([state.play for state in problem.states])
    return sample_region(function, grid_of(problem), scales_of(problem), play, name)


def scales_of(problem: Problem) -> Array:
    """Return (n,) how much of the safety value a unit of each state is worth."""
    reference, scales = reference_state(problem), []
    for state in problem.states:
        ratio = reference.width / state.width
        comparable = state.unit == reference.unit != "" and 1 / _UNLIKE <= ratio <= _UNLIKE
        scales.append(1.0 if comparable else ratio)
    return np.array(scales)


def _finish(problem: Problem, margins: list[Array]) -> Array:
    width = reference_state(problem).width
    # The boundary itself fails, even after rounding to 32 bits.
    least = reduce(np.minimum, margins, np.array(width)) - 1e-6 * width
    return np.broadcast_to(least, grid_of(problem).shape).copy()


def _mesh(problem: Problem) -> Mesh:
    grid = grid_of(problem)
    return Mesh(grid.mesh(), grid.spacing, problem.periods, scales_of(problem))
