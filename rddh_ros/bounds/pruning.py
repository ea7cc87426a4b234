"""Kernels that find the few velocity sets that can win the maximum in the Hamiltonian.

Fix the signs of the costate p, and flip the axes so that p >= 0. A set is then worth
`p . corner - radius |p|`, and one set beats another if it is worth as much for every such p.
Dropping a beaten set changes nothing. Dropping any other only lowers the Hamiltonian.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.compiled import kernel, prange

_MOST_TO_MIX = 128

_helper = kernel(_nrt=False)


class Cones(NamedTuple):
    """N samples, whose bounds widen with the distance from their position."""

    position: Array  # (N, n)
    velocity: Array  # (N, n)
    slack: Array  # (N, n)
    gains: Array  # (n, n) `lipschitz_state`
    periods: Array  # (n,)
    ball: bool


@_helper
def _beats(worth: Array, a: int, b: int, handicap: Array) -> bool:
    """Whether row a of (sets, n + 1) corners and radii beats row b, even less a handicap."""
    n = worth.shape[1] - 1
    least, shortfall = math.inf, 0.0
    for c in range(n):
        lead = worth[a, c] - worth[b, c] - handicap[c]
        least = min(least, lead)
        shortfall += min(lead, 0.0) ** 2
    least_lead = -math.sqrt(shortfall) if shortfall else least  # over unit costates
    return least_lead >= worth[a, n] - worth[b, n] + handicap[n]


@_helper
def _beaten_by_a_mix(worth: Array, rivals: Array, row: int) -> bool:
    """Whether a weighted mean of two rival corners beats a row: then one of the two always does."""
    for i, a in enumerate(rivals):
        for b in rivals[:i]:
            least, most = 0.0, 1.0 if row not in (a, b) else -1.0  # the weight on a
            for c in range(worth.shape[1] - 1):
                slope, needed = worth[a, c] - worth[b, c], worth[row, c] - worth[b, c]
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
def _champions(worth: Array, directions: Array) -> Array:
    """Return the rows that win for any of some unit costates, each once."""
    n = directions.shape[1]
    winners, found = np.empty(len(directions), np.int64), 0
    for d in range(len(directions)):
        winner, most = 0, -math.inf
        for row in range(len(worth)):
            score = -worth[row, n]
            for c in range(n):
                score += directions[d, c] * worth[row, c]
            if score > most:
                winner, most = row, score
        winners[found] = winner
        found += not _contains(winners[:found], winner)
    return winners[:found]


@_helper
def _contains(rows: Array, row: int) -> bool:
    for other in rows:  # noqa: SIM110 (numba has no generator expressions)
        if other == row:
            return True
    return False


@kernel()
def _front(worth: Array, directions: Array) -> tuple[Array, bool]:
    """Return the unbeaten rows, or just the champions if there are more than directions."""
    kept, count = np.empty(len(worth), np.int64), 0
    level = np.zeros(worth.shape[1])
    for row in range(len(worth)):
        beaten = False
        for k in range(count):
            if _beats(worth, kept[k], row, level):
                beaten = True
                break
        if not beaten:
            before, count = count, 0
            for k in range(before):
                kept[count] = kept[k]
                count += not _beats(worth, row, kept[k], level)
            kept[count] = row
            count += 1
    if count <= _MOST_TO_MIX and not worth[kept[0], -1]:
        for k in range(count - 1, -1, -1):
            if _beaten_by_a_mix(worth, kept[:count], kept[k]):
                count -= 1
                kept[k] = kept[count]
    if count <= len(directions):
        return kept[:count], False
    return _champions(worth, directions), True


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
            rows, cut = _front(worth, directions)
            thinned += cut
            for slot, row in enumerate(rows):
                chosen[node, orthant, slot] = row
    return chosen, thinned


@kernel(parallel=True)
def select_samples(
    cones: Cones, lower: Array, spacing: Array, shape: Array, signs: Array, directions: Array
) -> tuple[Array, int]:
    """As `select_boxes`, from all samples, at the nodes of a grid."""
    chosen = np.full((shape.prod(), len(signs), len(directions)), -1, np.int32)
    thinned = 0
    for orthant in prange(len(signs)):
        thinned += _descend(
            cones, lower, spacing, shape, signs[orthant], directions, chosen[:, orthant]
        )
    return chosen, thinned


@kernel()
def _descend(
    cones: Cones,
    lower: Array,
    spacing: Array,
    shape: Array,
    signs: Array,
    directions: Array,
    chosen: Array,
) -> int:
    """Halve the grid again and again. Each block hands on only the samples that survive in it."""
    n, thinned = len(shape), 0
    centre, reach = np.empty(n), np.empty(n)
    blocks = [(np.zeros(n, np.int64), shape.copy(), np.arange(len(cones.position)))]
    while blocks:
        first, size, alive = blocks.pop()
        node, widest, most = 0, -1, -1.0
        for axis in range(n):
            reach[axis] = (size[axis] - 1) / 2 * spacing[axis]
            centre[axis] = lower[axis] + first[axis] * spacing[axis] + reach[axis]
            node = node * shape[axis] + first[axis]
            if size[axis] > 1 and size[axis] > most:
                widest, most = axis, size[axis]
        worth, distance = _worth(cones, alive, signs, centre)
        alive, worth = _survivors(cones, alive, worth, distance, reach, directions)
        if widest < 0:
            rows, cut = _front(worth, directions)
            thinned += cut
            for slot, row in enumerate(rows):
                chosen[node, slot] = alive[row]
            continue
        half, other_first, other_size = size[widest] // 2, first.copy(), size.copy()
        other_first[widest] += half
        other_size[widest] -= half
        size[widest] = half
        blocks.append((first, size, alive))
        blocks.append((other_first, other_size, alive))
    return thinned


@_helper
def separation(cones: Cones, a: Array, b: Array, axis: int) -> float:
    """Return the distance between two states along one axis, the short way round."""
    offset, period = a[axis] - b[axis], cones.periods[axis]
    return abs(offset - period * np.rint(offset / period)) if period else abs(offset)


@kernel()
def _worth(cones: Cones, alive: Array, signs: Array, x: Array) -> tuple[Array, Array]:
    """Return each sample's corner and radius at x, and its distances: per axis, or in norm."""
    n = len(x)
    worth, distance = np.zeros((len(alive), n + 1)), np.zeros((len(alive), n + 1))
    for row, sample in enumerate(alive):
        for axis in range(n):
            distance[row, axis] = separation(cones, x, cones.position[sample], axis)
            distance[row, n] += distance[row, axis] ** 2
        for c in range(n):
            worth[row, c] = signs[c] * cones.velocity[sample, c]
            if not cones.ball:
                worth[row, c] -= cones.slack[sample, c]
                for axis in range(n):
                    worth[row, c] -= cones.gains[c, axis] * distance[row, axis]
        if cones.ball:
            distance[row, n] = math.sqrt(distance[row, n])
            worth[row, n] = cones.slack[sample, 0] + cones.gains[0, 0] * distance[row, n]
    return worth, distance


