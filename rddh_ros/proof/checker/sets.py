"""The checker's part on sets: whether boxes lie in a region, or in some cells.

A set of N boxes is an (N, 2, n) array of lower and upper corners.
"""

import itertools

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.problem.shapes import Box, Planar
from rddh_ros.proof.checker.base.planar import clear_cells, floor_of
from rddh_ros.proof.checker.body import is_body_clear
from rddh_ros.reachability.grid import Grid
from rddh_ros.support.arrays import HIGH, LOW, Array


class CellSet:
    """The cells that an n-dimensional mask over the grid selects. None selects the whole grid."""

    def __init__(self, grid: Grid, mask: Array | None) -> None:
        mask = np.ones((1,) * grid.ndim, dtype=bool) if mask is None else mask
        self._grid, self._shape = grid, np.array(mask.shape)
        # A summed-area table: how many cells are missing before each node of the lattice.
        self._missing = np.pad(~mask, [(1, 0)] * mask.ndim).astype(np.int32)
        for axis in range(mask.ndim):
            np.add.accumulate(self._missing, axis, out=self._missing)

    @property
    def is_everything(self) -> bool:
        return not self._missing.flat[-1]

    def contains(self, boxes: Array) -> Array:
        """Return (N,) whether every cell that a box on the grid touches is in the set."""
        boxes = np.asfortranarray(boxes)  # for speed alone
        index = np.floor((boxes - self._grid.lower) / (self._grid.widths / self._shape))
        index = np.where(self._grid.periodic, index, np.clip(index, 0, self._shape - 1)).astype(int)
        first = index[:, LOW] % self._shape
        end = first + np.minimum(index[:, HIGH] - index[:, LOW] + 1, self._shape)
        signed_nodes = []  # per axis, the nodes and signs of a sum over an interval, which may wrap
        for axis, size in enumerate(self._shape):
            signed_nodes.append([(np.minimum(end[:, axis], size), 1), (first[:, axis], -1)])
            if size == 1:
                signed_nodes[-1].pop()  # nothing is missing before the first node
            elif self._grid.periodic[axis]:
                signed_nodes[-1].append((np.maximum(end[:, axis] - size, 0), 1))
        missing = np.zeros(len(boxes), np.int64)
        for corner in itertools.product(*signed_nodes):
            nodes, signs = zip(*corner, strict=True)
            missing += np.prod(signs) * self._missing[nodes]
        return missing == 0


class Constraint:
    """What a state must keep to: (2, n) walls, the problem's regions, and any `allowed` cells."""

    def __init__(self, problem: Problem, walls: Array, allowed: Array | None) -> None:
        self._problem, self._walls, self._floor = problem, walls, floor_of(problem)
        sets = (CellSet(grid_of(problem), mask) for mask in (clear_cells(problem), allowed))
        self._cells = [each for each in sets if not each.is_everything]

    def contains(self, boxes: Array) -> Array:
        """Return (N,) whether boxes are inside the constraint, and clear of every obstacle."""
        safe = is_allowed(self._problem, self._walls, boxes)
        for cells in self._cells:
            safe[safe] = cells.contains(boxes[safe])
        if self._floor:
            safe[safe] = is_body_clear(self._floor, boxes[safe])
        return safe


def is_allowed(problem: Problem, walls: Array, boxes: Array) -> Array:
    """Return (N,) whether boxes are inside the walls and constraint, and off boxes and discs."""
    low, high = boxes[:, LOW], boxes[:, HIGH]
    allowed = ((walls[0] <= low) & (low <= high) & (high <= walls[1])).all(axis=1)
    allowed &= is_inside(problem, boxes, problem.safety.constraint)
    for obstacle in problem.safety.obstacles:
        if not isinstance(obstacle, Planar):
            gaps = [_gap(problem, boxes, axis, *ends) for axis, ends in obstacle.core.items()]
            allowed &= np.sum(np.square(gaps), axis=0) > obstacle.radius**2
    return allowed


def is_inside(problem: Problem, boxes: Array, region: Box | None) -> Array:
    """Return (N,) whether boxes lie in a region's ranges. Without a region, all do."""
    inside = np.ones(len(boxes), dtype=bool)
    for axis, (low, high) in (region.ranges if region else {}).items():
        period, ends = problem.periods[axis], boxes[:, :, axis]
        if period and high - low >= period:
            continue
        if period:
            ends = ends - period * np.floor((ends[:, :1] - low) / period)
        inside &= (low <= ends[:, LOW]) & (ends[:, HIGH] <= high)
    return inside


def without(boxes: Array, region: Box | None) -> Array:
    """Return boxes without their part in a region, wherever what remains is itself a box.

    A box is cut only if it sticks out along just one state, and its other face there is inside.
    """
    ranges = region.ranges if region else {}
    low, high = np.array([ranges.get(axis, (-np.inf, np.inf)) for axis in range(boxes.shape[2])]).T
    sticks_out = (boxes[:, :1] < low) | (boxes[:, 1:] > high)
    along_one_state = sticks_out & (sticks_out.sum(axis=2, keepdims=True) == 1)
    return np.where(along_one_state & (low < boxes) & (boxes < high), [high, low], boxes)


def _gap(problem: Problem, boxes: Array, axis: int, low: float, high: float) -> Array:
    """Return (N,) the distance from boxes to an interval along one state, the short way round."""
    period, ends = problem.periods[axis], boxes[:, :, axis]
    if period:
        ends = ends - period * np.round(
            (ends.mean(axis=1, keepdims=True) - (low + high) / 2) / period
        )
    return np.maximum(np.maximum(low - ends[:, HIGH], ends[:, LOW] - high), 0)
