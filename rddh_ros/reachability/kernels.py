"""The time loop: second-order slopes (minmod), upwinding per velocity set, and Heun's method.

Each innermost loop is a branch-free pass over one run of 32-bit floats, which the compiler turns
into vector instructions. Two habits keep it so. Offsets are unsigned, or numba would test every
index for a minus sign. And no pass writes to a row that it reads under another name.
"""

import numpy as np

from rddh_ros.reachability.layout import EDGE_NODE, EDGE_OUTWARD, EDGE_PERIOD, RUN, Layout, aligned
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import float32, kernel, prange, uint64, vectorised

_ZERO, _HALF = float32(0), float32(0.5)

# A thread's work space is rows of RUN numbers in one flat array, so that the compiler can see that
# they do not overlap. These are the rows.
_ZEROS = 0
_TOTALS = 1  # two rows by turns: the Hamiltonian of the groups so far
_PARTIALS = 3  # two rows by turns: that total, plus some components of one velocity set
_NORM = 5  # the length of the gradient, for a ball
_NEW = 6  # the values after the step
_SLOPES = 7  # two rows for each axis: the backward slope, and then the forward one


def work_space(workers: int, ndim: int) -> Array:
    """Return the rows that `advance` computes in, for each of its threads."""
    return aligned(workers * (_SLOPES + 2 * ndim) * RUN).reshape(workers, -1)


