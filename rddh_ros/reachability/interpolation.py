"""Compiled multilinear look-ups between the nodes of a grid."""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.reachability.indexing import KernelGrid, place
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import allocating, helper, inlined, kernel


class Cell(NamedTuple):
    """Work space: the cell round a state."""

    offsets: Array  # (2, n) in the flat values, of the nodes below and above it along each axis
    weight: Array  # (n,) of the node above


@allocating
def new_cell(n: int) -> Cell:
    """Return work space for `interpolate`."""
    return Cell(np.empty((2, n), np.int64), np.empty(n))


@helper
def overshoot(grid: KernelGrid, x: Array) -> float:
    """Return how many grid widths a state lies off the grid: 0 on it, infinite if not finite."""
    worst = 0.0
    for axis in range(len(x)):
        if not math.isfinite(x[axis]):
            return math.inf
        if not grid.period[axis]:
            beyond = max(grid.lower[axis] - x[axis], x[axis] - grid.upper[axis])
            worst = max(worst, beyond / (grid.upper[axis] - grid.lower[axis]))
    return worst


@helper
def locate(grid: KernelGrid, axis: int, coordinate: float, cell: Cell) -> None:
    """Note in `cell` the two nodes round a finite coordinate, and the weight of the second."""
    position, points = place(grid, axis, coordinate), grid.points[axis]
    index = max(min(math.floor(position), grid.cells[axis] - 1), 0)
    cell.offsets[LOW, axis] = index * grid.stride[axis]
    cell.offsets[HIGH, axis] = (index + 1) * grid.stride[axis] if index + 1 < points else 0
    cell.weight[axis] = position - index


@helper
def blend(values: Array, cell: Cell) -> float:
    """Return the multilinear blend of the flat `values` at the corners of a located cell."""
    total, n = 0.0, len(cell.weight)
    for corner in range(1 << n):
        weight, node = 1.0, 0
        for axis in range(n):
            side = corner >> axis & 1
            node += cell.offsets[side, axis]
            weight *= cell.weight[axis] if side == HIGH else 1 - cell.weight[axis]
        total += weight * values[node]
    return total


@inlined
def interpolate(grid: KernelGrid, values: Array, x: Array, cell: Cell) -> float:
    """Return the flat `values` at a finite state, or at the nearest state on the grid."""
    for axis in range(len(x)):
        locate(grid, axis, x[axis], cell)
    return blend(values, cell)


@inlined
def lowered_off_grid(value: float, depth: float, beyond: float) -> float:
    """Return the value at an `overshoot` of `beyond`: off the grid, negative and falling."""
    return min(value, 0.0) - depth * min(beyond + 1e-9, 1.0) if beyond else value


@inlined
def value_without_a_state(depth: float) -> float:
    """Return the value where the state is not known. It is lower than `depth` off the grid."""
    return -2 * depth


@helper
def gradient_at(grid: KernelGrid, values: Array, x: Array, cell: Cell, gradient: Array) -> None:
    """Write the differences over a cell either side of a finite state, kept on the grid."""
    for axis in range(len(x)):
        locate(grid, axis, x[axis], cell)
    for axis in range(len(x)):
        spacing = grid.spacing[axis]
        centre = grid.lower[axis] + place(grid, axis, x[axis]) * spacing
        back, ahead = centre - spacing, centre + spacing
        if not grid.period[axis]:
            back, ahead = max(back, grid.lower[axis]), min(ahead, grid.upper[axis])
        locate(grid, axis, ahead, cell)
        rise = blend(values, cell)
        locate(grid, axis, back, cell)
        gradient[axis] = (rise - blend(values, cell)) / (ahead - back)
        locate(grid, axis, x[axis], cell)


@kernel()
def values_at(grid: KernelGrid, values: Array, depth: float, states: Array) -> Array:
    """Return (N,) values at (N, n) states. They fall by up to `depth` off the grid."""
    result, cell = np.empty(len(states)), new_cell(states.shape[1])
    for row in range(len(states)):
        beyond = overshoot(grid, states[row])
        result[row] = value_without_a_state(depth)
        if beyond < math.inf:
            value = interpolate(grid, values, states[row], cell)
            result[row] = lowered_off_grid(value, depth, beyond)
    return result


@kernel()
def gradients_at(grid: KernelGrid, values: Array, states: Array) -> Array:
    """Return (N, n) gradients at (N, n) states; zero where a state is not finite."""
    result, cell = np.zeros(states.shape), new_cell(states.shape[1])
    for row in range(len(states)):
        if overshoot(grid, states[row]) < math.inf:
            gradient_at(grid, values, states[row], cell, result[row])
    return result
