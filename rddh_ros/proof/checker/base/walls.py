"""The walls that a proved state keeps inside, and the allowances for rounding."""

import functools

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of, scales_of
from rddh_ros.support.arrays import Array

# These are shares of the size of a state's range and coordinates.
ROUNDING = 1e-13  # added outward wherever a box is computed
CELL_PADDING = 3  # in roundings. With 1, a face would lie on a node of the table, to either side
WALL_GAP = 1e-11  # proved states keep this far from a wall
_WINDING = 100  # beyond this, rounding errors could outgrow ROUNDING


def magnitudes(problem: Problem) -> Array:
    """Return (n,) the size of each state's coordinates, to which rounding errors are relative."""
    return np.array([state.width + np.abs(state.range).max() for state in problem.states])


def walls_of(problem: Problem) -> Array:
    """Return (2, n) the box of the constraint and the grid.

    Periodic states may wind round, and a physical limit is no wall, so both lie far out.
    """
    walls, far = (
        np.array([state.walls for state in problem.states]).T,
        _WINDING * magnitudes(problem),
    )
    for axis, (low, high) in (
        problem.safety.constraint.ranges if problem.safety.constraint else {}
    ).items():
        walls[:, axis] = max(walls[0, axis], low), min(walls[1, axis], high)
    walls += WALL_GAP * magnitudes(problem) * [[1], [-1]]
    return np.where((problem.periods > 0) | np.isinf(walls), far * [[-1], [1]], walls)


def wall_margin(problem: Problem) -> Array:
    """Return at each node the scaled distance inside the walls.

    It is a minimum of linear functions. So values that are no higher at the nodes are no higher
    between them either, and are negative beyond the walls.
    """
    grid, margins = grid_of(problem), []
    for nodes, (low, high), scale in zip(
        grid.mesh(), walls_of(problem).T, scales_of(problem), strict=True
    ):
        margins.append(scale * np.minimum(nodes - low, high - nodes))
    return functools.reduce(np.minimum, margins)
