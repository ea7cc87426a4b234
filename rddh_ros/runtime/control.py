"""The gradient-based safe control: the input behind the maximum in the Hamiltonian."""

import math

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.compiled import kernel
from rddh_ros.reachability.interpolation import (
    PERIOD,
    SPACING,
    gradient_at,
    interpolate,
    new_cell,
    overshoot,
)
from rddh_ros.runtime.prediction import candidate_velocity, nearest_node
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
    n, chosen = len(x), tables.inputs[0]
    if overshoot(tables.frame, x) < math.inf:
        cell, costate = new_cell(n), np.empty(n)
        gradient_at(tables.frame, tables.values, x, cell, costate)
        for c in range(len(tables.costate)):
            costate[c] = interpolate(tables.frame, tables.costate[c], x, cell)
        if len(tables.winners):
            chosen = tables.winners[_best_sample(tables, x, costate), 3 * n :]
        else:
            chosen = tables.inputs[_best_candidate(tables, x, costate)]
    for j in range(len(control)):
        control[j] = chosen[j]


@kernel(_nrt=False)
def _worst_rise(costate: Array, velocity: Array) -> float:
    rise = 0.0
    for c in range(len(costate)):
        rise += min(costate[c] * velocity[0, c], costate[c] * velocity[1, c])
    return rise


@kernel()
def _best_candidate(tables: Tables, x: Array, costate: Array) -> int:
    """Return the candidate whose worst case raises the value most.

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
    nearest_node(tables, here, node)
    best, most = 0, -math.inf
    for k in range(len(tables.inputs)):
        candidate_velocity(tables, node, k, velocity)
        rise = _worst_rise(costate, velocity)
        for c in range(n):
            there[0, c] = there[1, c] = x[c] + seconds * (velocity[0, c] + velocity[1, c]) / 2
        nearest_node(tables, there, next_node)
        for c in range(n):
            next_node[1, c] = node[1, c]  # rounding to a node must not favour any candidate
        candidate_velocity(tables, next_node, k, velocity)
        rise += _LOOK_AHEAD_WEIGHT * _worst_rise(costate, velocity)
        if rise > most:
            best, most = k, rise
    return best


@kernel(_nrt=False)
def _best_sample(tables: Tables, x: Array, costate: Array) -> int:
    """Return the sample that wins the paper's maximum."""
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
    return best
