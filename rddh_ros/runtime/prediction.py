"""Where a box of states can go, by the certificate's velocity bounds, and its lowest value.

A box is a (2, n) array: its lower corner, then its upper one. So is a range of velocities.
"""

import math

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.compiled import kernel
from rddh_ros.reachability.interpolation import (
    LOWER,
    PERIOD,
    POINTS,
    SPACING,
    blend,
    locate,
    new_cell,
    overshoot,
    place,
)
from rddh_ros.runtime.tables import GAP, Tables

_lookup = kernel(_nrt=False)


@_lookup
def nearest_node(tables: Tables, box: Array, node: Array) -> None:
    """Write to (2, n) `node` each component's offset in `velocities` near a box, and its slack."""
    frame, n = tables.envelope_frame, box.shape[1]
    for c in range(n):
        node[0, c] = node[1, c] = 0.0
    for axis in range(n):
        centre = (box[0, axis] + box[1, axis]) / 2
        position = place(frame, axis, centre)
        index = round(position)
        away = abs(position - index) * frame[axis, SPACING]
        if not frame[axis, PERIOD]:  # the centre may be off the grid
            away = abs(centre - frame[axis, LOWER] - index * frame[axis, SPACING])
        for c in range(n):
            node[0, c] += (index if index < frame[axis, POINTS] else 0) * tables.strides[c, axis]
            node[1, c] += tables.gains[c, axis] * (away + box[1, axis] - centre)


@_lookup
def candidate_velocity(tables: Tables, node: Array, k: int, velocity: Array) -> None:
    """Write the velocities that candidate k allows in the box that `node` was found for."""
    for c in range(node.shape[1]):
        entry = int(node[0, c]) + tables.columns[c, k]
        velocity[0, c] = tables.velocities[entry, 0] - node[1, c]
        velocity[1, c] = tables.velocities[entry, 1] + node[1, c]


@_lookup
def input_velocity(tables: Tables, node: Array, least: Array, most: Array, velocity: Array) -> None:
    """As `candidate_velocity`, for any input from `least` to `most`."""
    n, (count, m) = node.shape[1], tables.inputs.shape
    nearest, distance = 0, math.inf
    for k in range(count):
        away = 0.0
        for j in range(m):
            away += max(abs(least[j] - tables.inputs[k, j]), abs(most[j] - tables.inputs[k, j]))
        if away < distance:
            nearest, distance = k, away
    candidate_velocity(tables, node, nearest, velocity)
    for j in range(m):
        level = tables.inputs[nearest, j]
        away = max(abs(least[j] - level), abs(most[j] - level))
        if not tables.between_inputs and away > 1e-7 * abs(level):
            _unknown_velocity(tables, velocity)
            return
        for c in range(n):
            velocity[0, c] -= tables.gains[c, n + j] * away
            velocity[1, c] += tables.gains[c, n + j] * away


@_lookup
def any_velocity(tables: Tables, node: Array, velocity: Array) -> None:
    """As `candidate_velocity`, for every permitted input."""
    if not tables.between_inputs:
        _unknown_velocity(tables, velocity)
        return
    n, (count, m) = node.shape[1], tables.inputs.shape
    for c in range(n):
        least, most, slack = math.inf, -math.inf, node[1, c]
        for k in range(count):
            entry = int(node[0, c]) + tables.columns[c, k]
            least = min(least, tables.velocities[entry, 0])
            most = max(most, tables.velocities[entry, 1])
        for j in range(m):
            slack += tables.gains[c, n + j] * tables.input_facts[GAP, j]
        velocity[0, c], velocity[1, c] = least - slack, most + slack


@_lookup
def _unknown_velocity(tables: Tables, velocity: Array) -> None:
    for c in range(len(tables.max_rate)):
        velocity[0, c], velocity[1, c] = -tables.max_rate[c], tables.max_rate[c]


@kernel()
def move(tables: Tables, box: Array, velocity: Array, seconds: float) -> tuple[Array, Array]:
    """Return the box of states after some time, and a box round all of them on the way.

    `velocity` holds inside `box`. Outside, it can differ by L_x times the distance travelled,
    which feeds back: the series below sums that growth, the solution of a linear ODE.
    """
    n = box.shape[1]
    work = np.zeros((3, n))
    term, following, growth = work[0], work[1], work[2]
    for c in range(n):
        term[c] = max(-velocity[0, c], velocity[1, c]) * seconds
    for order in range(2, 200):
        settled = True
        for c in range(n):
            following[c] = 0.0
            for j in range(n):
                following[c] += tables.gains[c, j] * term[j] * seconds / order
            growth[c] += following[c]
            settled &= following[c] <= 1e-12 * growth[c]
        term, following = following, term
        if settled:
            break
    end, swept = np.empty((2, n)), np.empty((2, n))
    for c in range(n):
        extra = growth[c] if settled else math.inf
        end[0, c] = box[0, c] + velocity[0, c] * seconds - extra
        end[1, c] = box[1, c] + velocity[1, c] * seconds + extra
        swept[0, c], swept[1, c] = min(box[0, c], end[0, c]), max(box[1, c], end[1, c])
    return end, swept


