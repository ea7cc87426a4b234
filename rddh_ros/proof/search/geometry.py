"""Whether a box of states is inside the constraint, inside the target, or inside a set of cells."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.bounds.boxes.velocity import Span
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.problem.shapes import Box, Planar, Range
from rddh_ros.proof.checker.base.planar import clear_cells, floor_of
from rddh_ros.proof.checker.base.walls import CELL_PADDING, walls_of
from rddh_ros.proof.search.footprint import Sweep, sweep_of, sweeps_clear
from rddh_ros.reachability.indexing import KernelGrid, cell_at, kernel_grid, unwrapped_place
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined, uint64
from rddh_ros.support.structs import Struct


@dataclass(frozen=True, eq=False)
class Lattice(Struct):
    """Equal cells over the problem's ranges, each with a one-byte mark. 0 means unmarked."""

    grid: KernelGrid
    marks: Array  # flat bytes


@dataclass(frozen=True, eq=False)
class Regions(Struct):
    """The constraint and the target, with B obstacles that are a box and a radius round it."""

    walls: Array  # (2, n)
    periods: Array  # (n,) or 0
    boxes: Array  # (B, 2, n) infinite along the states that they do not name
    radii: Array  # (B,)
    clear: Lattice  # marked 1 off polygons and maps
    planar_axes: Array  # the states that the polygons and maps name
    blocked_before: Array  # the summed-area table of the cells that are not clear, flat
    sweep: Sweep  # the polygons and maps that have a footprint, which `clear` leaves out
    allowed: Lattice  # marked 1 where a Python constraint allows
    target: Array  # (2, n)
    goal: Lattice  # marked 1 inside a Python target
    target_is_box: bool


def lattice_of(problem: Problem, marks: Array) -> Lattice:
    """Return the lattice that an n-dimensional array of marks lays over the grid."""
    grid = grid_of(problem)
    points = tuple(np.add(marks.shape, np.logical_not(grid.periodic)).tolist())
    flat = np.ascontiguousarray(marks, np.uint8).reshape(-1)
    return Lattice(kernel_grid(replace(grid, shape=points)), flat)


def regions_of(problem: Problem, allowed: Array | None, goal: Array | None) -> Regions:
    """Return a problem's regions in the form that kernels take.

    Args:
        problem: gives the walls, the obstacles and the target.
        allowed, goal: the cells inside a Python constraint and target, as in `Proof`; or None.
    """
    n, safety, periods = len(problem.states), problem.safety, problem.periods

    def corners(ranges: dict[int, Range]) -> Array:
        return np.array([ranges.get(axis, (-np.inf, np.inf)) for axis in range(n)]).T.copy()

    rounded = [each for each in safety.obstacles if not isinstance(each, Planar)]
    for axis, (low, high) in (safety.constraint.ranges if safety.constraint else {}).items():
        if high - low < periods[axis]:  # the rest of the circle is an obstacle
            rounded.append(Box({axis: (high, low + periods[axis])}))
    everywhere = np.ones((1,) * n, dtype=bool)
    clear = clear_cells(problem)
    return Regions(
        walls=np.ascontiguousarray(walls_of(problem)),
        periods=periods,
        boxes=np.array([corners(each.core) for each in rounded]).reshape(-1, 2, n),
        radii=np.array([each.radius for each in rounded], dtype=float),
        clear=lattice_of(problem, clear),
        planar_axes=np.flatnonzero(np.array(clear.shape) > 1),
        blocked_before=_blocked_before(clear),
        sweep=sweep_of(floor_of(problem)),
        allowed=lattice_of(problem, everywhere if allowed is None else allowed),
        target=corners(safety.target.ranges if safety.target else {}),
        goal=lattice_of(problem, everywhere if goal is None else goal),
        target_is_box=goal is None,
    )


def _blocked_before(clear: Array) -> Array:
    """Return a summed-area table: how many cells are not clear, up to and including each."""
    counts = (~clear).astype(np.int32)
    for axis in range(clear.ndim):
        np.add.accumulate(counts, axis, out=counts)
    return counts.reshape(-1)


@helper
def is_allowed(regions: Regions, box: Array, span: Span) -> bool:
    """Whether a box is inside the constraint. A box with NaN or with crossed faces is not."""
    n, walls = box.shape[1], regions.walls
    for c in range(n):
        if not walls[LOW, c] <= box[LOW, c] <= box[HIGH, c] <= walls[HIGH, c]:
            return False
    for b in range(len(regions.boxes)):
        squared = 0.0
        for c in range(n):
            low, high = regions.boxes[b, LOW, c], regions.boxes[b, HIGH, c]
            squared += _distance(box, c, low, high, regions.periods[c]) ** 2
        if squared <= regions.radii[b] ** 2 * (1 + 1e-9):
            return False
    if len(regions.sweep.corners) and not sweeps_clear(regions.sweep, box):
        return False
    return _is_clear(regions, box, span) and _is_marked(regions.allowed, box, span)


@helper
def is_in_target(regions: Regions, box: Array, span: Span) -> bool:
    """Whether an allowed box is inside the target."""
    for c in range(box.shape[1]):
        low, high, period = regions.target[LOW, c], regions.target[HIGH, c], regions.periods[c]
        turns = period * np.floor((box[LOW, c] - low) / period) if high - low < period else 0.0
        inside = low <= box[LOW, c] - turns and box[HIGH, c] - turns <= high
        if not (inside or high - low >= period > 0):
            return False
    return _is_marked(regions.goal, box, span)


