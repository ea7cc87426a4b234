"""The time loop: second-order slopes (minmod), upwinding per velocity set, and Runge-Kutta steps.

A step is Spiteri and Ruuth's strong-stability-preserving method of second order: `STAGES` Euler
steps in a row, of which the last is blended with the start. It covers the time of all but one.

Each innermost loop is a branch-free pass over one run of 32-bit floats, which the compiler turns
into vector instructions. Two habits keep it so. Offsets are unsigned, or numba would test every
index for a minus sign. And no pass writes to a row that it reads: the compiler would then use a
masked store, which without AVX-512 is several times slower.
"""

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload

from rddh_ros.reachability.layout import (
    AHEAD,
    BACK,
    EDGE_LENGTH,
    EDGE_NODE,
    EDGE_OUTWARD,
    EDGE_PERIOD,
    EITHER,
    RUN,
    Layout,
    aligned,
)
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import float32, kernel, prange, uint64, vectorised

STAGES = 4
_ZERO, _HALF, _NO_LIMIT = float32(0), float32(0.5), float32(3e38)

# A thread's work space is rows of RUN numbers in one flat array, so that the compiler can see that
# they do not overlap. These are the rows.
_ZEROS, _LOWEST = 0, 1  # constants
_TOTALS = 2  # two pairs, for the groups by turns. A pair holds the best sum so far, by turns
_PARTIALS = 6  # two rows by turns: the total so far, plus some components of one velocity set
_NORM = 8  # the length of the gradient, for a ball
_SLOPES = 9  # two rows for each axis: the slopes on the sides BACK and AHEAD


def work_space(workers: int, ndim: int) -> Array:
    """Return the rows that `advance` computes in, for each of its threads."""
    work = aligned(workers * (_SLOPES + 2 * ndim) * RUN).reshape(workers, -1, RUN)
    work[:, _LOWEST] = -_NO_LIMIT
    return work.reshape(workers, -1)


