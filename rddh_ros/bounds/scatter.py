"""Kernels that intersect the boxes of all windows at every node of a table.

One side of one component's bound is the least, over windows, of an offset plus the weighted mean
distance from the node to the window's path. Outside the path's bounding box, that distance grows
exactly as the distance from the box does. So each window is written only to the nodes of its own
box, and one sweep per axis then carries the best bounds everywhere. The cost is that of the data
plus that of the table, not their product.
"""

from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.error_terms import share_of_high
from rddh_ros.support.arrays import HIGH, Array
from rddh_ros.support.compiled import kernel, uint64, vectorised
from rddh_ros.support.threads import map_in_threads

LENGTH_SLOTS = 32  # a window's id is its first row times this, plus the index of its length
MAX_BOX = 1024  # nodes; a larger box is written with gaps, which the sweep fills soundly
_CHUNK = 1024


class Paths(NamedTuple):
    """N steps through A axes. A window of steps bounds component c of the velocity within
    (noise at both ends + sum of slack) / sum of duration, round sum of travel / sum of duration."""

    reach: Array  # (N,) how many steps a window from here may take
    duration: Array  # (N,)
    low: Array  # (N, A) as in Steps
    high: Array
    mean: Array
    first: Array  # (N, A) the last node at or below `low`; not wrapped on a periodic axis
    last: Array  # (N, A) the first node at or above `high`
    travel: Array  # (N, n)
    slack: Array  # (N, n)
    noise: Array  # (N + 1, n)
    lengths: Array  # of the windows, in steps; each at most twice the one before
    first_id: int


class TableLayout(NamedTuple):
    """The shape of n tables that lie one after another in a flat array."""

    nodes: Array  # the coordinates along all axes, one axis after another
    axis_start: Array  # (A + 1,) into `nodes`
    periods: Array  # (A,) or 0
    lipschitz: Array  # (n, A) Lipschitz constants; a table lacks the axes on which its gain is 0
    strides: Array  # (n, A)
    table_start: Array  # (n + 1,)


class _Work(NamedTuple):
    """One thread's space for a chunk of R rows."""

    distance: Array  # (R + 1, nodes) running sums of the distance from each node to the path
    sums: Array  # (R + 1, 1 + A + 2 n) of duration, position, travel and slack
    box: Array  # (R, A, 2) the first and last node round the window from each row
    counters: Array  # (4, A) of the nodes being written: first, count, gap, and current one
    profile: Array  # (nodes,) their weighted distances


def scatter(paths: Paths, tables: TableLayout, best: Array, witness: Array) -> None:
    """Lower `best` (workers, 2, cells) to each window's negated lower bound and upper bound."""

    def share(worker: int) -> None:
        _scatter_share(paths, tables, best[worker], witness[worker], worker, len(best))

    list(map_in_threads(share, range(len(best))))


@kernel()
def _scatter_share(
    paths: Paths, tables: TableLayout, best: Array, witness: Array, worker: int, workers: int
) -> None:
    (total, axes), nodes = paths.low.shape, len(tables.nodes)
    chunk = max(_CHUNK, 2 * paths.lengths[-1])
    rows = chunk + paths.lengths[-1]
    work = _Work(
        np.zeros((rows + 1, nodes)),
        np.zeros((rows + 1, 1 + axes + 2 * len(tables.lipschitz))),
        np.empty((rows, axes, 2), np.int64),
        np.empty((4, axes), np.int64),
        np.empty(nodes),
    )
    for begin in range(worker * chunk, total, workers * chunk):
        _scatter_chunk(paths, tables, best, witness, work, begin, chunk)


@vectorised
def _scatter_chunk(
    paths: Paths,
    tables: TableLayout,
    best: Array,
    witness: Array,
    work: _Work,
    begin: int,
    chunk: int,
) -> None:
    """Write the windows that start in a chunk. Reference counts here would make threads queue."""
    rows, covered = min(len(work.box), len(paths.reach) - begin), 1
    _accumulate(paths, tables, begin, rows, work.distance, work.sums, work.box)
    for slot, length in enumerate(paths.lengths):
        _lengthen(work.box, rows, length - covered)
        covered = length
        for row in range(min(chunk, rows)):
            if paths.reach[begin + row] >= length:
                _window(paths, tables, best, witness, work, begin, row, slot)


