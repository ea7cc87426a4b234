"""The gradient-based safe control: the input behind the maximum in the Hamiltonian."""

import math

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.compiled import kernel
from rddh_ros.reachability.interpolation import (
    LOWER,
    PERIOD,
    POINTS,
    SPACING,
    gradient_at,
    interpolate,
    new_cell,
    overshoot,
    place,
)
from rddh_ros.runtime.tables import Tables

_LOOK_AHEAD_CELLS = 5
_LOOK_AHEAD_WEIGHT = 0.01


@kernel()
def safe_controls(tables: Tables, states: Array) -> Array:
    """Return (N, m) safe controls at (N, n) states; the gentlest input if one is not finite."""
    controls = np.empty((len(states), tables.inputs.shape[1]))
    for row in range(len(states)):
        safe_control(tables, states[row], controls[row])
    return controls


@kernel()
def safe_control(tables: Tables, x: Array, control: Array) -> None:
    """Write the safe control at one state."""
    chosen = tables.inputs[0]
    if overshoot(tables.frame, x) < math.inf:
        chosen, _ = _maximise(tables, x, _costate(tables, x))
    for j in range(len(control)):
        control[j] = chosen[j]


@kernel()
def _costate(tables: Tables, x: Array) -> Array:
    cell, costate = new_cell(len(x)), np.empty(len(x))
    gradient_at(tables.frame, tables.values, x, cell, costate)
    for c in range(len(tables.costate)):
        costate[c] = interpolate(tables.frame, tables.costate[c], x, cell)
    return costate


@kernel()
def _maximise(tables: Tables, x: Array, costate: Array) -> tuple[Array, float]:
    """Return the input behind the Hamiltonian's maximum, and that maximum."""
    if len(tables.winners):
        sample, rise = _best_sample(tables, x, costate)
        return tables.winners[sample, 3 * len(x) :], rise
    candidate, velocity = _best_candidate(tables, x, costate)
    return tables.inputs[candidate], _worst_rise(costate, velocity)


@kernel(_nrt=False)
def _worst_rise(costate: Array, velocity: Array) -> float:
    rise = 0.0
    for c in range(len(costate)):
        rise += min(costate[c] * velocity[0, c], costate[c] * velocity[1, c])
    return rise


@kernel()
def _best_candidate(tables: Tables, x: Array, costate: Array) -> tuple[int, Array]:
    """Return the candidate whose worst case raises the value most, and its velocities.

    An input often has no say in that: beside the runway and heading back, the value depends on
    the offset alone. A small weight on the same rise a few cells further along settles such ties
    in favour of the input that will help next.
    """
    n = len(x)
    work = np.empty((5, 2, n))
    here, node, velocity, there, next_node = work[0], work[1], work[2], work[3], work[4]
    seconds = math.inf
    for c in range(n):
        here[0, c] = here[1, c] = x[c]
        seconds = min(seconds, _LOOK_AHEAD_CELLS * tables.frame[c, SPACING] / tables.max_rate[c])
    _nearest_node(tables, here, node)
    best, most = 0, -math.inf
    for k in range(len(tables.inputs)):
        _candidate_velocity(tables, node, k, velocity)
        rise = _worst_rise(costate, velocity)
        for c in range(n):
            there[0, c] = there[1, c] = x[c] + seconds * (velocity[0, c] + velocity[1, c]) / 2
        _nearest_node(tables, there, next_node)
        for c in range(n):
            next_node[1, c] = node[1, c]  # rounding to a node must not favour any candidate
        _candidate_velocity(tables, next_node, k, velocity)
        score = rise + _LOOK_AHEAD_WEIGHT * _worst_rise(costate, velocity)
        if score > most:
            best, most = k, score
    _candidate_velocity(tables, node, best, velocity)
    return best, velocity


@kernel(_nrt=False)
def _best_sample(tables: Tables, x: Array, costate: Array) -> tuple[int, float]:
    """Return the sample that wins the paper's maximum, and that maximum."""
    n, winners, length = len(x), tables.winners, 0.0
    for c in range(n):
        length += costate[c] ** 2
    length = math.sqrt(length)
    best, most = 0, -math.inf
    for row in range(len(winners)):
        rise, squared = 0.0, 0.0
        for axis in range(n):
            away, period = x[axis] - winners[row, axis], tables.frame[axis, PERIOD]
            away = abs(away - period * np.rint(away / period)) if period else abs(away)
            squared += away**2
            rise += costate[axis] * winners[row, n + axis]
            if not tables.ball:
                rise -= abs(costate[axis]) * winners[row, 2 * n + axis]
                for c in range(n):
                    rise -= abs(costate[c]) * tables.gains[c, axis] * away
        if tables.ball:
            rise -= length * (winners[row, 2 * n] + tables.gains[0, 0] * math.sqrt(squared))
        if rise > most:
            best, most = row, rise
    return best, most


@kernel(_nrt=False)
def _nearest_node(tables: Tables, box: Array, node: Array) -> None:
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


@kernel(_nrt=False)
def _candidate_velocity(tables: Tables, node: Array, k: int, velocity: Array) -> None:
    """Write the velocities that candidate k allows in the box that `node` was found for."""
    for c in range(node.shape[1]):
        entry = int(node[0, c]) + tables.columns[c, k]
        velocity[0, c] = tables.velocities[entry, 0] - node[1, c]
        velocity[1, c] = tables.velocities[entry, 1] + node[1, c]
