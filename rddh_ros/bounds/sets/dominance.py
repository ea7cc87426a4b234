"""Kernels that find the few velocity sets that can win the maximum in the Hamiltonian.

Fix the signs of the costate p (an orthant), and flip the axes so that p >= 0. A set's worth is the
least p . v in it, `p . corner - radius |p|`. An array `worth` has a row per set: the n entries of
the corner, then the radius. One set beats another if it is worth as much for every such p.
Dropping a beaten set changes nothing. Dropping any other only lowers the Hamiltonian, which is
sound. So where too many are unbeaten, they are thinned to the champions: the sets that are worth
most for at least one of a fixed spread of costates, the `directions`.
"""

import math

import numpy as np

from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import allocating, inlined, kernel

UNUSED = -1  # fills the rest of a list of indices
_ROUNDING = 2e-7  # the relative error of 32-bit tables
_MOST_TO_MIX = 128  # with more unbeaten sets than this, `_beaten_by_a_mix` is not tried
_CROWDED = 8  # unbeaten sets. Above two states, few beat one another, and comparing all is slow
_MOST_PAIRS_IN_VAIN = 4096  # `front` gives up on mixes after this many, as their cost is cubic


@inlined
def beats(worth: Array, a: int, b: int, handicap: Array) -> bool:
    """Whether set a beats set b, even after a's corner and radius are worsened by `handicap`."""
    n = worth.shape[1] - 1
    least, shortfall = math.inf, 0.0
    for c in range(n):
        lead = worth[a, c] - worth[b, c] - handicap[c]
        least = min(least, lead)
        shortfall += min(lead, 0.0) ** 2
    least_lead = -math.sqrt(shortfall) if shortfall else least  # over unit costates
    return least_lead >= worth[a, n] - worth[b, n] + handicap[n]


@inlined
def _beaten_by_a_mix(worth: Array, rivals: Array, row: int) -> bool:
    """Whether a weighted mean of two rival corners beats a row: then one of the two always does.

    Where a rate is linear in an input, its corners lie on a line but for their rounding.
    """
    for i, a in enumerate(rivals):
        for b in rivals[:i]:
            if row not in (a, b) and _some_mix_beats(worth, a, b, row):
                return True
    return False


@inlined
def _some_mix_beats(worth: Array, a: int, b: int, row: int) -> bool:
    least, most = 0.0, 1.0  # the weights on `a` that are good enough in each component so far
    for c in range(worth.shape[1] - 1):
        slope, needed = worth[a, c] - worth[b, c], worth[row, c] - worth[b, c]
        needed -= _ROUNDING * (abs(worth[a, c]) + abs(worth[b, c]))
        if slope > 0:
            least = max(least, needed / slope)
        elif slope < 0:
            most = min(most, needed / slope)
        elif needed > 0:
            return False
    return least <= most


@kernel()
def champions_of(worth: Array, directions: Array) -> Array:
    """Return the champions: each row that is worth most for one of some unit costates, once."""
    count, n = directions.shape
    along = np.empty((n, count))
    scores = np.empty(count)
    most = np.empty(count)
    winners = np.empty(count, np.int64)
    for d in range(count):  # the loops over costates are innermost, so that they vectorise
        most[d], winners[d] = -math.inf, 0
        for c in range(n):
            along[c, d] = directions[d, c]
    for row in range(len(worth)):
        for d in range(count):
            scores[d] = -worth[row, n]
        for c in range(n):
            corner = worth[row, c]
            for d in range(count):
                scores[d] += along[c, d] * corner
        for d in range(count):
            winners[d] = row if scores[d] > most[d] else winners[d]
            most[d] = max(most[d], scores[d])
    found = 0
    for d in range(count):
        winners[found] = winners[d]
        found += not contains(winners[:found], winners[d])
    return winners[:found]


@inlined
def contains(rows: Array, row: int) -> bool:
    """Whether a row is among some rows."""
    for other in rows:  # noqa: SIM110 (numba has no generator expressions)
        if other == row:
            return True
    return False


@allocating
def front(worth: Array, directions: Array) -> tuple[Array, bool]:
    """Return the unbeaten rows and False or, if those are too many, the champions and True."""
    kept, count = np.empty(len(worth), np.int64), 0
    no_handicap = np.zeros(worth.shape[1])
    for row in range(len(worth)):
        beaten = False
        for k in range(count):
            if beats(worth, kept[k], row, no_handicap):
                beaten = True
                break
        if not beaten:
            before, count = count, 0
            for k in range(before):
                kept[count] = kept[k]
                count += not beats(worth, row, kept[k], no_handicap)
            kept[count] = row
            count += 1
            if directions.shape[1] > 2 and count > _CROWDED:
                return champions_of(worth, directions), True
    if count <= _MOST_TO_MIX and not worth[kept[0], -1]:
        in_vain = 0
        for k in range(count - 1, -1, -1):
            if _beaten_by_a_mix(worth, kept[:count], kept[k]):
                count -= 1
                kept[k] = kept[count]
            elif (in_vain := in_vain + count * count // 2) > _MOST_PAIRS_IN_VAIN:
                break
    if count <= len(directions):
        return kept[:count], False
    return champions_of(worth, directions), True


@kernel()
def select_boxes(lower: Array, upper: Array, signs: Array, directions: Array) -> tuple[Array, int]:
    """Select, at each node and in each orthant, which of (nodes, K, c) boxes can win.

    Return (nodes, orthants, directions) indices or `UNUSED`, and how many lists were thinned.
    """
    nodes, boxes, n = lower.shape
    chosen, thinned = np.full((nodes, len(signs), len(directions)), UNUSED, np.int32), 0
    worth = np.zeros((boxes, n + 1))
    for node in range(nodes):
        for orthant in range(len(signs)):
            for k in range(boxes):
                for c in range(n):
                    worth[k, c] = lower[node, k, c] if signs[orthant, c] > 0 else -upper[node, k, c]
            rows, was_thinned = front(worth, directions)
            thinned += was_thinned
            for slot, row in enumerate(rows):
                chosen[node, orthant, slot] = row
    return chosen, thinned
