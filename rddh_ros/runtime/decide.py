"""The filter's compiled core: check the nominal input, or find the nearest that passes."""

import math

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.compiled import kernel
from rddh_ros.reachability.interpolation import LOWER, PERIOD, UPPER, overshoot
from rddh_ros.runtime.control import safe_control, steer
from rddh_ros.runtime.prediction import (
    any_velocity,
    box_round,
    candidate_velocity,
    input_velocity,
    lowest_value,
    move,
    nearest_node,
)
from rddh_ros.runtime.tables import LEAST, MOST, Tables

PASSED, CLAMPED, CORRECTED, STEERED, BAD_STATE, OFF_GRID, BAD_NOMINAL = range(7)
_HALVINGS = 5


@kernel()
def decide(
    tables: Tables,
    x: Array,
    noise: Array,
    nominal: Array,
    latency: float,
    period: float,
    caution: float,
    result: Array,
) -> tuple[int, float]:
    """Return an outcome and the lowest value that the noise allows.

    The rows of (2, m) `result` receive the command, unless the outcome is a fault, and the safe
    control. For `latency` seconds earlier commands still act, so any input is assumed; then the
    command acts for `period`. A `caution` above 1 stretches the noise and the period.
    """
    command, safe, worst = result[0], result[1], x.copy()
    value = lowest_value(tables, box_round(x, noise, 1.0), -math.inf, worst)
    unusable = overshoot(tables.frame, x) == math.inf or not latency < math.inf
    if unusable or _is_off_grid(tables.frame, x, noise):
        safe_control(tables, x, safe)
        return (BAD_STATE, -2 * tables.depth) if unusable else (OFF_GRID, value)

    box = box_round(x, noise, caution)
    node, velocity = np.empty_like(box), np.empty_like(box)
    nearest_node(tables, box, node)
    any_velocity(tables, node, velocity)
    start, swept = move(tables, box, velocity, latency)
    room = lowest_value(tables, swept, -math.inf, worst)
    steer(tables, worst, move(tables, box, velocity, latency + caution * period)[1], safe)

    outcome = PASSED
    for j in range(len(nominal)):
        if not math.isfinite(nominal[j]):
            return BAD_NOMINAL, value
        command[j] = min(max(nominal[j], tables.input_facts[LEAST, j]), tables.input_facts[MOST, j])
        # A limit that a 32-bit message has rounded outward is not worth a flag.
        outcome = CLAMPED if abs(command[j] - nominal[j]) > 1e-7 * abs(nominal[j]) else outcome
    if room >= 0:
        nearest_node(tables, start, node)
        input_velocity(tables, node, command, command, velocity)
        if _stays_safe(tables, start, velocity, caution * period, worst):
            return outcome, value
        if _correct(tables, start, node, caution * period, worst, command):
            return CORRECTED, value
    for j in range(len(command)):
        command[j] = safe[j]
    return STEERED, value


@kernel(_nrt=False)
def _is_off_grid(frame: Array, x: Array, noise: Array) -> bool:
    """Noise alone can put the estimate of a safe state off the grid. That calls for steering."""
    for axis in range(len(x)):
        beyond = max(frame[axis, LOWER] - x[axis], x[axis] - frame[axis, UPPER])
        if beyond > noise[axis] and not frame[axis, PERIOD]:
            return True
    return False


@kernel()
def _stays_safe(tables: Tables, box: Array, velocity: Array, seconds: float, worst: Array) -> bool:
    _, swept = move(tables, box, velocity, seconds)
    return lowest_value(tables, swept, 0.0, worst) >= 0


@kernel()
def _correct(
    tables: Tables, box: Array, node: Array, seconds: float, worst: Array, command: Array
) -> bool:
    """Replace `command` by the nearest input that stays safe, if there is one.

    Distance is measured in shares of each input's range. From the best candidate, halving back to
    the nominal input then gives up no more than is needed.
    """
    count, m = tables.inputs.shape
    distance, velocity, nominal = np.zeros(count), np.empty_like(box), command.copy()
    for k in range(count):
        for j in range(m):
            width = tables.input_facts[MOST, j] - tables.input_facts[LEAST, j]
            distance[k] += ((tables.inputs[k, j] - nominal[j]) / width) ** 2
    found, least = -1, math.inf
    for k in range(count):
        if distance[k] < least:
            candidate_velocity(tables, node, k, velocity)
            if _stays_safe(tables, box, velocity, seconds, worst):
                found, least = k, distance[k]
    if found < 0:
        return False
    trial = np.empty(m)
    for j in range(m):
        command[j] = tables.inputs[found, j]
    for _ in range(_HALVINGS if tables.between_inputs else 0):
        for j in range(m):
            trial[j] = (command[j] + nominal[j]) / 2
        input_velocity(tables, node, trial, trial, velocity)
        bound = command if _stays_safe(tables, box, velocity, seconds, worst) else nominal
        for j in range(m):
            bound[j] = trial[j]
    return True
