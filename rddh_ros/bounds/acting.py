"""The velocities that are possible in a box of states, under a box of inputs.

The table holds a few candidate inputs. Any other input is bounded from the candidates on either
side of it by `lipschitz_input`, or without that by `max_rate` alone.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.velocity import HIGH, LOW, Span, VelocityTable, cone_from_centre, outward_rate
from rddh_ros.compiled import helper, inlined, kernel

UNKNOWN = -1  # in place of a candidate


class Acting(NamedTuple):
    """The inputs that may act: those of one box, or of either of two. `choose` fills a slot.

    Attributes:
        slots: (1,) how many boxes there are.
        candidates: (2, 2) per slot, the candidate below the box and the one above it.
        slack: (2, 2, n) how far each rate can be from that candidate's.
        may_rest: (1,) the robot may also be slowing to a halt.
        predicting: (1,) the box must widen no faster than the filter's padding allows for.
        off_grid: (1,) the true state may be off the grid, where the Lipschitz matrix widens bounds.
    """

    slots: Array
    candidates: Array
    slack: Array
    may_rest: Array
    predicting: Array
    off_grid: Array


@kernel()
def new_acting(n: int) -> Acting:
    """Return the first candidate."""
    flags, candidates = np.zeros((3, 1), np.bool_), np.zeros((2, 2), np.int64)
    return Acting(
        np.ones(1, np.int64), candidates, np.zeros((2, 2, n)), flags[0], flags[1], flags[2]
    )


@inlined
def choose_candidate(acting: Acting, candidate: int) -> None:
    """Let one candidate act, and nothing else."""
    acting.slots[0], acting.candidates[0, LOW], acting.candidates[0, HIGH] = 1, candidate, candidate
    for c in range(acting.slack.shape[2]):
        acting.slack[0, LOW, c] = 0.0


@helper
def choose(table: VelocityTable, acting: Acting, slot: int, least: Array, most: Array) -> None:
    """Put the inputs from `least` to `most` in a slot, and make that the last slot."""
    acting.slots[0] = slot + 1
    wrong_side = 1e6 if table.between_inputs else 1.0  # how much farther such a candidate counts
    for side in range(2):
        best, nearest = UNKNOWN, math.inf
        for k in range(len(table.inputs)):
            distance = 0.0
            for j in range(len(least)):
                level = table.inputs[k, j]
                beyond = (level - most[j] if side else least[j] - level) / table.input_widths[j]
                distance += beyond if beyond >= 0 else -beyond * wrong_side
            if distance < nearest:
                best, nearest = k, distance
        acting.candidates[slot, side] = best
        for c in range(acting.slack.shape[2]):
            acting.slack[slot, side, c] = 0.0
        for j in range(len(least) if best != UNKNOWN else 0):
            level = table.inputs[best, j]
            farthest = max(abs(least[j] - level), abs(most[j] - level))
            if not table.between_inputs and farthest > 1e-7 * abs(level):  # as a 32-bit message
                acting.candidates[slot, side] = UNKNOWN
            for c in range(acting.slack.shape[2]):
                acting.slack[slot, side, c] += table.input_lipschitz[c, j] * farthest


@inlined
def rate_under(
    table: VelocityTable, acting: Acting, side: int, state: int, box: Array, span: Span
) -> float:
    """As `outward_rate`, for all that may act."""
    greatest = 0.0 if acting.may_rest[0] else -math.inf
    for slot in range(acting.slots[0]):
        least = math.inf
        for anchor in range(1 + (acting.candidates[slot, LOW] != acting.candidates[slot, HIGH])):
            candidate = acting.candidates[slot, anchor]
            if candidate != UNKNOWN:
                rate = outward_rate(table, candidate, side, state, box, span)
                if acting.predicting[0]:
                    rate = min(rate, cone_from_centre(table, candidate, side, state, box))
                least = min(least, rate + acting.slack[slot, anchor, state])
        greatest = max(greatest, least if least < math.inf else table.max_rate[state])
    for axis in range(box.shape[1] if acting.off_grid[0] else 0):
        end = table.origin[axis] + table.cells[axis] * table.spacing[axis]
        beyond = max(table.origin[axis] - box[LOW, axis], box[HIGH, axis] - end, 0.0)
        greatest += 0.0 if table.periodic[axis] else table.lipschitz[state, axis] * beyond
    return greatest