@vectorised
def _accumulate(
    paths: Paths,
    tables: TableLayout,
    begin: int,
    rows: int,
    distance: Array,
    sums: Array,
    box: Array,
) -> None:
    """Form running sums over a chunk, so that any window's means take one subtraction each."""
    axes, n = paths.low.shape[1], len(tables.lipschitz)
    for row in range(rows):
        t, h = begin + row, paths.duration[begin + row]
        sums[row + 1, 0] = sums[row, 0] + h
        for c in range(n):
            sums[row + 1, 1 + axes + c] = sums[row, 1 + axes + c] + paths.travel[t, c]
            sums[row + 1, 1 + axes + n + c] = sums[row, 1 + axes + n + c] + paths.slack[t, c]
        before, after = distance[row], distance[row + 1]
        for axis in range(axes):
            low, high, period = paths.low[t, axis], paths.high[t, axis], tables.periods[axis]
            sums[row + 1, 1 + axis] = sums[row, 1 + axis] + h * paths.mean[t, axis]
            box[row, axis, 0], box[row, axis, 1] = paths.first[t, axis], paths.last[t, axis]
            on_high = h * share_of_high(low, high, paths.mean[t, axis])
            per_period = 1 / period if period else 0.0
            for node in range(uint64(tables.axis_start[axis]), uint64(tables.axis_start[axis + 1])):
                z = tables.nodes[node]
                z -= period * np.rint((z - (low + high) / 2) * per_period)  # its nearest image
                after[node] = before[node] + (h - on_high) * abs(z - low) + on_high * abs(z - high)


@vectorised
def _lengthen(box: Array, rows: int, extra: int) -> None:
    """Grow each window's bounding box by that of the window `extra` steps later."""
    for row in range(rows - extra):
        for axis in range(box.shape[1]):
            box[row, axis, 0] = min(box[row, axis, 0], box[row + extra, axis, 0])
            box[row, axis, 1] = max(box[row, axis, 1], box[row + extra, axis, 1])


