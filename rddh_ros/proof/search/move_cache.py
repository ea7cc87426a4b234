"""Remembers how a box has moved, so that boxes that differ only by a shift are moved once.

No rate of a cart depends on where it is. So from all cells with one heading and one speed, the same
moves displace each face alike. The cache is a tree of the moves that were made from such cells.
Shifting costs a rounding error that is far smaller than the allowance of each step.
"""

from dataclasses import dataclass

import numpy as np

from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import inlined
from rddh_ros.support.structs import Struct

_NONE = -1  # in place of an entry
NEW_INPUT, TIME_STEP = range(2)
# (NEW_INPUT, the candidate, the number of slots) or (TIME_STEP, the duration's index, the seconds).
Move = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class MoveCache(Struct):
    """A tree of up to N moves of a (2, n) box. Entry 0 is its root.

    Attributes:
        here: (1,) the entry of the latest move, or -1 while moves are not being remembered.
        used: (1,) how many entries there are.
        start: (2, n) the box before the first move.
        first_child, next_sibling: (N,) entries, or -1.
        moves: (N, 3) the `Move` that leads to each entry.
        box, swept: (N, 2, n) after the move, less the start along the states that shift.
        rates: (N, 2, n) and holds: (N,) as `motion.step` leaves and returns them.
    """

    here: Array
    used: Array
    start: Array
    shifts: Array  # (n,) whether no rate depends on each state
    first_child: Array
    next_sibling: Array
    moves: Array
    box: Array
    swept: Array
    rates: Array
    holds: Array


def new_move_cache(n: int, size: int) -> MoveCache:
    """Return room for some moves. Nothing is remembered until `rewind`."""
    return MoveCache(
        here=np.full(1, _NONE),
        used=np.zeros(1, np.int64),
        start=np.zeros((2, n)),
        shifts=np.zeros(n, bool),
        first_child=np.empty(size + 1, np.int64),  # the root is always there
        next_sibling=np.empty(size, np.int64),
        moves=np.empty((size, 3)),
        box=np.empty((size, 2, n)),
        swept=np.empty((size, 2, n)),
        rates=np.empty((size, 2, n)),
        holds=np.empty(size, bool),
    )


@inlined
def rewind(cache: MoveCache, shifts: Array, box: Array) -> None:
    """Go back to the root. Forget all moves, unless the box is a shift of the one before."""
    cache.here[0] = _NONE
    for c in range(len(shifts)):
        cache.shifts[c] = shifts[c]
        if shifts[c]:
            cache.here[0] = 0
        elif cache.start[LOW, c] != box[LOW, c] or cache.start[HIGH, c] != box[HIGH, c]:
            cache.used[0] = 0
        cache.start[LOW, c], cache.start[HIGH, c] = box[LOW, c], box[HIGH, c]
    if not cache.used[0]:
        cache.used[0], cache.first_child[0] = 1, _NONE


@inlined
def stop_remembering(cache: MoveCache) -> None:
    """Stop remembering, since the box has changed by something other than a move."""
    cache.here[0] = _NONE


@inlined
def recall(cache: MoveCache, move: Move, box: Array, swept: Array, rates: Array) -> bool:
    """If this move was made before, write its result and return True."""
    if cache.here[0] == _NONE:
        return False
    entry = cache.first_child[cache.here[0]]
    while (
        entry != _NONE
        and (cache.moves[entry, 0], cache.moves[entry, 1], cache.moves[entry, 2]) != move
    ):
        entry = cache.next_sibling[entry]
    if entry == _NONE:
        return False
    cache.here[0] = entry
    for side in range(2):
        for c in range(box.shape[1]):
            origin = cache.start[side, c] if cache.shifts[c] else 0.0
            box[side, c] = origin + cache.box[entry, side, c]
            swept[side, c] = origin + cache.swept[entry, side, c]
            rates[side, c] = cache.rates[entry, side, c]
    return True


@inlined
def remember(
    cache: MoveCache, move: Move, box: Array, swept: Array, rates: Array, holds: bool
) -> None:
    """Note the result of a move that `recall` did not know, if there is room."""
    parent, entry = cache.here[0], cache.used[0]
    if parent == _NONE or entry >= len(cache.moves):
        cache.here[0] = _NONE
        return
    cache.here[0], cache.used[0] = entry, entry + 1
    cache.first_child[entry], cache.next_sibling[entry] = _NONE, cache.first_child[parent]
    cache.first_child[parent] = entry
    cache.moves[entry, 0], cache.moves[entry, 1], cache.moves[entry, 2] = move
    cache.holds[entry] = holds
    for side in range(2):
        for c in range(box.shape[1]):
            origin = cache.start[side, c] if cache.shifts[c] else 0.0
            cache.box[entry, side, c] = box[side, c] - origin
            cache.swept[entry, side, c] = swept[side, c] - origin
            cache.rates[entry, side, c] = rates[side, c]
