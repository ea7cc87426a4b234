"""The filter's kernels for the states that a command will meet, and for where it leads."""

import math

import numpy as np

from rddh_ros.bounds.acting import choose
from rddh_ros.certificate.control import safe_control
from rddh_ros.certificate.tables import CertificateTables
from rddh_ros.proof.geometry import Regions, is_allowed
from rddh_ros.proof.motion import Dynamics, Motion
from rddh_ros.runtime.lowest_value import lowest_value
from rddh_ros.runtime.prediction import (
    SENT,
    Commands,
    copy_box,
    enclose,
    move_for,
    predict,
)
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import kernel

_LEAST_STEPS = 3  # so that an input shows in the states that it moves only through others


@kernel()
def look_ahead(
    dynamics: Dynamics,
    regions: Regions,
    tables: CertificateTables,
    motion: Motion,
    commands: Commands,
    measured: float,
    acts: float,
    length: float,
    estimate: Array,
) -> tuple[Array, Array, Array, float, bool, bool]:
    """Move the box round an estimate on to the time at which a new command can first act.

    Returns:
        That box; the (2, m) commands that may still act then; the safe control at the box's worst
        state; the lowest value, at either time; whether all commands in flight are simply known;
        and whether the box stays inside the constraint on the way.
    """
    n, m = estimate.shape[1], commands.inputs.shape[2]
    worst, control = np.zeros(n), np.empty(m)
    value = lowest_value(tables, estimate, worst)
    copy_box(estimate, motion.box)
    copy_box(estimate, motion.hull)
    plain = predict(dynamics, commands, motion, measured, acts, length)
    if acts > measured:
        value = min(value, lowest_value(tables, motion.box, worst))
    safe_control(tables, worst, control)
    first = last = len(commands.times) - 1
    while commands.times[first] + commands.latest > acts:
        first -= 1
    known = enclose(commands, first, last, motion.inputs) == SENT
    plain &= known or commands.earliest == commands.latest
    allowed = is_allowed(regions, motion.hull, motion.span)
    return motion.box.copy(), motion.inputs.copy(), control, value, plain, allowed


@kernel()
def values_after(
    dynamics: Dynamics,
    tables: CertificateTables,
    motion: Motion,
    box: Array,
    inputs: Array,
    seconds: float,
    length: float,
) -> tuple[Array, Array]:
    """Hold each of (K, m) inputs for some seconds.

    Returns:
        (K,) the lowest value that the box can then have, and (K,) whether it holds itself.
    """
    n = box.shape[1]
    worst = np.empty(n)
    values, holds = np.empty(len(inputs)), np.empty(len(inputs), np.bool_)
    for k in range(len(inputs)):
        choose(dynamics.table, motion.acting, 0, inputs[k], inputs[k])
        copy_box(box, motion.box)
        move_for(dynamics, motion, seconds, min(length, seconds / _LEAST_STEPS))
        values[k] = lowest_value(tables, motion.box, worst)
        holds[k] = math.isfinite(motion.box[LOW, 0])
        for c in range(n):
            holds[k] &= motion.box[LOW, c] >= box[LOW, c] and motion.box[HIGH, c] <= box[HIGH, c]
    return values, holds
