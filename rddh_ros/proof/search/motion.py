"""Moves a box of states one step, each face by itself. `checker/flow.py` has the argument.

`rates` is a (2, n) array of how fast each face may move outward.
"""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.boxes.acting import UNKNOWN, Acting, new_acting, rate_under
from rddh_ros.bounds.boxes.velocity import Span, VelocityTable, new_span
from rddh_ros.proof.search.move_cache import (
    NEW_INPUT,
    TIME_STEP,
    MoveCache,
    new_move_cache,
    recall,
    remember,
)
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined
from rddh_ros.support.structs import Struct

STEP_COST = 300  # a step counts as the work of scanning this many cells of a table
_RECALL_COST = 60  # a step that is recalled from the cache counts as this many
_LARGEST_GROWTH = 0.25  # a step's duration times the spectral radius of the Lipschitz matrix


@dataclass(frozen=True, eq=False)
class Dynamics(Struct):
    """The velocity bounds, and the D durations that a step may take."""

    table: VelocityTable
    rounding: Array  # (n,)
    durations: Array  # (D,)
    growth: Array  # (D, n, n) maps the faces' speeds to the most that they change in a step
    roughness: Array  # (D, n) what known rates without a Lipschitz constant add to that change
    varies: Array  # (n,) whether each rate depends on any state
    shifts: Array  # (n,) whether no rate depends on each state
    limits: Array  # (2, n) which no state can pass
    rests: Array  # (K,) whether each candidate input brings the robot to rest; see `Rest`
    rest_reach: Array  # (K, n) the magnitude up to which each state then decays
    rest_travel: Array  # (K, n, n) how far each state moves, per unit of each decaying state


@dataclass(frozen=True, eq=False)
class Motion(Struct):
    """A moving box, and work space. Arrays are (2, n) unless marked."""

    box: Array
    rates: Array
    swept: Array  # encloses the box throughout its latest step
    hull: Array  # encloses the box throughout a prediction of several steps
    way_to_rest: Array  # encloses the box until it rests, once `coasts_to_rest` has returned True
    face: Array  # work space of a step: one face of the box
    scratch: Array  # work space for the callers
    outermost: Array  # how far out each face can get in the step, and how far in
    innermost: Array
    change: Array  # (n,) the most that a rate changes in the step
    inputs: Array  # (2, m) work space for the callers
    acting: Acting
    span: Span
    cache: MoveCache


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


def new_motion(n: int, m: int, cache_size: int = 0) -> Motion:
    """Return a box at the origin, for n states and m inputs."""
    box, rates, swept, hull, way_to_rest, face, scratch, outermost, innermost = np.zeros((9, 2, n))
    return Motion(
        box=box,
        rates=rates,
        swept=swept,
        hull=hull,
        way_to_rest=way_to_rest,
        face=face,
        scratch=scratch,
        outermost=outermost,
        innermost=innermost,
        change=np.zeros(n),
        inputs=np.zeros((2, m)),
        acting=new_acting(n, m),
        span=new_span(n),
        cache=new_move_cache(n, cache_size),
    )


@helper
def set_input(dynamics: Dynamics, motion: Motion) -> None:
    """Bound the rates of the faces, as they stand, after `motion.acting` has changed.

    `motion.acting` has one or two *slots*, each a box of inputs that may act. The cache tells moves
    apart only by the first slot's candidate and the number of slots. So while moves are cached, the
    first slot must hold one candidate, and any second slot must not change.
    """
    cache, acting = motion.cache, motion.acting
    move = float(NEW_INPUT), float(acting.candidates[0, LOW]), float(acting.slots[0])
    if recall(cache, move, motion.box, motion.swept, motion.rates):
        return
    for side in range(2):
        for c in range(motion.box.shape[1]):
            motion.box[side, c] = _within_limits(dynamics, c, motion.box[side, c])
            motion.outermost[side, c] = motion.innermost[side, c] = motion.box[side, c]
    _bound_faces(dynamics, motion, False)
    remember(cache, move, motion.box, motion.swept, motion.rates, False)


