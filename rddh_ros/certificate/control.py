"""The gradient-based safe control: the input behind the maximum in the Hamiltonian."""

import math

import numpy as np

from rddh_ros.certificate.tables import CertificateTables
from rddh_ros.reachability.indexing import nearest_node
from rddh_ros.reachability.interpolation import gradient_at, interpolate, new_cell, overshoot
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import allocating, helper, kernel

_LOOK_AHEAD_CELLS = 5
_LOOK_AHEAD_WEIGHT = 0.01


@kernel()
def safe_controls(tables: CertificateTables, states: Array) -> Array:
    """Return (N, m) safe controls at (N, n) states; the gentlest input if one is not finite."""
    controls = np.empty((len(states), tables.inputs.shape[1]))
    for row in range(len(states)):
        safe_control(tables, states[row], controls[row])
    return controls


@allocating
def safe_control(tables: CertificateTables, x: Array, control: Array) -> None:
    """Write the (m,) safe control at one state."""
    inputs, best = tables.inputs, 0
    if overshoot(tables.grid, x) < math.inf:
        cell, costate = new_cell(len(x)), np.empty(len(x))
        gradient_at(tables.grid, tables.values, x, cell, costate)
        for c in range(len(tables.costate)):
            costate[c] = interpolate(tables.grid, tables.costate[c], x, cell)
        if len(tables.sample_inputs):
            inputs, best = tables.sample_inputs, _best_sample(tables, x, costate)
        else:
            best = _best_candidate(tables, x, costate)
    for j in range(len(control)):
        control[j] = inputs[best, j]


@allocating
def _best_candidate(tables: CertificateTables, x: Array, costate: Array) -> int:
    """Return the candidate whose worst case raises the value most.

    An input often has no say in that: beside the runway and heading back, the value depends on
    the offset alone. A small weight on the same rise a few cells further along settles such ties
    in favour of the input that will help next.
    """
    n, seconds = len(x), math.inf
    here = np.empty(n, np.int64)
    there = np.empty(n, np.int64)
    ahead = np.empty(n)
    for c in range(n):
        seconds = min(seconds, _LOOK_AHEAD_CELLS * tables.grid.spacing[c] / tables.max_rate[c])
    _offsets_near(tables, x, here)
    best, most = 0, -math.inf
    for k in range(len(tables.inputs)):
        for c in range(n):
            entry = here[c] + tables.columns[c, k]
            ahead[c] = x[c] + seconds * (tables.lower[entry] + float(tables.upper[entry])) / 2
        _offsets_near(tables, ahead, there)
        score = _worst_rise(tables, here, k, costate)
        score += _LOOK_AHEAD_WEIGHT * _worst_rise(tables, there, k, costate)
        if score > most:
            best, most = k, score
    return best


@helper
def _offsets_near(tables: CertificateTables, x: Array, offsets: Array) -> None:
    """Write (n,) the offset, in each component's table, of the node nearest a state."""
    grid = tables.velocity_grid
    for c in range(len(x)):
        offsets[c] = 0
    for axis in range(len(x)):
        index = nearest_node(grid, axis, x[axis])
        for c in range(len(x)):
            offsets[c] += index * tables.strides[c, axis]


@helper
def _worst_rise(tables: CertificateTables, offsets: Array, candidate: int, costate: Array) -> float:
    """Return the least of costate times velocity, over one candidate's box at one node."""
    rise = 0.0
    for c in range(len(costate)):
        entry = offsets[c] + tables.columns[c, candidate]
        rise += min(costate[c] * tables.lower[entry], costate[c] * tables.upper[entry])
    return rise


@helper
def _best_sample(tables: CertificateTables, x: Array, costate: Array) -> int:
    """Return the sample that wins the maximum in equation (40) of arXiv 2606.17292."""
    n, length = len(x), 0.0
    for c in range(n):
        length += costate[c] ** 2
    length = math.sqrt(length)
    best, most = 0, -math.inf
    for row in range(len(tables.sample_inputs)):
        rise, squared = 0.0, 0.0
        for axis in range(n):
            away, period = x[axis] - tables.sample_position[row, axis], tables.grid.period[axis]
            away = abs(away - period * np.rint(away / period)) if period else abs(away)
            squared += away**2
            rise += costate[axis] * tables.sample_velocity[row, axis]
            if not tables.ball:
                rise -= abs(costate[axis]) * tables.sample_slack[row, axis]
                for c in range(n):
                    rise -= abs(costate[c]) * tables.lipschitz[c, axis] * away
        if tables.ball:
            radius = tables.sample_slack[row, 0] + tables.lipschitz[0, 0] * math.sqrt(squared)
            rise -= length * radius
        if rise > most:
            best, most = row, rise
    return best
