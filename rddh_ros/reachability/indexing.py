"""The one form in which kernels take a grid, and how they find nodes and cells in it."""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.reachability.grid import Grid
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import inlined
from rddh_ros.support.structs import Struct


@dataclass(frozen=True, eq=False)
class KernelGrid(Struct):
    """A `Grid` as arrays. Each field is (n,)."""

    lower: Array
    upper: Array
    spacing: Array
    points: Array
    cells: Array  # as many as the points along a periodic axis, and else one fewer
    period: Array  # or 0
    stride: Array  # from node to node, in flat values


def kernel_grid(grid: Grid) -> KernelGrid:
    """Return a grid for the kernels."""
    lower, upper = np.array(grid.ranges, dtype=float).T.copy()
    stride = np.array([math.prod(grid.shape[axis + 1 :]) for axis in range(grid.ndim)])
    period = grid.widths * np.array(grid.periodic)
    points = np.array(grid.shape)
    return KernelGrid(lower, upper, grid.spacing, points, points - (period == 0), period, stride)


@inlined
def unwrapped_place(grid: KernelGrid, axis: int, coordinate: float) -> float:
    """Return a coordinate in cells from the first node. It is clamped, unless it is periodic."""
    position = (coordinate - grid.lower[axis]) / grid.spacing[axis]
    return position if grid.period[axis] else min(max(position, 0.0), float(grid.cells[axis]))


@inlined
def place(grid: KernelGrid, axis: int, coordinate: float) -> float:
    """Return a finite coordinate in cells from the first node, wrapped or clamped onto the grid."""
    position = unwrapped_place(grid, axis, coordinate)
    if 0 <= position <= grid.cells[axis]:
        return position
    wrapped = (coordinate - grid.lower[axis]) % grid.period[axis] / grid.spacing[axis]
    return min(wrapped, float(grid.cells[axis]))


@inlined
def nearest_node(grid: KernelGrid, axis: int, coordinate: float) -> int:
    """Return the index, along one axis, of the node nearest a finite coordinate."""
    index = math.floor(place(grid, axis, coordinate) + 0.5)
    return index if 0 <= index < grid.points[axis] else 0


@inlined
def cell_at(grid: KernelGrid, axis: int, position: float) -> int:
    """Return the cell that an `unwrapped_place` is in. The last node counts to the last cell."""
    index = math.floor(position)
    return index if grid.period[axis] else min(index, grid.cells[axis] - 1)
