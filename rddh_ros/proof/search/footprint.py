"""Whether a footprint is clear at every pose in a box. `checker/body.py` has the argument."""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.proof.checker.base.planar import Floor
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined
from rddh_ros.support.structs import Struct

_ROUNDING = 1e-6  # metres; more than the checker's, so the checker accepts all that passes here


@dataclass(frozen=True, eq=False)
class Sweep(Struct):
    """A `Floor` and its `Body` in the form that kernels take. With no footprint, K is 0."""

    states: Array  # (3,)
    play: Array  # (3,)
    corners: Array  # (K, 2)
    sides: Array  # (K, 4)
    arm: float
    origin: Array  # (2,)
    spacing: Array  # (2,)
    blocked_before: Array  # (X + 1, Y + 1)


def sweep_of(floor: Floor | None) -> Sweep:
    """Return a floor for the kernels. None gives empty arrays, so kernels are compiled once."""
    if floor is None:
        row = np.zeros(0)
        rows = np.zeros((0, 0))
        table = np.zeros((0, 0), np.int32)
        return Sweep(np.zeros(0, int), row, rows, rows, 0.0, row, row, table)
    body = floor.body
    shape = body.footprint.corners, np.ascontiguousarray(body.sides), body.footprint.arm
    cells = floor.origin, floor.spacing, floor.blocked_before
    return Sweep(np.array(body.states), body.play, *shape, *cells)


@helper
def sweeps_clear(sweep: Sweep, box: Array) -> bool:
    """Whether the footprint is on clear cells, at every pose in a (2, n) box."""
    (x, half_x), (y, half_y) = _middle_and_half(sweep, box, 0), _middle_and_half(sweep, box, 1)
    x, y, arm = x - sweep.origin[0], y - sweep.origin[1], sweep.arm
    heading, turn = _middle_and_half(sweep, box, 2)
    if not turn < math.pi:
        heading, turn = 0.0, math.pi
    cosine = math.cos(heading)
    sine = math.sin(heading)
    curve = arm * turn**2 / 2

    west = east = south = north = -math.inf
    for k in range(len(sweep.corners)):
        across = cosine * sweep.corners[k, 0] - sine * sweep.corners[k, 1]
        up = sine * sweep.corners[k, 0] + cosine * sweep.corners[k, 1]
        west, east = max(west, turn * abs(up) - across), max(east, turn * abs(up) + across)
        south, north = max(south, turn * abs(across) - up), max(north, turn * abs(across) + up)
    west, east = x - half_x - min(west + curve, arm), x + half_x + min(east + curve, arm)
    south, north = y - half_y - min(south + curve, arm), y + half_y + min(north + curve, arm)
    table, width, height = sweep.blocked_before, sweep.spacing[0], sweep.spacing[1]
    if not (west >= 0 and east / width < table.shape[0] - 1):
        return False
    if not (south >= 0 and north / height < table.shape[1] - 1):
        return False

    # Go up in strips of rows, which double while they are clear and halve while they are not.
    first, top = int(south / height), int(north / height) + 1
    rows = top - first
    while first < top:
        rows, left, right = min(rows, top - first), west, east
        for k in range(len(sweep.sides)):
            across = cosine * sweep.sides[k, 0] - sine * sweep.sides[k, 1]
            up = sine * sweep.sides[k, 0] + cosine * sweep.sides[k, 1]
            offset = min(sweep.sides[k, 2] + turn * sweep.sides[k, 3] + curve, arm)
            offset += abs(across) * half_x + abs(up) * half_y
            offset -= up * ((first if up > 0 else first + rows) * height - y)
            if across > 2e-6:
                right = max(min(right, x + offset / across), west)
            elif across < -2e-6:
                left = min(max(left, x + offset / across), east)
        start = int(left / width)
        end = int(right / width) + 1
        last = first + rows
        blocked = table[end, last] - table[start, last] - table[end, first] + table[start, first]
        if left > right or blocked == 0:
            first, rows = last, 2 * rows
        elif rows == 1:
            return False
        else:
            rows //= 2
    return True


@inlined
def _middle_and_half(sweep: Sweep, box: Array, k: int) -> tuple[float, float]:
    """Return the middle of a box along one state of the pose, and half its width with the play."""
    low, high = box[LOW, sweep.states[k]], box[HIGH, sweep.states[k]]
    return (low + high) / 2, (high - low) / 2 + sweep.play[k] + _ROUNDING
