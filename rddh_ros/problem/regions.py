"""The safe and target regions as functions on the grid, 0 or more inside.

Distances along different states are made comparable by measuring each as a share of its range.
They are then expressed in the unit of one reference state, which is the unit of the safety value.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.errors import InputError
from rddh_ros.problem.functions import RegionFunction, SampledRegion, sample_region
from rddh_ros.problem.model import Box, Disc, Problem, State
from rddh_ros.reachability.grid import Grid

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
            return problem.states[min(region.ranges if isinstance(region, Box) else region.states)]
    return problem.states[0]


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
    """Put the regions on the grid. `constraint_values` explains `grown`.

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


def constraint_values(problem: Problem, *, grown: bool = True) -> Array:
    """Return the margin to failure at each node. Leaving the grid is failure too.

    If obstacles are `grown`, interpolating the result never calls a state inside one safe. If not,
    only those grow that the solver would otherwise smooth away.
    """
    edges = Box({i: state.walls for i, state in enumerate(problem.states) if not state.periodic})
    margins = [_inside(problem, edges)]
    if problem.safety.constraint:
        margins.append(_inside(problem, problem.safety.constraint))
    for obstacle in problem.safety.obstacles:
        if isinstance(obstacle, Box):
            margins.append(-_inside(problem, _grown_box(problem, obstacle, grown)))
        else:
            margins.append(_outside_disc(problem, obstacle, grown))
    return _finish(problem, margins)


def target_values(problem: Problem) -> Array | None:
    """Return the margin inside the target at each node, or None without a target."""
    target = problem.safety.target
    return _finish(problem, [_inside(problem, target)]) if target else None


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
    least = reduce(np.minimum, margins, np.full(grid_of(problem).shape, width))
    return least - 1e-6 * width  # the boundary itself fails, even after rounding to 32 bits


def _offset(state: State, coordinates: Array, centre: float) -> Array:
    offset = coordinates - centre
    return (offset + state.width / 2) % state.width - state.width / 2 if state.periodic else offset


def _inside(problem: Problem, box: Box) -> Array:
    mesh, scales = grid_of(problem).mesh(), scales_of(problem)
    margin = np.array(math.inf)
    for index, (low, high) in box.ranges.items():
        state = problem.states[index]
        if state.periodic:
            depth = (high - low) / 2 - np.abs(_offset(state, mesh[index], (low + high) / 2))
        else:
            depth = np.minimum(mesh[index] - low, high - mesh[index])
        margin = np.minimum(margin, depth * scales[index])
    return margin


def _grown_box(problem: Problem, box: Box, always: bool) -> Box:
    """Grow a box by a cell on each side; or else only until it is two cells thick."""
    ranges = {}
    for index, (low, high) in box.ranges.items():
        spacing = problem.states[index].spacing
        growth = spacing if always else max(spacing - (high - low) / 2, 0.0)
        ranges[index] = low - growth, high + growth
    return Box(ranges)


def _outside_disc(problem: Problem, disc: Disc, grown: bool) -> Array:
    mesh = grid_of(problem).mesh()
    states = [problem.states[index] for index in disc.states]
    squares = sum(
        _offset(state, mesh[index], centre) ** 2
        for state, index, centre in zip(states, disc.states, disc.center, strict=True)
    )
    # Interpolating a distance r gives at most hypot(r, half a cell's diagonal). A disc smaller
    # than a cell is grown to one, or the solver would smooth it away.
    diagonal = math.hypot(*(state.spacing for state in states))
    radius = max(math.hypot(disc.radius, diagonal / 2 if grown else 0), diagonal)
    return (np.sqrt(squares) - radius) * scales_of(problem)[disc.states[0]]
