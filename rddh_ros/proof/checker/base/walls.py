"""The walls that a proved state keeps inside, and the allowances for rounding."""

import functools

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of, scales_of
from rddh_ros.support.arrays import Array

# ROUNDING, WALL_GAP and _WINDING are multiples of each state's `magnitudes`.
ROUNDING = 1e-13  # added outward wherever a box is computed
# A cell is widened by this many roundings. With 1, a face that is rounded inward would lie on a
# node of the velocity table, and could fall to either side of that node.
CELL_PADDING = 3
WALL_GAP = 1e-11  # proved states keep this far from a wall
_WINDING = 100  # how far a state without walls may go, before rounding errors outgrow ROUNDING


def magnitudes(problem: Problem) -> Array:
    """Return (n,) the size of each state's coordinates, to which rounding errors are relative."""
    return np.array([state.width + np.abs(state.range).max() for state in problem.states])


def walls_of(problem: Problem) -> Array:
    """Return (2, n) the walls: the intersection of the constraint's box and the grid.

    A periodic state may wind round and a physical limit is no wall, so those sides lie far out.
    """
    walls = np.array([state.walls for state in problem.states]).T
    far = _WINDING * magnitudes(problem)
    ranges = problem.safety.constraint.ranges if problem.safety.constraint else {}
    for axis, (low, high) in ranges.items():
        walls[:, axis] = max(walls[0, axis], low), min(walls[1, axis], high)
    walls += WALL_GAP * magnitudes(problem) * [[1], [-1]]
    return np.where((problem.periods > 0) | np.isinf(walls), far * [[-1], [1]], walls)


def wall_margin(problem: Problem) -> Array:
    """Return at each node the scaled distance inside the walls.

    This margin is a minimum of linear functions, and so is concave. Values that do not exceed it at
    the nodes do not exceed it between the nodes either, and are negative beyond the walls.
    """
    grid, margins = grid_of(problem), []
    for nodes, (low, high), scale in zip(
        grid.mesh(), walls_of(problem).T, scales_of(problem), strict=True
    ):
        margins.append(scale * np.minimum(nodes - low, high - nodes))
    return functools.reduce(np.minimum, margins)
