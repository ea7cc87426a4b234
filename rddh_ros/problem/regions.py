"""The safe and target regions as functions on the grid, 0 or more inside.

Distances along different states are made comparable by measuring each as a share of its range.
They are then expressed in the unit of one reference state, which is the unit of the safety value.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.errors import InputError
from rddh_ros.problem.model import Box, Disc, Problem, State
from rddh_ros.reachability.grid import Grid

RegionFunction = Callable[[Array], Array]  # (..., n) -> (...)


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


def constraint_values(problem: Problem, function: RegionFunction | None = None) -> Array:
    """Return the margin to failure at each node. Leaving the grid is failure too.

    Interpolating the result never calls a state inside an obstacle safe, however thin it is.
    """
    grid = grid_of(problem)
    edges = Box({i: state.range for i, state in enumerate(problem.states) if not state.periodic})
    margins = [_inside(problem, edges)]
    if problem.safety.constraint:
        margins.append(_inside(problem, problem.safety.constraint))
    for obstacle in problem.safety.obstacles:
        if isinstance(obstacle, Box):
            margins.append(-_inside(problem, obstacle, grown_by_cells=1))
        else:
            margins.append(_outside_disc(problem, obstacle))
    if function is not None:
        margins.append(_sample(function, grid, "constraint"))
    return _finish(problem, margins)


def target_values(problem: Problem, function: RegionFunction | None = None) -> Array | None:
    """Return the margin inside the target at each node, or None without a target."""
    margins = [_inside(problem, problem.safety.target)] if problem.safety.target else []
    if function is not None:
        margins.append(_sample(function, grid_of(problem), "target"))
    return _finish(problem, margins) if margins else None


def _finish(problem: Problem, margins: list[Array]) -> Array:
    width = reference_state(problem).width
    least = reduce(np.minimum, margins, np.full(grid_of(problem).shape, width))
    return least - 1e-6 * width  # the boundary itself fails, even after rounding to 32 bits


def _scale(problem: Problem, state: State) -> float:
    reference = reference_state(problem)
    return 1.0 if state.unit and state.unit == reference.unit else reference.width / state.width


def _offset(state: State, coordinates: Array, centre: float) -> Array:
    offset = coordinates - centre
    return (offset + state.width / 2) % state.width - state.width / 2 if state.periodic else offset


def _inside(problem: Problem, box: Box, grown_by_cells: float = 0) -> Array:
    mesh = grid_of(problem).mesh()
    margin = np.array(math.inf)
    for index, (low, high) in box.ranges.items():
        state = problem.states[index]
        if state.periodic:
            depth = (high - low) / 2 - np.abs(_offset(state, mesh[index], (low + high) / 2))
        else:
            depth = np.minimum(mesh[index] - low, high - mesh[index])
        margin = np.minimum(
            margin, (depth + grown_by_cells * state.spacing) * _scale(problem, state)
        )
    return margin


def _outside_disc(problem: Problem, disc: Disc) -> Array:
    mesh = grid_of(problem).mesh()
    states = [problem.states[index] for index in disc.states]
    squares = sum(
        _offset(state, mesh[index], centre) ** 2
        for state, index, centre in zip(states, disc.states, disc.center, strict=True)
    )
    # Interpolating a distance r gives at most hypot(r, half a cell's diagonal). A disc smaller
    # than a cell is grown to one, or the solver would smooth it away.
    diagonal = math.hypot(*(state.spacing for state in states))
    radius = max(math.hypot(disc.radius, diagonal / 2), diagonal)
    return (np.sqrt(squares) - radius) * _scale(problem, states[0])


def _sample(function: RegionFunction, grid: Grid, name: str) -> Array:
    values = np.asarray(function(grid.nodes()), dtype=float)
    if values.shape != grid.shape or not np.isfinite(values).all():
        raise InputError(
            f"the {name} function must map states of shape (..., {grid.ndim}) to finite values of "
            f"shape (...), 0 or more inside. It returned shape {values.shape}, or NaN or infinity."
        )
    return values
