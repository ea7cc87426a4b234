"""The lowest safety value in a box of states."""

import math

import numpy as np

from rddh_ros.certificate.tables import CertificateTables
from rddh_ros.reachability.indexing import unwrapped_place
from rddh_ros.reachability.interpolation import (
    blend,
    locate,
    lowered_off_grid,
    new_cell,
    overshoot,
    value_without_a_state,
)
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import kernel


@kernel()
def lowest_value(tables: CertificateTables, box: Array, worst: Array) -> float:
    """Return the lowest value in a (2, n) box, and write the (n,) state that has it to `worst`.

    A multilinear function is lowest at a corner of some cell's part of the box, so this is exact.
    Along each axis it visits the box's two faces, and then the grid lines between them.
    """
    grid, n = tables.grid, box.shape[1]
    beyond = max(overshoot(grid, box[LOW]), overshoot(grid, box[HIGH]))
    if beyond == math.inf:
        return value_without_a_state(tables.depth)
    cell, point = new_cell(n), np.empty(n)
    line_below, places, visit = np.empty(n), np.empty(n), np.empty(n)
    for axis in range(n):
        low = unwrapped_place(grid, axis, box[LOW, axis])
        high = unwrapped_place(grid, axis, box[HIGH, axis])
        line_below[axis] = np.floor(low)
        lines = min(max(np.ceil(high) - line_below[axis] - 1, 0.0), float(grid.points[axis]))
        places[axis] = 2 + lines if grid.points[axis] > 1 else 1  # a constant needs one face only
        point[axis], visit[axis] = box[LOW, axis], 0
        locate(grid, axis, point[axis], cell)
    # `visit` counts like an odometer. On each axis, 0 and 1 are the faces and the rest grid lines.
    lowest, axis = math.inf, 0
    while axis >= 0:
        value = blend(tables.values, cell)
        if value < lowest:
            lowest = value
            for j in range(n):
                worst[j] = point[j]
        axis = n - 1
        while axis >= 0:
            visit[axis] = (visit[axis] + 1) % places[axis]
            line = line_below[axis] + visit[axis] - 1
            point[axis] = grid.lower[axis] + line * grid.spacing[axis]
            if visit[axis] < 2:
                point[axis] = box[int(visit[axis]), axis]
            locate(grid, axis, point[axis], cell)
            if visit[axis]:
                break
            axis -= 1
    return lowered_off_grid(lowest, tables.depth, beyond)
