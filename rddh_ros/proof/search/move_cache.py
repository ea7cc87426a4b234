"""Remembers how a box has moved, so that boxes that differ only by a shift are moved once.

No rate of a cart depends on where it is. So from all cells with one heading and one speed, the same
moves displace each face alike. The trail is a tree of the moves that were made from such cells.
Shifting costs a rounding error that is far smaller than the allowance of each step.
"""

from dataclasses import dataclass

import numpy as np

from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import inlined
from rddh_ros.support.structs import Struct

_NONE = -1


@dataclass(frozen=True, eq=False)
class Trail(Struct):
    """A tree of up to N moves of a (2, n) box. Entry 0 is its root.

    Attributes:
        here: (1,) the entry of the latest move, or -1 while moves are not being remembered.
        used: (1,) how many entries there are.
        start: (2, n) the box before the first move.
        first_child, next_sibling: (N,) entries, or -1.
        kind, amount: (N,) two numbers that tell apart the moves that can follow one entry.
        box, swept: (N, 2, n) after the move, less the start along the states that shift.
        rates: (N, 2, n) and holds: (N,) as `motion.step` leaves and returns them.
    """

    here: Array
    used: Array
    start: Array
    shifts: Array  # (n,) whether no rate depends on each state
    first_child: Array
    next_sibling: Array
    kind: Array
    amount: Array
    box: Array
    swept: Array
    rates: Array
    holds: Array


def new_trail(n: int, size: int) -> Trail:
    """Return room for some moves. Nothing is remembered until `begin`."""
    return Trail(
        here=np.full(1, _NONE),
        used=np.zeros(1, np.int64),
        start=np.zeros((2, n)),
        shifts=np.zeros(n, bool),
        first_child=np.empty(size + 1, np.int64),  # the root is always there
        next_sibling=np.empty(size, np.int64),
        kind=np.empty(size, np.int64),
        amount=np.empty(size),
        box=np.empty((size, 2, n)),
        swept=np.empty((size, 2, n)),
        rates=np.empty((size, 2, n)),
        holds=np.empty(size, bool),
    )


@inlined
def begin(trail: Trail, shifts: Array, box: Array) -> None:
    """Go back to the root. Forget all moves, unless the box is a shift of the one before."""
    trail.here[0] = _NONE
    for c in range(len(shifts)):
        trail.shifts[c] = shifts[c]
        if shifts[c]:
            trail.here[0] = 0
        elif trail.start[LOW, c] != box[LOW, c] or trail.start[HIGH, c] != box[HIGH, c]:
            trail.used[0] = 0
        trail.start[LOW, c], trail.start[HIGH, c] = box[LOW, c], box[HIGH, c]
    if not trail.used[0]:
        trail.used[0], trail.first_child[0] = 1, _NONE


@inlined
def leave(trail: Trail) -> None:
    """Stop remembering, since the box has changed by something else than a move."""
    trail.here[0] = _NONE


@inlined
def recall(trail: Trail, kind: int, amount: float, box: Array, swept: Array, rates: Array) -> bool:
    """If this move was made before, write its result and return True."""
    if trail.here[0] == _NONE:
        return False
    entry = trail.first_child[trail.here[0]]
    while entry != _NONE and not (trail.kind[entry] == kind and trail.amount[entry] == amount):
        entry = trail.next_sibling[entry]
    if entry == _NONE:
        return False
    trail.here[0] = entry
    for side in range(2):
        for c in range(box.shape[1]):
            origin = trail.start[side, c] if trail.shifts[c] else 0.0
            box[side, c] = origin + trail.box[entry, side, c]
            swept[side, c] = origin + trail.swept[entry, side, c]
            rates[side, c] = trail.rates[entry, side, c]
    return True


@inlined
def remember(
    trail: Trail, kind: int, amount: float, box: Array, swept: Array, rates: Array, holds: bool
) -> None:
    """Note the result of a move that `recall` did not know, if there is room."""
    parent, entry = trail.here[0], trail.used[0]
    if parent == _NONE or entry >= len(trail.kind):
        trail.here[0] = _NONE
        return
    trail.here[0], trail.used[0] = entry, entry + 1
    trail.first_child[entry], trail.next_sibling[entry] = _NONE, trail.first_child[parent]
    trail.first_child[parent] = entry
    trail.kind[entry], trail.amount[entry], trail.holds[entry] = kind, amount, holds
    for side in range(2):
        for c in range(box.shape[1]):
            origin = trail.start[side, c] if trail.shifts[c] else 0.0
            trail.box[entry, side, c] = box[side, c] - origin
            trail.swept[entry, side, c] = swept[side, c] - origin
            trail.rates[entry, side, c] = rates[side, c]
