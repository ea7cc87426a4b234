"""The cells that are clear of every polygon and map. The search and the checker both use these."""

import math

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.shapes import Planar
from rddh_ros.support.arrays import Array

_MOST_CELLS = 2**24
_MOST_SPLIT = 16


def clear_cells(problem: Problem) -> Array:
    """Return a mask over a lattice finer than the grid, of size 1 along the states of no shape."""
    shapes = [each for each in problem.safety.obstacles if isinstance(each, Planar)]
    named = np.isin(np.arange(len(problem.states)), [c for shape in shapes for c in shape.states])
    cells = np.where(named, [state.points - 1 for state in problem.states], 1)
    split = _MOST_SPLIT
    while split > 1 and math.prod(cells.tolist()) * split ** int(named.sum()) > _MOST_CELLS:
        split //= 2
    clear = np.ones(np.where(named, cells * split, 1), dtype=bool)
    for shape in shapes:
        mask = _clear_of(
            shape, problem.ranges[list(shape.states)], cells[list(shape.states)], split
        )
        mask = mask if shape.states[0] < shape.states[1] else mask.T
        clear &= np.expand_dims(mask, [c for c in range(clear.ndim) if c not in shape.states])
    return clear


def _clear_of(shape: Planar, ranges: Array, cells: Array, split: int) -> Array:
    """A cell is clear if its centre is further away than its own corners. Halve those in doubt."""
    clear, in_doubt = np.zeros(cells, dtype=bool), np.argwhere(np.ones(cells, dtype=bool))
    while True:
        size = np.diff(ranges)[:, 0] / clear.shape
        room = shape.signed_distance(ranges[:, 0] + (in_doubt + 0.5) * size) - shape.radius
        to_corner = (0.5 + 1e-6) * math.hypot(*size)
        clear[tuple(in_doubt[room > to_corner].T)] = True
        if clear.shape[0] == cells[0] * split:
            return clear
        in_doubt = (2 * in_doubt[np.abs(room) <= to_corner, None] + list(np.ndindex(2, 2))).reshape(
            -1, 2
        )
        clear = clear.repeat(2, axis=0).repeat(2, axis=1)