@helper
def step(dynamics: Dynamics, motion: Motion, duration: int, seconds: float) -> bool:
    """Move for some seconds, no more than `durations[duration]`, under the input that was last set.

    Return True if no face can move outward.
    """
    box, rates, n = motion.box, motion.rates, motion.box.shape[1]
    move = float(TIME_STEP), float(duration), seconds
    if recall(motion.cache, move, box, motion.swept, rates):
        motion.span.scanned[0] += _RECALL_COST
        return motion.cache.holds[motion.cache.here[0]]
    motion.span.scanned[0] += STEP_COST
    for c in range(n):
        change = dynamics.roughness[duration, c]
        for j in range(n):
            speed = max(abs(rates[LOW, j]), abs(rates[HIGH, j]))
            change += dynamics.growth[duration, c, j] * speed
        motion.change[c] = change
        for side in range(2):
            outward = (2 * side - 1) * seconds
            motion.outermost[side, c] = box[side, c] + outward * max(rates[side, c] + change, 0.0)
            motion.innermost[side, c] = box[side, c] + outward * min(rates[side, c] - change, 0.0)
    _bound_faces(dynamics, motion, True)
    holds = True
    for c in range(n):
        for side in range(2):
            rate, before = rates[side, c], box[side, c]
            holds &= rate <= 0 or before == dynamics.limits[side, c]
            if rate:
                travel = (2 * side - 1) * (seconds * rate + dynamics.rounding[c])
                box[side, c] = _within_limits(dynamics, c, before + travel)
            motion.swept[side, c] = box[side, c] if (box[side, c] > before) == side else before
    remember(motion.cache, move, box, motion.swept, rates, holds)
    return holds


@inlined
def _within_limits(dynamics: Dynamics, state: int, position: float) -> float:
    low, high = dynamics.limits[LOW, state], dynamics.limits[HIGH, state]
    if position < low:
        return low
    return high if position > high else position  # NaN stays


@inlined
def _rounded(dynamics: Dynamics, state: int, position: float, direction: int) -> float:
    """Move a face by one rounding. A face at a limit stays exactly there, so it can rest."""
    if dynamics.limits[LOW, state] < position < dynamics.limits[HIGH, state]:
        position += direction * dynamics.rounding[state]
    return _within_limits(dynamics, state, position)


@helper
def coasts_to_rest(dynamics: Dynamics, motion: Motion) -> bool:
    """Whether the one input that acts brings the box to rest. If so, fill in `way_to_rest`."""
    acting, box, way = motion.acting, motion.box, motion.way_to_rest
    candidate, n = acting.candidates[0, LOW], box.shape[1]
    if acting.slots[0] > 1 or candidate == UNKNOWN or not dynamics.rests[candidate]:
        return False
    for j in range(acting.inputs.shape[2]):
        level = dynamics.table.inputs[candidate, j]
        if not acting.inputs[0, LOW, j] == level == acting.inputs[0, HIGH, j]:
            return False
    for c in range(n):
        reach, travel = dynamics.rest_reach[candidate, c], 0.0
        if not max(-box[LOW, c], box[HIGH, c]) <= reach:
            return False
        for s in range(n):
            travel += dynamics.rest_travel[candidate, c, s] * max(-box[LOW, s], box[HIGH, s])
        travel += dynamics.rounding[c] if travel else 0.0
        way[LOW, c], way[HIGH, c] = box[LOW, c] - travel, box[HIGH, c] + travel
        if reach < math.inf:
            way[LOW, c], way[HIGH, c] = min(box[LOW, c], 0.0), max(box[HIGH, c], 0.0)
    return True


@helper
def _bound_faces(dynamics: Dynamics, motion: Motion, within_change: bool) -> None:
    """Write the outward rate of each face, bounded anywhere from `innermost` to `outermost`.

    With `within_change`, each rate stays within `motion.change` of its previous value.
    """
    face, outermost = motion.face, motion.outermost
    n = face.shape[1]
    for c in range(n):
        for side in range(2):
            face[side, c] = _rounded(dynamics, c, outermost[side, c], 2 * side - 1)
    for c in range(n):
        if within_change and not dynamics.varies[c]:
            continue  # this rate depends on no state, so its bound still holds
        for side in range(2):
            edge = face[1 - side, c]
            face[1 - side, c] = _rounded(dynamics, c, motion.innermost[side, c], 1 - 2 * side)
            rate = rate_under(dynamics.table, motion.acting, side, c, face, motion.span)
            face[1 - side, c] = edge
            if within_change:
                before, change = motion.rates[side, c], motion.change[c]
                rate = min(max(rate, before - change), before + change)
            motion.rates[side, c] = rate


@inlined
def fitting_duration(
    dynamics: Dynamics, motion: Motion, stride: Array, share: float, previous: int
) -> int:
    """Return the longest duration in which no face moves beyond `stride`, or a `share` of the box.

    The result is an index into the rising `dynamics.durations`. The search starts at `previous`.
    """
    box, rates, n = motion.box, motion.rates, motion.box.shape[1]
    longest = math.inf
    for c in range(n):
        room = max(stride[c], share * (box[HIGH, c] - box[LOW, c]))
        longest = min(longest, room / max(abs(rates[LOW, c]), abs(rates[HIGH, c])))
    duration = previous
    while duration + 1 < len(dynamics.durations) and dynamics.durations[duration + 1] <= longest:
        duration += 1
    while duration and dynamics.durations[duration] > longest:
        duration -= 1
    return duration
