"""Kernels that intersect the boxes of all windows at every node of a table.

One side of one component's bound is the least, over windows, of an offset plus the weighted mean
distance from the node to the window's path. Outside the path's bounding box, that distance grows
exactly as the distance from the box does. So each window is written only to the nodes of its own
box, and one sweep per axis then carries the best bounds everywhere. The cost is that of the data
plus that of the table, not their product.
"""

from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.data.error_terms import share_of_high
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import kernel, uint64, vectorised
from rddh_ros.support.structs import Struct
from rddh_ros.support.threads import map_in_threads

LENGTH_SLOTS = 32  # a window's id is its first row times this, plus the index of its length
MAX_BOX = 1024  # nodes; a larger box is written with gaps, which the sweep fills soundly
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Paths(Struct):
    """N steps through A axes.

    A window of steps bounds a component of the velocity. The centre of the bound is the sum of
    `travel`, and its half-width is the sum of `slack` plus the `noise` at both ends, each divided
    by the window's duration.
    """

    reach: Array  # (N,) how many steps a window from here may take
    duration: Array  # (N,)
    low: Array  # (N, A) the least, greatest and mean value over each step
    high: Array
    mean: Array
    first: Array  # (N, A) the last node at or below `low`; not wrapped on a periodic axis
    last: Array  # (N, A) the first node at or above `high`
    travel: Array  # (N, n)
    slack: Array  # (N, n)
    noise: Array  # (N + 1, n)
    lengths: Array  # of the windows, in steps; each at most twice the one before
    first_id: int  # is added to every id, to tell samples from windows


@dataclass(frozen=True, eq=False)
class TableLayout(Struct):
    """The shape of n tables that lie one after another in a flat array."""

    nodes: Array  # the coordinates along all axes, one axis after another
    axis_start: Array  # (A + 1,) into `nodes`
    periods: Array  # (A,) 0 where an axis is not periodic
    lipschitz: Array  # (n, A) Lipschitz constants; a table lacks the axes on which its gain is 0
    strides: Array  # (n, A)
    table_start: Array  # (n + 1,)


@dataclass(frozen=True, eq=False)
class _Work(Struct):
    """One thread's space for a chunk of R rows. The first five fields are running sums."""

    duration: Array  # (R + 1,)
    position: Array  # (R + 1, A) weighted by duration
    travel: Array  # (R + 1, n)
    slack: Array  # (R + 1, n)
    distance: Array  # (R + 1, nodes) from each node to the path, weighted by duration
    box: Array  # (R, 2, A) the LOW and the HIGH node round the window from each row
    first: Array  # (A,) the first of the nodes that one window is written to
    count: Array  # (A,) the number of those nodes
    gap: Array  # (A,) the stride from one of those nodes to the next
    current: Array  # (A,) which of those nodes is being written
    profile: Array  # (nodes,) each one's mean distance to the path, times the Lipschitz constant


def scatter(paths: Paths, tables: TableLayout, best: Array, witness: Array) -> None:
    """Lower `best` (workers, 2, cells) to each window's negated lower bound and upper bound.

    `witness` has the same shape, and gets the id of the window that gives each bound.
    """
    n, axes = tables.lipschitz.shape
    nodes = len(tables.nodes)
    longest = int(paths.lengths[-1])
    chunk = max(_CHUNK, 2 * longest)
    rows = min(chunk + longest, len(paths.reach))

    def run_worker(worker: int) -> None:
        work = _Work(
            duration=np.zeros(rows + 1),
            position=np.zeros((rows + 1, axes)),
            travel=np.zeros((rows + 1, n)),
            slack=np.zeros((rows + 1, n)),
            distance=np.zeros((rows + 1, nodes)),
            box=np.empty((rows, 2, axes), np.int64),
            first=np.empty(axes, np.int64),
            count=np.empty(axes, np.int64),
            gap=np.empty(axes, np.int64),
            current=np.empty(axes, np.int64),
            profile=np.empty(nodes),
        )
        begins = np.arange(worker * chunk, len(paths.reach), len(best) * chunk)
        _scatter_chunks(paths, tables, best[worker], witness[worker], work, begins, chunk)

    list(map_in_threads(run_worker, range(len(best))))


@kernel()
def _scatter_chunks(
    paths: Paths,
    tables: TableLayout,
    best: Array,
    witness: Array,
    work: _Work,
    begins: Array,
    chunk: int,
) -> None:
    for begin in begins:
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
    """Write a chunk's windows, without the reference counts that would make threads queue."""
    rows, covered = min(len(work.box), len(paths.reach) - begin), 1
    _accumulate(paths, tables, begin, rows, work)
    for length_index, length in enumerate(paths.lengths):
        _lengthen(work.box, rows, length - covered)
        covered = length
        for row in range(min(chunk, rows)):
            if paths.reach[begin + row] >= length:
                _write_window(paths, tables, best, witness, work, begin, row, length_index)


