"""The velocities that are possible in a box of states, under a box of inputs.

The table holds a few candidate inputs. Any other input is bounded from the candidates on either
side of it by `lipschitz_input`, or without that by `max_rate` alone. The known rates and `within`
need no table: they are evaluated on the box itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.boxes.program import run
from rddh_ros.bounds.boxes.velocity import Span, VelocityTable, cone_from_centre, outward_rate
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined
from rddh_ros.support.structs import Struct

UNKNOWN = -1  # stands for a candidate where none bounds the acting input
_EVALUATION_COST = 40  # evaluating a known rate takes as long as scanning this many cells


@dataclass(frozen=True, eq=False)
class Acting(Struct):
    """The inputs that may act: the union of one or two boxes of inputs, each stored in a slot.

    Attributes:
        slots: (1,) how many slots are in use. `choose` fills one.
        inputs: (2, 2, m) per slot, the least and the greatest input.
        candidates: (2, 2) per slot, the candidate below the box and the one above it.
        slack: (2, 2, n) how far each rate can be from its value under that candidate.
        may_rest: (1,) the robot may also be slowing to a halt, so a rate of 0 is possible.
        predicting: (1,) also apply `cone_from_centre`, so that the box widens no faster than the
            filter's padding allows for.
        off_grid: (1,) the true state may be off the grid, where the Lipschitz matrix widens bounds.
    """

    slots: Array
    inputs: Array
    candidates: Array
    slack: Array
    may_rest: Array
    predicting: Array
    off_grid: Array


def new_acting(n: int, m: int) -> Acting:
    """Return one slot, in which the first candidate acts, for n states and m inputs."""
    return Acting(
        slots=np.ones(1, np.int64),
        inputs=np.zeros((2, 2, m)),
        candidates=np.zeros((2, 2), np.int64),
        slack=np.zeros((2, 2, n)),
        may_rest=np.zeros(1, np.bool_),
        predicting=np.zeros(1, np.bool_),
        off_grid=np.zeros(1, np.bool_),
    )


@inlined
def choose_candidate(table: VelocityTable, acting: Acting, candidate: int) -> None:
    """Let one candidate act, and nothing else."""
    acting.slots[0], acting.candidates[0, LOW], acting.candidates[0, HIGH] = 1, candidate, candidate
    for c in range(acting.slack.shape[2]):
        acting.slack[0, LOW, c] = 0.0
    for j in range(acting.inputs.shape[2]):
        acting.inputs[0, LOW, j] = acting.inputs[0, HIGH, j] = table.inputs[candidate, j]


@inlined
def choose_anything(acting: Acting) -> None:
    """Let any input act, in its range or not."""
    acting.slots[0], acting.candidates[0, LOW], acting.candidates[0, HIGH] = 1, UNKNOWN, UNKNOWN
    for j in range(acting.inputs.shape[2]):
        acting.inputs[0, LOW, j], acting.inputs[0, HIGH, j] = -math.inf, math.inf


@helper
def choose(table: VelocityTable, acting: Acting, slot: int, least: Array, most: Array) -> None:
    """Put the inputs from `least` to `most` in a slot, and make that the last slot."""
    acting.slots[0] = slot + 1
    for j in range(len(least)):
        acting.inputs[slot, LOW, j], acting.inputs[slot, HIGH, j] = least[j], most[j]
    # Distance counts this many times over for a candidate that is not on the wanted side.
    wrong_side = 1e6 if table.between_inputs else 1.0
    for side in range(2):
        best, nearest = UNKNOWN, math.inf
        for k in range(len(table.inputs)):
            distance = 0.0
            for j in range(len(least)):
                value = table.inputs[k, j]
                beyond = (value - most[j] if side else least[j] - value) / table.input_widths[j]
                distance += beyond if beyond >= 0 else -beyond * wrong_side
            if distance < nearest:
                best, nearest = k, distance
        acting.candidates[slot, side] = best
        for c in range(acting.slack.shape[2]):
            acting.slack[slot, side, c] = 0.0
        if best == UNKNOWN:
            continue
        for j in range(len(least)):
            value = table.inputs[best, j]
            farthest = max(abs(least[j] - value), abs(most[j] - value))
            if not table.between_inputs and farthest > 1e-7 * abs(value):  # beyond 32-bit rounding
                acting.candidates[slot, side] = UNKNOWN
            for c in range(acting.slack.shape[2]):
                acting.slack[slot, side, c] += table.input_lipschitz[c, j] * farthest


@helper
def rate_under(
    table: VelocityTable, acting: Acting, side: int, state: int, box: Array, span: Span
) -> float:
    """Bound one state's outward rate (see `velocity`) over a box, under any input that may act."""
    greatest = 0.0 if acting.may_rest[0] else -math.inf
    for slot in range(acting.slots[0]):
        rate = math.inf
        if table.learned[state]:
            rate = _remainder(table, acting, slot, side, state, box, span)
        if table.program.first_line[state] < table.program.first_line[state + 1]:
            rate = _add_known(table, acting, slot, side, state, box, span, rate)
        greatest = max(greatest, rate if rate < math.inf else table.max_rate[state])
    return greatest


@inlined
def _remainder(
    table: VelocityTable, acting: Acting, slot: int, side: int, state: int, box: Array, span: Span
) -> float:
    """Bound the outward remainder from the table, or return infinity."""
    least = math.inf
    for anchor in range(1 + (acting.candidates[slot, LOW] != acting.candidates[slot, HIGH])):
        candidate = acting.candidates[slot, anchor]
        if candidate != UNKNOWN:
            rate = outward_rate(table, candidate, side, state, box, span)
            if acting.predicting[0]:
                rate = min(rate, cone_from_centre(table, candidate, side, state, box))
            least = min(least, rate + acting.slack[slot, anchor, state])
    if acting.off_grid[0]:
        for axis in range(box.shape[1]):
            low, high = table.grid.lower[axis], table.grid.upper[axis]
            beyond = max(low - box[LOW, axis], box[HIGH, axis] - high, 0.0)
            least += 0.0 if table.grid.period[axis] else table.lipschitz[state, axis] * beyond
    return least


@inlined
def _add_known(
    table: VelocityTable,
    acting: Acting,
    slot: int,
    side: int,
    state: int,
    box: Array,
    span: Span,
    remainder: float,
) -> float:
    """Return the outward known rate, plus the lesser of a bound on the remainder and `within`."""
    n, registers, program = box.shape[1], span.registers, table.program
    for end in range(2):
        for axis in range(n):
            registers[axis, end] = box[end, axis]
            if not (table.grid.period[axis] or acting.off_grid[0]):
                low, high = table.grid.lower[axis], table.grid.upper[axis]
                registers[axis, end] = min(max(box[end, axis], low), high)
        for j in range(acting.inputs.shape[2]):
            registers[n + j, end] = acting.inputs[slot, end, j]
    span.scanned[0] += _EVALUATION_COST
    run(program, state, registers)
    remainder = min(remainder, max(registers[program.within[state], HIGH], 0.0))
    return (2 * side - 1) * registers[program.rate[state], side] + remainder