@inlined
def _distance(box: Array, axis: int, low: float, high: float, period: float) -> float:
    """Return the gap between a box and an interval along one axis, the short way round."""
    if period and high - low < math.inf:
        offset = (box[LOW, axis] + box[HIGH, axis] - low - high) / 2
        turns = period * np.rint(offset / period)
        low, high = low + turns, high + turns
    return max(low - box[HIGH, axis], box[LOW, axis] - high, 0.0)


@inlined
def _is_marked(lattice: Lattice, box: Array, span: Span) -> bool:
    """Whether every cell that a box touches is marked."""
    if len(lattice.marks) == 1:
        return lattice.marks[0] > 0
    overlap(lattice, box, span.first, span.extent)
    return least_mark(lattice, span.first, span.extent, span.digit, 1) > 0


@inlined
def _is_clear(regions: Regions, box: Array, span: Span) -> bool:
    """Whether a box is clear of polygons and maps, by the corners of the summed-area table."""
    lattice, first, axes = regions.clear, span.first, regions.planar_axes
    if not len(axes):
        return True
    overlap(lattice, box, first, span.extent)
    blocked = 0
    for corner in range(1 << len(axes)):
        cell, sign = 0, 1
        for k in range(len(axes)):
            index = first[axes[k]] - 1
            if corner >> k & 1:
                sign = -sign if index >= 0 else 0
            else:
                index += span.extent[axes[k]]
            cell = cell * lattice.grid.cells[axes[k]] + max(index, 0)
        blocked += sign * regions.blocked_before[uint64(cell)]
    return blocked == 0


@inlined
def overlap(lattice: Lattice, box: Array, first: Array, count: Array) -> None:
    """Write the first cell that an allowed box touches, and how many, along each state."""
    grid = lattice.grid
    for c in range(box.shape[1]):
        cells = grid.cells[c]
        low = cell_at(grid, c, unwrapped_place(grid, c, box[LOW, c]))
        high = cell_at(grid, c, unwrapped_place(grid, c, box[HIGH, c]))
        first[c] = low if 0 <= low < cells else low % cells
        count[c] = min(high - low + 1, cells)


@helper
def least_mark(lattice: Lattice, first: Array, count: Array, digit: Array, wanted: int) -> int:
    """Return the least mark in a block of cells, or 0 as soon as a mark is under `wanted`.

    `first` and `count` give the block, as `overlap` writes them. `digit` is (n,) work space.
    """
    n, marks = len(first), lattice.marks
    for corner in range(1 << n):  # most blocks that fail do so at a corner
        cell = 0
        for c in range(n):
            cell = _within(lattice, cell, c, first[c] + (corner >> c & 1) * (count[c] - 1))
        if marks[uint64(cell)] < wanted:
            return 0
    for c in range(n):
        digit[c] = 0
    length, end = lattice.grid.cells[n - 1], first[n - 1] + count[n - 1]
    least, axis = 255, 0
    while axis >= 0:
        row = 0
        for c in range(n - 1):
            row = _within(lattice, row, c, first[c] + digit[c])
        row *= length
        for cell in range(row + first[n - 1], row + min(end, length)):
            least = min(least, marks[uint64(cell)])
        for cell in range(row, row + end - length):  # round a periodic axis
            least = min(least, marks[uint64(cell)])
        if least < wanted:
            return 0
        axis = n - 2
        while axis >= 0 and digit[axis] + 1 == count[axis]:
            digit[axis] = 0
            axis -= 1
        if axis >= 0:
            digit[axis] += 1
    return least


@inlined
def _within(lattice: Lattice, outer: int, axis: int, index: int) -> int:
    """Extend the flat index over the axes before `axis` by an index along it, which may wrap."""
    cells = lattice.grid.cells[axis]
    return outer * cells + (index if index < cells else index - cells)


@inlined
def place_cell(lattice: Lattice, cell: int, walls: Array, rounding: Array, box: Array) -> None:
    """Write the part of a cell that is inside the walls, rounded outward."""
    for c in range(box.shape[1] - 1, -1, -1):
        cell, index = divmod(cell, lattice.grid.cells[c])
        low = lattice.grid.lower[c] + index * lattice.grid.spacing[c]
        padding = CELL_PADDING * rounding[c]
        box[LOW, c] = max(low - padding, walls[LOW, c])
        box[HIGH, c] = min(low + lattice.grid.spacing[c] + padding, walls[HIGH, c])


@inlined
def trim_by_target(regions: Regions, box: Array) -> bool:
    """Cut off the part of a box that is in the target, if a box remains. Return True if cut."""
    outside, axis, target = 0, 0, regions.target
    for c in range(box.shape[1]):
        if not (target[LOW, c] <= box[LOW, c] and box[HIGH, c] <= target[HIGH, c]):
            outside, axis = outside + 1, c
    if outside != 1 or not regions.target_is_box:
        return False
    for side in range(2):
        if target[LOW, axis] < box[side, axis] < target[HIGH, axis]:
            box[side, axis] = target[1 - side, axis]
            return True
    return False