@vectorised
def _accumulate(paths: Paths, tables: TableLayout, begin: int, rows: int, work: _Work) -> None:
    """Form running sums over a chunk, so that any window's means take one subtraction each."""
    axes, n = paths.low.shape[1], len(tables.lipschitz)
    for row in range(rows):
        t, h = begin + row, paths.duration[begin + row]
        work.duration[row + 1] = work.duration[row] + h
        for c in range(n):
            work.travel[row + 1, c] = work.travel[row, c] + paths.travel[t, c]
            work.slack[row + 1, c] = work.slack[row, c] + paths.slack[t, c]
        before, after = work.distance[row], work.distance[row + 1]
        for axis in range(axes):
            low, high, period = paths.low[t, axis], paths.high[t, axis], tables.periods[axis]
            work.position[row + 1, axis] = work.position[row, axis] + h * paths.mean[t, axis]
            work.box[row, LOW, axis] = paths.first[t, axis]
            work.box[row, HIGH, axis] = paths.last[t, axis]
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
        for axis in range(box.shape[2]):
            box[row, LOW, axis] = min(box[row, LOW, axis], box[row + extra, LOW, axis])
            box[row, HIGH, axis] = max(box[row, HIGH, axis], box[row + extra, HIGH, axis])


@vectorised
def _wrap(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size


@vectorised
def _write_window(
    paths: Paths,
    tables: TableLayout,
    best: Array,
    witness: Array,
    work: _Work,
    begin: int,
    row: int,
    length_index: int,
) -> None:
    """Write one window to each table in which it can still win."""
    (n, axes), box, end = tables.lipschitz.shape, work.box[row], row + paths.lengths[length_index]
    per_second = 1 / (work.duration[end] - work.duration[row])
    for c in range(n):
        velocity = (work.travel[end, c] - work.travel[row, c]) * per_second
        slack = work.slack[end, c] - work.slack[row, c]
        slack = (slack + paths.noise[begin + row, c] + paths.noise[begin + end, c]) * per_second
        # A window that is beaten at the mean of its own path is beaten everywhere.
        centre, allowance = tables.table_start[c], 0.0
        for axis in range(axes):
            if tables.lipschitz[c, axis]:
                size = tables.axis_start[axis + 1] - tables.axis_start[axis]
                middle = (box[LOW, axis] + box[HIGH, axis]) >> 1
                node = _wrap(middle, size)
                coordinate = tables.nodes[tables.axis_start[axis] + node]
                coordinate += tables.periods[axis] * (middle - node) / size
                mean = (work.position[end, axis] - work.position[row, axis]) * per_second
                centre += node * tables.strides[c, axis]
                allowance += tables.lipschitz[c, axis] * abs(coordinate - mean)
        prepared = False
        for side in range(2):
            offset = slack + velocity if side == HIGH else slack - velocity
            if offset < best[side, centre] + allowance:
                if not prepared:
                    _choose_nodes(tables, c, work, row, end, per_second)
                    prepared = True
                window_id = paths.first_id + (begin + row) * LENGTH_SLOTS + length_index
                _lower_table(tables, c, best[side], witness[side], offset, window_id, work)


@vectorised
def _choose_nodes(
    tables: TableLayout, c: int, work: _Work, row: int, end: int, per_second: float
) -> None:
    """Choose the nodes to write along each axis, and put their weighted distances in `profile`."""
    box, profile = work.box[row], work.profile
    before, after = work.distance[row], work.distance[end]
    first, count, gap = work.first, work.count, work.gap
    for axis in range(len(count)):
        size = tables.axis_start[axis + 1] - tables.axis_start[axis]
        first[axis], gap[axis] = _wrap(box[LOW, axis], max(size, 1)), 1
        count[axis] = (
            min(box[HIGH, axis] - box[LOW, axis] + 1, size) if tables.lipschitz[c, axis] else 0
        )
    while True:
        cells, widest = 1, 0
        for axis in range(len(count)):
            cells *= max(count[axis], 1)
            widest = axis if count[axis] > count[widest] else widest
        if cells <= MAX_BOX:
            break
        count[widest], gap[widest] = (count[widest] + 1) // 2, 2 * gap[widest]
    for axis in range(len(count)):
        start, weight = tables.axis_start[axis], tables.lipschitz[c, axis] * per_second
        size = tables.axis_start[axis + 1] - start
        for k in range(count[axis]):
            node = start + _wrap(first[axis] + k * gap[axis], size)
            profile[start + k] = weight * (after[node] - before[node])


@vectorised
def _lower_table(
    tables: TableLayout,
    c: int,
    best: Array,
    witness: Array,
    offset: float,
    window_id: int,
    work: _Work,
) -> None:
    """Lower the table at the nodes from `_choose_nodes`, row by row along its last axis."""
    first, count, gap, current = work.first, work.count, work.gap, work.current
    profile = work.profile
    inner = 0  # the last axis that the table has
    for axis in range(len(count)):
        current[axis] = 0
        inner = axis if count[axis] else inner
    if not count[inner]:  # the table has one cell, and the caller has checked that this window wins
        best[tables.table_start[c]], witness[tables.table_start[c]] = offset, window_id
        return
    along = tables.axis_start[inner]
    size = tables.axis_start[inner + 1] - along
    while True:
        base, height = tables.table_start[c], offset
        for axis in range(inner):
            if count[axis]:
                start = tables.axis_start[axis]
                node = first[axis] + current[axis] * gap[axis]
                base += _wrap(node, tables.axis_start[axis + 1] - start) * tables.strides[c, axis]
                height += profile[start + current[axis]]
        node = first[inner]
        for k in range(count[inner]):
            cell, bound = uint64(base + node), height + profile[uint64(along + k)]
            if bound < best[cell]:
                best[cell], witness[cell] = bound, window_id
            node += gap[inner]
            node -= size if node >= size else 0
        axis = inner - 1
        while axis >= 0 and current[axis] + 1 >= count[axis]:
            current[axis] = 0
            axis -= 1
        if axis < 0:
            return
        current[axis] += 1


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