@kernel(parallel=True)
def advance(
    values: Array,
    stage: Array,
    constraint: Array,
    target: Array,
    floor: float,
    layout: Layout,
    dt: float,
    steps: int,
    work: Array,
) -> None:
    """Take `steps` time steps in place. `stage` is overwritten; `target` is empty to avoid only."""
    workers, runs, edges = len(work), len(layout.run_start), len(layout.edges)
    for half_step in range(2 * steps):
        source, result = (values, stage) if half_step % 2 == 0 else (stage, values)
        weight = float32(1.0 if half_step % 2 == 0 else 0.5)
        for worker in prange(workers):
            first, last = worker * edges // workers, (worker + 1) * edges // workers
            _fill_ghosts(source, layout.edges[first:last])
        for worker in prange(workers):
            rows = work[worker]
            for run in range(worker * runs // workers, (worker + 1) * runs // workers):
                start, length = uint64(layout.run_start[run]), uint64(layout.run_length[run])
                total = _hamiltonian(source, layout, run, rows)
                _step(
                    values,
                    source,
                    rows,
                    total,
                    start,
                    length,
                    float32(dt),
                    weight,
                    len(target) == 0,
                )
                _store(result, constraint, target, float32(floor), rows, start, length)


@vectorised
def _fill_ghosts(values: Array, edges: Array) -> None:
    """Wrap a periodic axis. Beyond any other edge, values fall: safety is never extrapolated."""
    for edge in range(len(edges)):
        node, outward = edges[edge, EDGE_NODE], edges[edge, EDGE_OUTWARD]
        period = edges[edge, EDGE_PERIOD]
        if period:
            near = values[uint64(node + (1 - period) * outward)]
            far = values[uint64(node + min(2 - period, 0) * outward)]
        else:
            fall = abs(values[uint64(node)] - values[uint64(node - outward)])
            near = values[uint64(node)] - fall
            far = near - fall
        values[uint64(node + outward)], values[uint64(node + 2 * outward)] = near, far


@vectorised
def _hamiltonian(values: Array, layout: Layout, run: int, work: Array) -> int:
    """Return the row of `work` that holds H at each node of a run.

    Each set adds its terms to the total of the groups before it, and the best sum is the new total.
    """
    start, length = uint64(layout.run_start[run]), uint64(layout.run_length[run])
    tables, tile = layout.tables, uint64(layout.tile)
    for axis in range(len(layout.strides)):
        stride = uint64(layout.strides[axis])
        _slopes(
            values, start, length, stride, layout.per_cell[axis], work, _row(_SLOPES + 2 * axis)
        )
    total = _row(_ZEROS)
    for group in range(len(layout.has_radius)):
        components = layout.components[layout.group_start[group] : layout.group_start[group + 1]]
        entry, best = uint64(layout.run_table[run, group]), _row(_TOTALS + group % 2)
        if layout.has_radius[group]:
            _upwind_norm(work, components, length)
        for choice in range(layout.run_sets[run, group]):
            partial = total
            if layout.has_radius[group]:
                partial = _row(_PARTIALS + 1)
                for i in range(length):
                    work[partial + i] = work[total + i] - tables[entry + i] * work[_row(_NORM) + i]
                entry += tile
            for c, axis in enumerate(components):
                last = c == len(components) - 1
                out, slopes = best if last else _row(_PARTIALS + c % 2), _row(_SLOPES + 2 * axis)
                if last and choice:
                    for i in range(length):
                        term = _worst(tables, entry + i, tile, work, slopes + i)
                        work[out + i] = max(work[out + i], work[partial + i] + term)
                else:
                    for i in range(length):
                        term = _worst(tables, entry + i, tile, work, slopes + i)
                        work[out + i] = work[partial + i] + term
                partial, entry = out, entry + tile + tile
        total = best
    return total


@vectorised
def _row(index: int) -> int:
    return uint64(RUN * index)


@vectorised
def _worst(tables: Array, entry: int, tile: int, work: Array, slopes: int) -> float:
    """Return the least of velocity times upwind slope over an interval of velocities."""
    low, high = tables[entry], tables[entry + tile]
    back, ahead = work[slopes], work[slopes + _row(1)]
    worst = min(low * (ahead if low > 0 else back), high * (ahead if high > 0 else back))
    return min(worst, _ZERO) if low * high < 0 else worst


@vectorised
def _minmod(a: float, b: float) -> float:
    return max(min(a, b), min(max(a, b), _ZERO))


@vectorised
def _slopes(
    values: Array, start: int, length: int, stride: int, per_cell: float, work: Array, row: int
) -> None:
    """Write the backward slopes along one axis to `row`, and the forward ones to the next row."""
    for i in range(length):
        node = start + i
        far_back = values[node - stride] - values[node - stride - stride]
        back = values[node] - values[node - stride]
        ahead = values[node + stride] - values[node]
        far_ahead = values[node + stride + stride] - values[node + stride]
        bend = ahead - back
        work[row + i] = per_cell * (back + _HALF * _minmod(back - far_back, bend))
        work[row + _row(1) + i] = per_cell * (ahead - _HALF * _minmod(far_ahead - ahead, bend))


@vectorised
def _upwind_norm(work: Array, components: Array, length: int) -> None:
    """Write the length of the gradient, taken toward the lower neighbour along each axis."""
    norm = _row(_NORM)
    for i in range(length):
        work[norm + i] = 0
    for axis in components:
        back, ahead = _row(_SLOPES + 2 * axis), _row(_SLOPES + 2 * axis + 1)
        for i in range(length):
            fall = max(work[back + i], -work[ahead + i], _ZERO)
            work[norm + i] += fall * fall
    for i in range(length):
        work[norm + i] = np.sqrt(work[norm + i])


@vectorised
def _step(
    values: Array,
    source: Array,
    work: Array,
    total: int,
    start: int,
    length: int,
    dt: float,
    weight: float,
    avoid: bool,
) -> None:
    """Blend an Euler step from `source` with the values. An avoid value never rises."""
    most = _ZERO if avoid else float32(3e38)
    for i in range(length):
        change = source[start + i] - values[start + i] + dt * work[total + i]
        work[_row(_NEW) + i] = values[start + i] + min(weight * change, most)


@vectorised
def _store(
    result: Array,
    constraint: Array,
    target: Array,
    floor: float,
    work: Array,
    start: int,
    length: int,
) -> None:
    """Write the new values, held between the target and the constraint if there is a target."""
    if len(target):
        for i in range(length):
            value = min(max(work[_row(_NEW) + i], target[start + i]), constraint[start + i])
            result[start + i] = max(value, floor)
    else:
        for i in range(length):
            result[start + i] = max(work[_row(_NEW) + i], floor)
