"""Whether a box of states is inside the constraint, inside the target, or inside a set of cells."""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.velocity import HIGH, LOW, Span
from rddh_ros.compiled import inlined, uint64
from rddh_ros.problem import Problem
from rddh_ros.problem.model import Box, Disc
from rddh_ros.proof.escapes import CELL_PADDING, walls_of


class Lattice(NamedTuple):
    """Equal cells over the grid, with a mark on each."""

    origin: Array  # (n,)
    spacing: Array  # (n,)
    shape: Array  # (n,)
    periodic: Array  # (n,)
    marks: Array  # flat bytes


class Regions(NamedTuple):
    """The constraint and the target, with B box obstacles and D discs."""

    walls: Array  # (2, n)
    periods: Array  # (n,) or 0
    boxes: Array  # (B, 2, n) infinite along the states that they do not name
    centres: Array  # (D, n) NaN along the states that they do not name
    radii: Array  # (D,)
    allowed: Lattice  # marked 1 where a Python constraint allows
    target: Array  # (2, n)
    goal: Lattice  # marked 1 inside a Python target
    target_is_box: bool


def lattice_of(problem: Problem, marks: Array) -> Lattice:
    """Return the lattice that an n-dimensional array of marks lays over the grid."""
    low, high = np.array([state.range for state in problem.states]).T
    shape, flat = np.array(marks.shape), np.ascontiguousarray(marks, np.uint8).reshape(-1)
    return Lattice(low.copy(), (high - low) / shape, shape, problem.periods > 0, flat)


def regions_of(problem: Problem, allowed: Array | None, goal: Array | None) -> Regions:
    """Return a problem's regions, and the cells of its Python functions, for the kernels."""
    n, safety, periods = len(problem.states), problem.safety, problem.periods

    def corners(box: Box | None) -> Array:
        ranges = box.ranges if box else {}
        return np.array([ranges.get(axis, (-np.inf, np.inf)) for axis in range(n)]).T.copy()

    boxes = [each for each in safety.obstacles if isinstance(each, Box)]
    for axis, (low, high) in (safety.constraint.ranges if safety.constraint else {}).items():
        if high - low < periods[axis]:  # the rest of the circle is an obstacle
            boxes.append(Box({axis: (high, low + periods[axis])}))
    discs = [each for each in safety.obstacles if isinstance(each, Disc)]
    centres = np.full((len(discs), n), np.nan)
    for centre, disc in zip(centres, discs, strict=True):
        centre[list(disc.states)] = disc.center
    everywhere = np.ones((1,) * n, dtype=bool)
    return Regions(
        walls=np.ascontiguousarray(walls_of(problem)),
        periods=periods,
        boxes=np.array([corners(box) for box in boxes]).reshape(-1, 2, n),
        centres=centres,
        radii=np.array([disc.radius for disc in discs], dtype=float),
        allowed=lattice_of(problem, everywhere if allowed is None else allowed),
        target=corners(safety.target),
        goal=lattice_of(problem, everywhere if goal is None else goal),
        target_is_box=goal is None,
    )


@inlined
def is_allowed(regions: Regions, box: Array, span: Span) -> bool:
    """Whether a box is inside the constraint. One with NaN, or turned inside out, is not."""
    n, walls = box.shape[1], regions.walls
    for c in range(n):
        if not walls[LOW, c] <= box[LOW, c] <= box[HIGH, c] <= walls[HIGH, c]:
            return False
    for b in range(len(regions.boxes)):
        apart = False
        for c in range(n):
            low, high = regions.boxes[b, LOW, c], regions.boxes[b, HIGH, c]
            apart |= _distance(box, c, low, high, regions.periods[c]) > 0
        if not apart:
            return False
    for d in range(len(regions.radii)):
        squared = 0.0
        for c in range(n):
            centre = regions.centres[d, c]
            if not math.isnan(centre):
                squared += _distance(box, c, centre, centre, regions.periods[c]) ** 2
        if squared <= regions.radii[d] ** 2 * (1 + 1e-9):
            return False
    return _is_marked(regions.allowed, box, span)


@inlined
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
    if len(lattice.marks) == 1:
        return lattice.marks[0] > 0
    overlap(lattice, box, span.first, span.extent)
    return least_mark(lattice, span.first, span.extent, span.digit, 1) > 0


@inlined
def overlap(lattice: Lattice, box: Array, first: Array, count: Array) -> None:
    """Write the first cell that an allowed box touches, and how many, along each state."""
    for c in range(box.shape[1]):
        cells = lattice.shape[c]
        low = math.floor((box[LOW, c] - lattice.origin[c]) / lattice.spacing[c])
        high = math.floor((box[HIGH, c] - lattice.origin[c]) / lattice.spacing[c])
        if not lattice.periodic[c]:
            low, high = min(max(low, 0), cells - 1), min(max(high, 0), cells - 1)
        first[c], count[c] = low if 0 <= low < cells else low % cells, min(high - low + 1, cells)


@inlined
def least_mark(lattice: Lattice, first: Array, count: Array, digit: Array, wanted: int) -> int:
    """Return the least mark in a block of cells, or 0 as soon as one is under `wanted`."""
    n, marks = len(first), lattice.marks
    for corner in range(1 << n):  # most blocks that fail do so at a corner
        cell = 0
        for c in range(n):
            index = first[c] + (corner >> c & 1) * (count[c] - 1)
            cell = cell * lattice.shape[c] + index - lattice.shape[c] * (index >= lattice.shape[c])
        if marks[uint64(cell)] < wanted:
            return 0
    for c in range(n):
        digit[c] = 0
    length, end = lattice.shape[n - 1], first[n - 1] + count[n - 1]
    least, axis = 255, 0
    while axis >= 0:
        row = 0
        for c in range(n - 1):
            index = first[c] + digit[c]
            row = row * lattice.shape[c] + index - lattice.shape[c] * (index >= lattice.shape[c])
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
def place_cell(lattice: Lattice, cell: int, walls: Array, rounding: Array, box: Array) -> None:
    """Write the part of a cell that is inside the walls, rounded outward."""
    for c in range(box.shape[1] - 1, -1, -1):
        cell, index = divmod(cell, lattice.shape[c])
        low = lattice.origin[c] + index * lattice.spacing[c]
        box[LOW, c] = max(low - CELL_PADDING * rounding[c], walls[LOW, c])
        box[HIGH, c] = min(low + lattice.spacing[c] + CELL_PADDING * rounding[c], walls[HIGH, c])


@inlined
def trim_by_target(regions: Regions, box: Array) -> bool:
    """Cut off the end of a box that has arrived in the target, if the rest is a box."""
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