@vectorised
def _wrap(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size


@vectorised
def _window(
    paths: Paths,
    tables: TableLayout,
    best: Array,
    witness: Array,
    work: _Work,
    begin: int,
    row: int,
    slot: int,
) -> None:
    """Write one window to each table in which it can still win."""
    sums, box = work.sums, work.box[row]
    axes, n, end = len(box), len(tables.lipschitz), row + paths.lengths[slot]
    per_span = 1 / (sums[end, 0] - sums[row, 0])
    for c in range(n):
        velocity = (sums[end, 1 + axes + c] - sums[row, 1 + axes + c]) * per_span
        slack = sums[end, 1 + axes + n + c] - sums[row, 1 + axes + n + c]
        slack = (slack + paths.noise[begin + row, c] + paths.noise[begin + end, c]) * per_span
        # A window that is beaten at the mean of its own path is beaten everywhere.
        centre, allowance = tables.table_start[c], 0.0
        for axis in range(axes):
            if tables.lipschitz[c, axis]:
                size = tables.axis_start[axis + 1] - tables.axis_start[axis]
                middle = (box[axis, 0] + box[axis, 1]) >> 1
                node = _wrap(middle, size)
                coordinate = tables.nodes[tables.axis_start[axis] + node]
                coordinate += tables.periods[axis] * (middle - node) / size
                mean = (sums[end, 1 + axis] - sums[row, 1 + axis]) * per_span
                centre += node * tables.strides[c, axis]
                allowance += tables.lipschitz[c, axis] * abs(coordinate - mean)
        prepared = False
        for side in range(2):
            offset = slack + velocity if side == HIGH else slack - velocity
            if offset < best[side, centre] + allowance:
                if not prepared:
                    _prepare(tables, c, work, row, end, per_span)
                    prepared = True
                name = paths.first_id + (begin + row) * LENGTH_SLOTS + slot
                _write(
                    tables, c, best[side], witness[side], offset, name, work.counters, work.profile
                )


@vectorised
def _prepare(tables: TableLayout, c: int, work: _Work, row: int, end: int, per_span: float) -> None:
    """Choose the nodes to write along each axis, and put their weighted distances in `profile`."""
    box, counters, profile = work.box[row], work.counters, work.profile
    before, after = work.distance[row], work.distance[end]
    first, count, gap = counters[0], counters[1], counters[2]
    for axis in range(len(box)):
        size = tables.axis_start[axis + 1] - tables.axis_start[axis]
        first[axis], gap[axis] = _wrap(box[axis, 0], max(size, 1)), 1
        count[axis] = min(box[axis, 1] - box[axis, 0] + 1, size) if tables.lipschitz[c, axis] else 0
    while True:
        cells, widest = 1, 0
        for axis in range(len(box)):
            cells *= max(count[axis], 1)
            widest = axis if count[axis] > count[widest] else widest
        if cells <= MAX_BOX:
            break
        count[widest], gap[widest] = (count[widest] + 1) // 2, 2 * gap[widest]
    for axis in range(len(box)):
        start, weight = tables.axis_start[axis], tables.lipschitz[c, axis] * per_span
        size = tables.axis_start[axis + 1] - start
        for k in range(count[axis]):
            node = start + _wrap(first[axis] + k * gap[axis], size)
            profile[start + k] = weight * (after[node] - before[node])


@vectorised
def _write(
    tables: TableLayout,
    c: int,
    best: Array,
    witness: Array,
    offset: float,
    name: int,
    counters: Array,
    profile: Array,
) -> None:
    """Lower the table at the prepared nodes, row by row along its last axis."""
    first, count, gap, digit = counters[0], counters[1], counters[2], counters[3]
    inner = -1
    for axis in range(len(count)):
        digit[axis] = 0
        inner = axis if count[axis] else inner
    if inner < 0:  # a table of one cell, which this window has just been seen to beat
        best[tables.table_start[c]], witness[tables.table_start[c]] = offset, name
        return
    along = tables.axis_start[inner]
    size = tables.axis_start[inner + 1] - along
    while True:
        base, height = tables.table_start[c], offset
        for axis in range(inner):
            if count[axis]:
                start = tables.axis_start[axis]
                node = first[axis] + digit[axis] * gap[axis]
                base += _wrap(node, tables.axis_start[axis + 1] - start) * tables.strides[c, axis]
                height += profile[start + digit[axis]]
        node = first[inner]
        for k in range(count[inner]):
            cell, bound = uint64(base + node), height + profile[uint64(along + k)]
            if bound < best[cell]:
                best[cell], witness[cell] = bound, name
            node += gap[inner]
            node -= size if node >= size else 0
        axis = inner - 1
        while axis >= 0 and digit[axis] + 1 >= count[axis]:
            digit[axis] = 0
            axis -= 1
        if axis < 0:
            return
        digit[axis] += 1


@kernel()
def sweep(best: Array, witness: Array, costs: Array, periodic: bool) -> None:
    """Carry bounds both ways along the middle axis; `costs[k]` lies between nodes k and k + 1."""
    size = best.shape[1]
    links = 2 * size if periodic else size - 1
    for outer in range(best.shape[0]):
        for move in range(2 * links):
            link = (move if move < links else 2 * links - 1 - move) % size
            source, target = (
                (link, (link + 1) % size) if move < links else ((link + 1) % size, link)
            )
            for inner in range(best.shape[2]):
                bound = best[outer, source, inner] + costs[link]
                if bound < best[outer, target, inner]:
                    best[outer, target, inner] = bound
                    witness[outer, target, inner] = witness[outer, source, inner]
