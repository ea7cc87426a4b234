"""Kernels that find, among all samples, those that can win at each node of a grid.

`dominance` defines worth, beating and champions.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.sets.dominance import UNUSED, beats, champions_of, contains, front
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import allocating, inlined, kernel
from rddh_ros.support.threads import map_in_threads

_SMALL_BLOCK = 8  # nodes. Above two states, a block this small drops too few samples to sift


class Cones(NamedTuple):
    """N samples as cones: bounds that widen, at the Lipschitz slope, away from their position."""

    position: Array  # (N, n)
    velocity: Array  # (N, n)
    slack: Array  # (N, n)
    lipschitz: Array  # (n, n) `lipschitz_state`
    periods: Array  # (n,)
    ball: bool


def select_samples(
    cones: Cones, lower: Array, spacing: Array, shape: Array, signs: Array, directions: Array
) -> tuple[Array, int]:
    """Select, at each node of a grid and in each orthant, the samples that can win.

    Return (nodes, orthants, directions) indices or `UNUSED`, and how many lists were thinned.
    """
    chosen = np.full((shape.prod(), len(signs), len(directions)), UNUSED, np.int32)
    lower = np.ascontiguousarray(lower)  # or the kernel is compiled a second time

    def select(orthant: int) -> int:
        return _descend(cones, lower, spacing, shape, signs[orthant], directions, chosen, orthant)

    return chosen, sum(map_in_threads(select, range(len(signs))))


@kernel()
def _descend(
    cones: Cones,
    lower: Array,
    spacing: Array,
    shape: Array,
    signs: Array,
    directions: Array,
    chosen: Array,
    orthant: int,
) -> int:
    """Bisect the grid down to single nodes. Each block passes on only its unbeaten samples."""
    n, thinned = len(shape), 0
    centre, half_widths = np.empty(n), np.empty(n)
    blocks = [(np.zeros(n, np.int64), shape.copy(), np.arange(len(cones.position)))]
    while blocks:
        first, size, alive = blocks.pop()
        node, nodes, widest = 0, 1, 0
        for axis in range(n):
            half_widths[axis] = (size[axis] - 1) / 2 * spacing[axis]
            centre[axis] = lower[axis] + first[axis] * spacing[axis] + half_widths[axis]
            node, nodes = node * shape[axis] + first[axis], nodes * size[axis]
            widest = axis if size[axis] > size[widest] else widest
        worth, distance = _worth(cones, alive, signs, centre)
        if n <= 2 or nodes > _SMALL_BLOCK:
            alive, worth = _survivors(cones, alive, worth, distance, half_widths, directions)
        if nodes == 1:
            rows, was_thinned = front(worth, directions)
            thinned += was_thinned
            for slot, row in enumerate(rows):
                chosen[node, orthant, slot] = alive[row]
            continue
        half = size[widest] // 2
        other_first = first.copy()
        other_size = size.copy()
        other_first[widest] += half
        other_size[widest] -= half
        size[widest] = half
        blocks.append((first, size, alive))
        blocks.append((other_first, other_size, alive))
    return thinned


@inlined
def separation(cones: Cones, a: Array, b: Array, axis: int) -> float:
    """Return the distance between two states along one axis, the short way round."""
    offset, period = a[axis] - b[axis], cones.periods[axis]
    return abs(offset - period * np.rint(offset / period)) if period else abs(offset)


@allocating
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
                    worth[row, c] -= cones.lipschitz[c, axis] * distance[row, axis]
        if cones.ball:
            distance[row, n] = math.sqrt(distance[row, n])
            worth[row, n] = cones.slack[sample, 0] + cones.lipschitz[0, 0] * distance[row, n]
    return worth, distance


@allocating
def _survivors(
    cones: Cones, alive: Array, worth: Array, distance: Array, reach: Array, directions: Array
) -> tuple[Array, Array]:
    """Drop the samples that a champion beats throughout a block of half-widths `reach`."""
    n, champions = len(reach), champions_of(worth, directions)
    handicap, squared_radius = np.zeros(n + 1), 0.0
    for axis in range(n):
        squared_radius += reach[axis] ** 2
    kept = np.empty_like(alive)
    kept_worth = np.empty_like(worth)
    count = 0
    for row in range(len(alive)):
        beaten = False
        for rival in champions:
            if _beats_throughout(
                cones, alive, worth, distance, rival, row, reach, squared_radius, handicap
            ):
                beaten = not contains(champions, row)
                break
        if not beaten:
            kept[count] = alive[row]
            for c in range(n + 1):
                kept_worth[count, c] = worth[row, c]
            count += 1
    return kept[:count], kept_worth[:count]


@inlined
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
    """Whether the sample `rival` beats the sample `row` everywhere in a block.

    Away from the block's centre, the rival's distance can grow relative to the row's. It does so
    by at most twice the move, and never exceeds the row's by more than the two samples lie apart.
    """
    n, apart = len(reach), 0.0
    for c in range(n + 1):
        handicap[c] = 0.0
    if not beats(worth, rival, row, handicap):
        return False
    for axis in range(n):
        along = separation(cones, cones.position[alive[rival]], cones.position[alive[row]], axis)
        apart += along**2
        if not cones.ball:
            gain = min(2 * reach[axis], along + distance[row, axis] - distance[rival, axis])
            for c in range(n):
                handicap[c] += cones.lipschitz[c, axis] * gain
    if cones.ball:
        gain = math.sqrt(apart) + distance[row, n] - distance[rival, n]
        handicap[n] = cones.lipschitz[0, 0] * min(2 * math.sqrt(squared_radius), gain)
    return beats(worth, rival, row, handicap)