@kernel(parallel=True)
def advance(
    values: Array,
    stages: tuple[Array, Array],
    constraint: Array,
    target: Array,
    floor: float,
    layout: Layout,
    dt: Array,
    steps: int,
    work: Array,
) -> None:
    """Take some time steps in place.

    Args:
        values, constraint, target: flat. To avoid only, the last two are empty.
        stages: two more such arrays, which are overwritten.
        floor: the values fall no further.
        dt: (R,) the seconds of an Euler step in each run.
        work: from `work_space`. There is at most one thread for each of its rows.
    """
    slabs = len(layout.slab_edges) - 1
    # With two slabs or more, each thread reads no ghosts but those that it fills itself.
    workers = max(min(len(work), slabs // 2), 1)
    runs = len(layout.run_start) // slabs
    for count in range(STAGES * steps):
        stage = count % STAGES
        source = stages[(stage + 1) % 2] if stage else values
        result = values if stage == STAGES - 1 else stages[stage % 2]
        for worker in prange(workers):
            rows = work[worker]
            first = worker * slabs // workers
            last = (worker + 1) * slabs // workers
            _fill_ghosts(source, layout.edges[layout.slab_edges[first] : layout.slab_edges[last]])
            for run in range(first * runs, last * runs):
                start, length = uint64(layout.run_start[run]), uint64(layout.run_length[run])
                total = _hamiltonian(source, layout, run, rows)
                limits = float32(floor), _NO_LIMIT if len(target) else _ZERO
                _euler(source, result, rows, total, start, length, dt[run], limits, stage)
                if len(target):
                    _clamp(result, constraint, target, float32(floor), start, length)


@vectorised
def _fill_ghosts(values: Array, edges: Array) -> None:
    """Wrap a periodic axis. Beyond any other edge, values fall: safety is never extrapolated."""
    for edge in range(len(edges)):
        first, outward = edges[edge, EDGE_NODE], edges[edge, EDGE_OUTWARD]
        length, period = uint64(edges[edge, EDGE_LENGTH]), edges[edge, EDGE_PERIOD]
        near, far = uint64(first + outward), uint64(first + 2 * outward)
        if period:
            opposite = uint64(first + (1 - period) * outward)
            beyond = uint64(first + min(2 - period, 0) * outward)
            for i in range(length):
                values[near + i], values[far + i] = values[opposite + i], values[beyond + i]
        else:
            node, inner = uint64(first), uint64(first - outward)
            for i in range(length):
                value, fall = values[node + i], abs(values[node + i] - values[inner + i])
                values[near + i], values[far + i] = value - fall, value - fall - fall


@vectorised
def _hamiltonian(values: Array, layout: Layout, run: int, work: Array) -> int:
    """Return the row of `work` that holds H at each node of a run.

    Each set adds its terms to the total of the groups before it, and the best sum is the new total.
    """
    start, length = layout.run_start[run], uint64(layout.run_length[run])
    for axis in range(len(layout.strides)):
        for side in range(2):
            if layout.run_slopes[run, axis, side]:
                toward, row = 2 * side - 1, _row(_SLOPES + 2 * axis + side)
                stride, scale = toward * layout.strides[axis], layout.per_cell[axis]
                _slopes(values, start, length, stride, float32(toward) * scale, work, row)
    total, tables = _row(_ZEROS), layout.tables
    for group in range(len(layout.has_radius)):
        components = layout.components[layout.group_start[group] : layout.group_start[group + 1]]
        entry, apart = layout.run_table[run, group], layout.row_length[group]
        best = _row(_LOWEST)
        if layout.has_radius[group]:
            _upwind_norm(work, components, length)
        for choice in range(layout.run_sets[run, group]):
            partial = total
            if layout.has_radius[group]:
                partial = _row(_PARTIALS + 1)
                if apart == 1:
                    _subtract_ball(tables[entry], work, total, partial, length)
                else:
                    _subtract_ball(tables[entry:], work, total, partial, length)
                entry += apart
            for c, axis in enumerate(components):
                rival, out = _row(_LOWEST), _row(_PARTIALS + c % 2)
                if c == len(components) - 1:
                    rival, out = best, _row(_TOTALS + 2 * (group % 2) + choice % 2)
                rows = _row(_SLOPES + 2 * axis), partial, rival, out
                side = layout.run_upwind[run, axis, choice]
                if apart == 1:
                    _add_term(tables[entry], tables[entry + 1], side, work, rows, length)
                else:
                    _add_term(tables[entry:], tables[entry + apart :], side, work, rows, length)
                partial, entry = out, entry + 2 * apart
            best = partial
        total = best
    return total


def _at(numbers: Any, index: int) -> float:
    """Return an element of a row, or the one number that stands for a whole row."""
    raise NotImplementedError("only kernels call this")


@overload(_at)
def _at_by_type(numbers, index):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if isinstance(numbers, types.Array):
        return lambda numbers, index: numbers[index]
    return lambda numbers, index: numbers


@vectorised
def _row(index: int) -> int:
    return uint64(RUN * index)


@vectorised
def _add_term(
    low: Any, high: Any, side: int, work: Array, rows: tuple[int, int, int, int], length: int
) -> None:
    """Add the least of velocity times upwind slope, over the velocities from `low` to `high`.

    The `rows` are those of the slopes, of the sum so far, of a rival sum that stands where it is
    greater, and of the result.
    """
    slopes, partial, rival, out = rows
    if side == EITHER:
        back, ahead = slopes + _row(BACK), slopes + _row(AHEAD)
        for i in range(length):
            term = _worst(_at(low, i), _at(high, i), work[back + i], work[ahead + i])
            work[out + i] = max(work[rival + i], work[partial + i] + term)
    else:
        slopes += _row(side)
        for i in range(length):
            before, slope = work[partial + i], work[slopes + i]
            after = min(before + _at(low, i) * slope, before + _at(high, i) * slope)
            work[out + i] = max(work[rival + i], after)


@vectorised
def _worst(low: float, high: float, back: float, ahead: float) -> float:
    worst = min(low * (ahead if low > 0 else back), high * (ahead if high > 0 else back))
    return min(worst, _ZERO) if low * high < 0 else worst


@vectorised
def _subtract_ball(radius: Any, work: Array, total: int, out: int, length: int) -> None:
    for i in range(length):
        work[out + i] = work[total + i] - _at(radius, i) * work[_row(_NORM) + i]


@vectorised
def _slopes(
    values: Array, start: int, length: int, stride: int, scale: float, work: Array, row: int
) -> None:
    """Write the slopes toward the neighbours at a signed `stride`, corrected by the lesser bend."""
    behind, here = uint64(start - stride), uint64(start)
    near, far = uint64(start + stride), uint64(start + 2 * stride)
    for i in range(length):
        rise = values[near + i] - values[here + i]
        bend = rise - (values[here + i] - values[behind + i])
        next_bend = (values[far + i] - values[near + i]) - rise
        minmod = max(min(bend, next_bend), min(max(bend, next_bend), _ZERO))
        work[row + i] = scale * (rise - _HALF * minmod)


@vectorised
def _upwind_norm(work: Array, components: Array, length: int) -> None:
    """Write the length of the gradient, taken toward the lower neighbour along each axis."""
    norm = _row(_NORM)
    for i in range(length):
        work[norm + i] = 0
    for axis in components:
        back, ahead = _row(_SLOPES + 2 * axis + BACK), _row(_SLOPES + 2 * axis + AHEAD)
        for i in range(length):
            fall = max(work[back + i], -work[ahead + i], _ZERO)
            work[norm + i] += fall * fall
    for i in range(length):
        work[norm + i] = np.sqrt(work[norm + i])


@vectorised
def _euler(
    source: Array,
    result: Array,
    work: Array,
    total: int,
    start: int,
    length: int,
    dt: float,
    limits: tuple[float, float],
    stage: int,
) -> None:
    """Write an Euler step, within `limits` on the value and on its rise. The last is blended in."""
    floor, most_rise = limits
    if stage < STAGES - 1:
        for i in range(length):
            value = source[start + i] + min(dt * work[total + i], most_rise)
            result[start + i] = max(value, floor)
    else:
        for i in range(length):
            change = source[start + i] - result[start + i] + dt * work[total + i]
            value = result[start + i] + min(float32(1 - 1 / STAGES) * change, most_rise)
            result[start + i] = max(value, floor)


@vectorised
def _clamp(
    values: Array, constraint: Array, target: Array, floor: float, start: int, length: int
) -> None:
    """Hold the values between the target and the constraint."""
    for i in range(length):
        value = min(max(values[start + i], target[start + i]), constraint[start + i])
        values[start + i] = max(value, floor)
