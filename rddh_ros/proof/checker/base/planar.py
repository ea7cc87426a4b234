"""The cells that are clear of every polygon and map. The search and the checker both use these."""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.body import Body
from rddh_ros.problem.regions import body_of, footprint_obstacles, grid_of
from rddh_ros.problem.shapes import Planar
from rddh_ros.support.arrays import Array

_MOST_CELLS = 2**24
_MOST_SPLIT = 16


class Floor(NamedTuple):
    """An occupancy grid of X by Y cells, which extends as far beyond the grid as a footprint can.

    Attributes:
        origin, spacing: (2,) along the x and y of the body's pose.
        blocked_before: (X + 1, Y + 1) a summed-area table of the cells that are blocked.
    """

    body: Body
    origin: Array
    spacing: Array
    blocked_before: Array


def floor_of(problem: Problem) -> Floor | None:
    """Return the cells that the obstacles with a footprint block, or None if there are none."""
    if not (body := body_of(problem)):
        return None
    plane = list(body.states[:2])
    spacing = grid_of(problem).spacing[plane]
    rim = np.ceil((body.footprint.arm + body.play[:2]) / spacing).astype(int) + 1
    ranges = problem.ranges[plane] + np.outer(rim * spacing, [-1, 1])
    cells = np.array([problem.states[c].points - 1 for c in plane]) + 2 * rim
    split = _parts_per_cell(cells, 2)
    table = np.zeros(cells * split + 1, np.int32)
    for shape in footprint_obstacles(problem):
        table[1:, 1:] |= ~_clear_of(shape, ranges, cells, split)
    for axis in range(2):
        np.add.accumulate(table, axis, out=table)
    return Floor(body, ranges[:, 0].copy(), spacing / split, table)


def clear_cells(problem: Problem) -> Array:
    """Return which cells of a lattice finer than the grid are clear of every polygon and map.

    The mask has size 1 along states that no shape names. `floor_of` covers shapes with a footprint.
    """
    obstacles = problem.safety.obstacles
    shapes = [each for each in obstacles if isinstance(each, Planar) and not each.body]
    named = np.isin(np.arange(len(problem.states)), [c for shape in shapes for c in shape.states])
    cells = np.where(named, [state.points - 1 for state in problem.states], 1)
    split = _parts_per_cell(cells, int(named.sum()))
    clear = np.ones(np.where(named, cells * split, 1), dtype=bool)
    for shape in shapes:
        mask = _clear_of(
            shape, problem.ranges[list(shape.states)], cells[list(shape.states)], split
        )
        mask = mask if shape.states[0] < shape.states[1] else mask.T
        clear &= np.expand_dims(mask, [c for c in range(clear.ndim) if c not in shape.states])
    return clear


def _parts_per_cell(cells: Array, axes: int) -> int:
    """Return into how many parts a cell can be cut along each of `axes` axes, within the limit."""
    split = _MOST_SPLIT
    while split > 1 and math.prod(cells.tolist()) * split**axes > _MOST_CELLS:
        split //= 2
    return split


def _clear_of(shape: Planar, ranges: Array, cells: Array, split: int) -> Array:
    """Return which cells are clear of a shape, once each has been cut `split` times per axis.

    A cell is clear if the shape is further from its centre than its corners are. Cells that the
    shape's edge may cross are halved and tested again.
    """
    clear = np.zeros(cells, dtype=bool)
    in_doubt = np.argwhere(np.ones(cells, dtype=bool))
    while True:
        size = np.diff(ranges)[:, 0] / clear.shape
        clearance = shape.signed_distance(ranges[:, 0] + (in_doubt + 0.5) * size) - shape.radius
        to_corner = (0.5 + 1e-6) * math.hypot(*size)
        clear[tuple(in_doubt[clearance > to_corner].T)] = True
        if clear.shape[0] == cells[0] * split:
            return clear
        on_edge = in_doubt[np.abs(clearance) <= to_corner, None]
        in_doubt = (2 * on_edge + list(np.ndindex(2, 2))).reshape(-1, 2)
        clear = clear.repeat(2, axis=0).repeat(2, axis=1)
