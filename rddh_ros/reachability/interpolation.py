"""Compiled look-ups between the nodes of a grid."""

import math

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.compiled import allocating, inlined, kernel
from rddh_ros.reachability.grid import Grid

# The columns of a frame: a grid in the one-array form that kernels take, with a row per axis.
LOWER, UPPER, SPACING, POINTS, PERIOD, STRIDE = range(6)


def frame_of(grid: Grid) -> Array:
    """Return the (n, 6) frame of a grid."""
    strides = [math.prod(grid.shape[axis + 1 :]) for axis in range(grid.ndim)]
    periods = grid.widths * np.array(grid.periodic)
    return np.column_stack([grid.ranges, grid.spacing, grid.shape, periods, strides])


@inlined
def place(frame: Array, axis: int, coordinate: float) -> float:
    """Return a finite coordinate in cells from the first node, wrapped or clamped onto the grid."""
    offset = coordinate - frame[axis, LOWER]
    if frame[axis, PERIOD]:
        return min(offset % frame[axis, PERIOD] / frame[axis, SPACING], frame[axis, POINTS])
    return min(max(offset / frame[axis, SPACING], 0.0), frame[axis, POINTS] - 1)


@inlined
def overshoot(frame: Array, x: Array) -> float:
    """Return how many grid widths a state lies off the grid: 0 on it, infinite if not finite."""
    worst = 0.0
    for axis in range(len(frame)):
        if not math.isfinite(x[axis]):
            return math.inf
        if not frame[axis, PERIOD]:
            beyond = max(frame[axis, LOWER] - x[axis], x[axis] - frame[axis, UPPER])
            worst = max(worst, beyond / (frame[axis, UPPER] - frame[axis, LOWER]))
    return worst


@allocating
def new_cell(n: int) -> Array:
    """Return work space for `interpolate`."""
    return np.empty((n, 3))


@inlined
def locate(frame: Array, axis: int, coordinate: float, cell: Array) -> None:
    """Note in `cell` the two nodes round a coordinate, and the weight of the second."""
    position, points = place(frame, axis, coordinate), frame[axis, POINTS]
    index = min(math.floor(position), points - (1 if frame[axis, PERIOD] else 2))
    cell[axis, 0] = index * frame[axis, STRIDE]
    cell[axis, 1] = (index + 1) * frame[axis, STRIDE] if index + 1 < points else 0
    cell[axis, 2] = position - index


@inlined
def blend(values: Array, cell: Array) -> float:
    """Return the multilinear blend of the flat `values` at the corners of a located cell."""
    total = 0.0
    for corner in range(1 << len(cell)):
        weight, node = 1.0, 0.0
        for axis in range(len(cell)):
            side = corner >> axis & 1
            node += cell[axis, side]
            weight *= cell[axis, 2] if side else 1 - cell[axis, 2]
        total += weight * values[int(node)]
    return total


@inlined
def interpolate(frame: Array, values: Array, x: Array, cell: Array) -> float:
    """Return the flat `values` at a finite state, or at the nearest state on the grid."""
    for axis in range(len(frame)):
        locate(frame, axis, x[axis], cell)
    return blend(values, cell)


@inlined
def value_at(frame: Array, values: Array, depth: float, x: Array, cell: Array) -> float:
    """Return the value at any state. Off the grid it falls by up to `depth` and is negative."""
    beyond = overshoot(frame, x)
    if beyond == 0:
        return interpolate(frame, values, x, cell)
    if beyond == math.inf:
        return -2 * depth
    return min(interpolate(frame, values, x, cell), 0.0) - depth * min(beyond + 1e-9, 1.0)


@inlined
def gradient_at(frame: Array, values: Array, x: Array, cell: Array, gradient: Array) -> None:
    """Write the differences over a cell either side of a finite state, kept on the grid."""
    for axis in range(len(frame)):
        locate(frame, axis, x[axis], cell)
    for axis in range(len(frame)):
        spacing = frame[axis, SPACING]
        centre = frame[axis, LOWER] + place(frame, axis, x[axis]) * spacing
        back, ahead = centre - spacing, centre + spacing
        if not frame[axis, PERIOD]:
            back, ahead = max(back, frame[axis, LOWER]), min(ahead, frame[axis, UPPER])
        locate(frame, axis, ahead, cell)
        rise = blend(values, cell)
        locate(frame, axis, back, cell)
        gradient[axis] = (rise - blend(values, cell)) / (ahead - back)
        locate(frame, axis, x[axis], cell)


@kernel()
def values_at(frame: Array, values: Array, depth: float, states: Array) -> Array:
    """Return (N,) values at (N, n) states."""
    result, cell = np.empty(len(states)), new_cell(len(frame))
    for row in range(len(states)):
        result[row] = value_at(frame, values, depth, states[row], cell)
    return result


@kernel()
def gradients_at(frame: Array, values: Array, states: Array) -> Array:
    """Return (N, n) gradients at (N, n) states; zero where a state is not finite."""
    result, cell = np.zeros(states.shape), new_cell(len(frame))
    for row in range(len(states)):
        if overshoot(frame, states[row]) < math.inf:
            gradient_at(frame, values, states[row], cell, result[row])
    return result