@kernel()
def _survivors(
    cones: Cones, alive: Array, worth: Array, distance: Array, reach: Array, directions: Array
) -> tuple[Array, Array]:
    """Drop the samples that a champion beats throughout a block of half-widths `reach`."""
    n, champions = len(reach), _champions(worth, directions)
    handicap, radius = np.zeros(n + 1), 0.0
    for axis in range(n):
        radius += reach[axis] ** 2
    kept, kept_worth, count = np.empty_like(alive), np.empty_like(worth), 0
    for row in range(len(alive)):
        beaten = False
        for rival in champions:
            if _beats_throughout(
                cones, alive, worth, distance, rival, row, reach, radius, handicap
            ):
                beaten = not _contains(champions, row)
                break
        if not beaten:
            kept[count] = alive[row]
            for c in range(n + 1):
                kept_worth[count, c] = worth[row, c]
            count += 1
    return kept[:count], kept_worth[:count]


@_helper
def _beats_throughout(
    cones: Cones,
    alive: Array,
    worth: Array,
    distance: Array,
    rival: int,
    row: int,
    reach: Array,
    squared_radius: float,
    handicap: Array,
) -> bool:
    """Away from the block's centre, the rival's distance can gain on the row's: by no more than
    twice the move, and only until it exceeds the row's by the distance between the two."""
    n, apart = len(reach), 0.0
    for c in range(n + 1):
        handicap[c] = 0.0
    if not _beats(worth, rival, row, handicap):
        return False
    for axis in range(n):
        along = separation(cones, cones.position[alive[rival]], cones.position[alive[row]], axis)
        apart += along**2
        if not cones.ball:
            gain = min(2 * reach[axis], along + distance[row, axis] - distance[rival, axis])
            for c in range(n):
                handicap[c] += cones.gains[c, axis] * gain
    if cones.ball:
        gain = math.sqrt(apart) + distance[row, n] - distance[rival, n]
        handicap[n] = cones.gains[0, 0] * min(2 * math.sqrt(squared_radius), gain)
    return _beats(worth, rival, row, handicap)
