"""Kernels that find the few velocity sets that can win the maximum in the Hamiltonian.

Fix the signs of the costate p, and flip the axes so that p >= 0. A set is then worth
`p . corner - radius |p|`, and one set beats another if it is worth as much for every such p.
Dropping a beaten set changes nothing. Dropping any other only lowers the Hamiltonian.
"""

import math

import numpy as np

from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import allocating, inlined, kernel

_ROUNDING = 2e-7  # of 32-bit tables
_MOST_TO_MIX = 128
_CROWDED = 8  # unbeaten sets. Above two states, few beat one another, and comparing all is slow
_MOST_PAIRS_IN_VAIN = 4096  # per front; mixing costs the cube of its size


@inlined
def beats(worth: Array, a: int, b: int, handicap: Array) -> bool:
    """Whether row a of (sets, n + 1) corners and radii beats row b, even less a handicap."""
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
            least, most = 0.0, 1.0 if row not in (a, b) else -1.0  # the weight on a
            for c in range(worth.shape[1] - 1):
                slope, needed = worth[a, c] - worth[b, c], worth[row, c] - worth[b, c]
                needed -= _ROUNDING * (abs(worth[a, c]) + abs(worth[b, c]))
                if slope > 0:
                    least = max(least, needed / slope)
                elif slope < 0:
                    most = min(most, needed / slope)
                elif needed > 0:
                    most = -1.0
            if least <= most:
                return True
    return False


@kernel()
def champions_of(worth: Array, directions: Array) -> Array:
    """Return the rows that win for any of some unit costates, each once."""
    count, n = directions.shape
    along, scores, most = np.empty((n, count)), np.empty(count), np.empty(count)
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
    """Return the unbeaten rows, or just the champions if those are many, and which it is."""
    kept, count = np.empty(len(worth), np.int64), 0
    level = np.zeros(worth.shape[1])
    for row in range(len(worth)):
        beaten = False
        for k in range(count):
            if beats(worth, kept[k], row, level):
                beaten = True
                break
        if not beaten:
            before, count = count, 0
            for k in range(before):
                kept[count] = kept[k]
                count += not beats(worth, row, kept[k], level)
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
    """From (nodes, K, c) boxes, return those that can win, and how many choices were thinned.

    The first is (nodes, orthants, directions) indices, or -1.
    """
    nodes, boxes, n = lower.shape
    chosen, thinned = np.full((nodes, len(signs), len(directions)), -1, np.int32), 0
    worth = np.zeros((boxes, n + 1))
    for node in range(nodes):
        for orthant in range(len(signs)):
            for k in range(boxes):
                for c in range(n):
                    worth[k, c] = lower[node, k, c] if signs[orthant, c] > 0 else -upper[node, k, c]
            rows, cut = front(worth, directions)
            thinned += cut
            for slot, row in enumerate(rows):
                chosen[node, orthant, slot] = row
    return chosen, thinned
