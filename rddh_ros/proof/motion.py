"""Moves a box of states one step, each face by itself. `check_motion` has the argument in full.

`rates` is a (2, n) array of how fast each face may move outward.
"""

from typing import NamedTuple

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.velocity import HIGH, LOW, Span, VelocityTable, new_span, outward_rate
from rddh_ros.compiled import inlined, kernel

_LARGEST_GROWTH = 0.25  # a step's duration times the spectral radius of the Lipschitz matrix


class Dynamics(NamedTuple):
    """The velocity bounds, and the D durations that a step may take."""

    table: VelocityTable
    rounding: Array  # (n,)
    durations: Array  # (D,)
    growth: Array  # (D, n, n) maps the faces' speeds to the most that they change in a step


class Motion(NamedTuple):
    """A moving box, and work space. All but the last two are (2, n) arrays."""

    box: Array
    rates: Array
    swept: Array  # holds the box throughout its latest step
    face: Array
    outermost: Array  # how far out each face can get in the step, and how far in
    innermost: Array
    change: Array  # (n,) the most that a rate changes in the step
    span: Span


def longest_step(lipschitz: Array) -> float:
    """Return the longest duration for which the Lipschitz growth is small."""
    radius = np.abs(np.linalg.eigvals(lipschitz)).max()
    return _LARGEST_GROWTH / radius if radius > 0 else np.inf


def growth_of(lipschitz: Array, durations: Array) -> Array:
    """Return (D, n, n) the sum of (h L)^k over k from 1, for each duration h."""
    step = durations[:, None, None] * lipschitz
    growth = np.zeros_like(step)
    for _ in range(60):
        growth = step + step @ growth
    return growth * (1 + 1e-9)


@kernel()
def new_motion(n: int) -> Motion:
    """Return a box at the origin."""
    boxes = np.zeros((6, 2, n))
    box, rates, swept, face, outermost, innermost = boxes
    return Motion(box, rates, swept, face, outermost, innermost, np.zeros(n), new_span(n))


@inlined
def set_input(dynamics: Dynamics, motion: Motion, candidate: int) -> None:
    """Bound the rates of the faces, as they stand, under a new input."""
    for side in range(2):
        for c in range(motion.box.shape[1]):
            motion.outermost[side, c] = motion.innermost[side, c] = motion.box[side, c]
    _bound_faces(dynamics, motion, candidate, False)


@inlined
def step(dynamics: Dynamics, motion: Motion, candidate: int, duration: int) -> bool:
    """Take a step under the input that was last set. Return True if no face can move outward."""
    box, rates, n = motion.box, motion.rates, motion.box.shape[1]
    seconds = dynamics.durations[duration]
    for c in range(n):
        change = 0.0
        for j in range(n):
            speed = max(abs(rates[LOW, j]), abs(rates[HIGH, j]))
            change += dynamics.growth[duration, c, j] * speed
        motion.change[c] = change
        for side in range(2):
            outward = (2 * side - 1) * seconds
            motion.outermost[side, c] = box[side, c] + outward * max(rates[side, c] + change, 0.0)
            motion.innermost[side, c] = box[side, c] + outward * min(rates[side, c] - change, 0.0)
    _bound_faces(dynamics, motion, candidate, True)
    holds = True
    for c in range(n):
        for side in range(2):
            rate, before = rates[side, c], box[side, c]
            holds &= rate <= 0
            if rate:
                box[side, c] += (2 * side - 1) * (seconds * rate + dynamics.rounding[c])
            motion.swept[side, c] = box[side, c] if (box[side, c] > before) == side else before
    return holds


@inlined
def _bound_faces(dynamics: Dynamics, motion: Motion, candidate: int, within_change: bool) -> None:
    face, outermost, rounding = motion.face, motion.outermost, dynamics.rounding
    n = face.shape[1]
    for c in range(n):
        face[LOW, c], face[HIGH, c] = (
            outermost[LOW, c] - rounding[c],
            outermost[HIGH, c] + rounding[c],
        )
    for c in range(n):
        if within_change and not dynamics.table.axis_count[c]:
            continue  # the same everywhere
        for side in range(2):
            edge = face[1 - side, c]
            face[1 - side, c] = motion.innermost[side, c] - (2 * side - 1) * rounding[c]
            rate = outward_rate(dynamics.table, candidate, side, c, face, motion.span)
            face[1 - side, c] = edge
            if within_change:
                before, change = motion.rates[side, c], motion.change[c]
                rate = min(max(rate, before - change), before + change)
            motion.rates[side, c] = rate