@kernel()
def lowest_value(tables: Tables, box: Array, stop_below: float, worst: Array) -> float:
    """Return the lowest value in a box, or the first under `stop_below`; put where in `worst`.

    A multilinear function is lowest at a corner of some cell's part of the box, so this is exact.
    """
    frame, n = tables.frame, box.shape[1]
    beyond = max(overshoot(frame, box[0]), overshoot(frame, box[1]))
    if beyond == math.inf:
        return -2 * tables.depth
    cell, work = new_cell(n), np.zeros((4, n))
    first, lines, digit, point = work[0], work[1], work[2], work[3]
    for axis in range(n):  # the grid lines that cross the box, after its two faces
        low = (box[0, axis] - frame[axis, LOWER]) / frame[axis, SPACING]
        high = (box[1, axis] - frame[axis, LOWER]) / frame[axis, SPACING]
        if not frame[axis, PERIOD]:
            low, high = place(frame, axis, box[0, axis]), place(frame, axis, box[1, axis])
        first[axis] = np.floor(low)
        lines[axis] = min(max(np.ceil(high) - first[axis] - 1, 0), frame[axis, POINTS])
        point[axis] = box[0, axis]
        locate(frame, axis, point[axis], cell)
    lowest, axis = math.inf, 0
    while axis >= 0 and lowest >= stop_below:
        value = blend(tables.values, cell)
        if value < lowest:
            lowest = value
            for j in range(n):
                worst[j] = point[j]
        axis = n - 1
        while axis >= 0:
            digit[axis] = (digit[axis] + 1) % (lines[axis] + 2)
            point[axis] = (
                frame[axis, LOWER] + (first[axis] + digit[axis] - 1) * frame[axis, SPACING]
            )
            if digit[axis] < 2:
                point[axis] = box[int(digit[axis]), axis]
            locate(frame, axis, point[axis], cell)
            if digit[axis]:
                break
            axis -= 1
    return min(lowest, 0.0) - tables.depth * min(beyond + 1e-9, 1.0) if beyond else lowest


@kernel()
def box_round(centre: Array, half_widths: Array, scale: float) -> Array:
    """Return the box that reaches `scale` times `half_widths` from a state."""
    box = np.empty((2, len(centre)))
    for c in range(len(centre)):
        box[0, c], box[1, c] = (
            centre[c] - scale * half_widths[c],
            centre[c] + scale * half_widths[c],
        )
    return box


@kernel()
def predict(
    tables: Tables, box: Array, least: Array, most: Array, may_rest: bool, seconds: float
) -> Array:
    """Return where a box of states can be after some time, under a range of inputs."""
    node, velocity = np.empty_like(box), np.empty_like(box)
    nearest_node(tables, box, node)
    input_velocity(tables, node, least, most, velocity)
    for c in range(box.shape[1] if may_rest else 0):
        velocity[0, c], velocity[1, c] = min(velocity[0, c], 0.0), max(velocity[1, c], 0.0)
    return move(tables, box, velocity, seconds)[0]


@kernel()
def narrow(tables: Tables, box: Array, x: Array, noise: Array, seconds: float) -> int:
    """Narrow a box, predicted over some seconds, to a measurement.

    Return a state that the measurement contradicts, and restart the box there; or else -1.
    """
    contradicted = -1
    for c in range(len(x)):
        low, high, period = box[0, c], box[1, c], tables.frame[c, PERIOD]
        shift = period * np.rint((x[c] - (low + high) / 2) / period) if period else 0.0
        box[0, c], box[1, c] = x[c] - noise[c], x[c] + noise[c]
        if math.isfinite(low + high) and not 0 < period < high - low + 2 * noise[c]:
            low, high = max(box[0, c], low + shift), min(box[1, c], high + shift)
            box[0, c], box[1, c] = min(low, high), max(low, high)
            contradicted = c if low - high > 1e-6 * tables.max_rate[c] * seconds else contradicted
    if contradicted >= 0:
        for c in range(len(x)):
            box[0, c], box[1, c] = x[c] - noise[c], x[c] + noise[c]
    return contradicted
