"""The velocities that are possible anywhere in a box of states, between the table's nodes too.

This one operation serves the proof, the filter and the live check of the bounds. A box is a (2, n)
array with the rows LOW and HIGH. Every bound here is an upper bound on the outward rate: on side
HIGH it bounds the rate of a state from above, and on side LOW it bounds minus that rate. The cone
from a node is the bound there plus the Lipschitz constants times the distance from that node.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.boxes.program import MOST_REGISTERS, Program, compile_known
from rddh_ros.bounds.tables.envelope import Envelope, fastest_on_grid
from rddh_ros.problem import Problem
from rddh_ros.reachability.indexing import KernelGrid, cell_at, kernel_grid, unwrapped_place
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import inlined, uint64
from rddh_ros.support.structs import Struct

_ROW_COST = 4  # beginning a row of a table takes as long as scanning this many cells


@dataclass(frozen=True, eq=False)
class VelocityTable(Struct):
    """An envelope in flat arrays, and the known rates, for n states and K candidate inputs.

    A periodic axis repeats its first node at the end, so every cell has all its corners.
    """

    grid: KernelGrid
    lipschitz: Array  # (n, n)
    axis_count: Array  # (n,) on how many states each rate depends
    axes: Array  # (n, n) the states on which each rate depends
    strides: Array  # (n, n) the stride of each rate's table along each of those states
    start: Array  # (K, 2, n) where the table of an input, a side and a rate begins
    at_nodes: Array  # the bound at each node
    in_cells: Array  # the bound throughout the cell that begins at each node
    inputs: Array  # (K, m)
    input_widths: Array  # (m,) the width of each input's range
    between_inputs: bool  # `lipschitz_input` is given
    input_lipschitz: Array  # (n, m) or else zeros
    max_rate: Array  # (n,) as `fastest_on_grid` returns it
    learned: Array  # (n,) whether the table bounds the remainder of each rate; else only `within`
    program: Program  # the known rates


@dataclass(frozen=True, eq=False)
class Span(Struct):
    """Work space: the cells that a box overlaps, along each axis of one table."""

    first: Array  # (n,) the first overlapped cell
    extent: Array  # (n,) how many cells are overlapped
    digit: Array  # (n,) a counter over those cells
    corner: Array  # (2, n) the offset in the table of the node below the box, and above it
    climb: Array  # (2, n) the Lipschitz constant times the distance from there to the far face
    scanned: Array  # (1,) the cells looked at so far, as a measure of work
    registers: Array  # on which the known rates are evaluated


def new_span(n: int) -> Span:
    """Return work space for `outward_rate`."""
    return Span(
        first=np.zeros(n, np.int64),
        extent=np.zeros(n, np.int64),
        digit=np.zeros(n, np.int64),
        corner=np.zeros((2, n), np.int64),
        climb=np.zeros((2, n)),
        scanned=np.zeros(1, np.int64),
        registers=np.empty((MOST_REGISTERS, 2)),
    )


def tabulate(envelope: Envelope, problem: Problem) -> VelocityTable:
    """Flatten an envelope, and bound each rate throughout each of its cells."""
    grid, n, bounds = envelope.grid, envelope.grid.ndim, problem.bounds
    lipschitz, between_inputs = bounds.lipschitz_state, bounds.lipschitz_input is not None
    axes, strides = np.zeros((2, n, n), np.int64)
    start = np.zeros((len(envelope.inputs), 2, n), np.int64)
    at_nodes, in_cells, used = [], [], 0
    for c in range(n):
        depends = np.flatnonzero(np.array(envelope.lower[c].shape[:-1]) > 1)
        table = np.moveaxis(np.stack([-envelope.lower[c], envelope.upper[c]]), -1, 0)
        table = table.reshape(len(table), 2, *(grid.shape[axis] for axis in depends))
        ends = [(0, int(grid.periodic[axis])) for axis in depends]
        table = np.pad(table, [(0, 0), (0, 0), *ends], mode="wrap")
        size = math.prod(table.shape[2:])
        axes[c, : len(depends)] = depends
        strides[c, : len(depends)] = [math.prod(table.shape[3 + k :]) for k in range(len(depends))]
        start[:, :, c] = used + size * (2 * envelope.columns[c][:, None] + np.arange(2))
        at_nodes.append(table.ravel())
        in_cells.append(_cell_bounds(table, len(depends), lipschitz[c] @ grid.spacing).ravel())
        used += table.size
    return VelocityTable(
        grid=kernel_grid(grid),
        lipschitz=np.ascontiguousarray(lipschitz, dtype=float),
        axis_count=np.count_nonzero(strides, axis=1),
        axes=axes,
        strides=strides,
        start=start,
        at_nodes=np.concatenate(at_nodes),
        in_cells=np.concatenate(in_cells),
        inputs=np.ascontiguousarray(envelope.inputs),
        input_widths=np.diff(problem.input_ranges).ravel(),
        between_inputs=between_inputs,
        input_lipschitz=np.array(
            bounds.lipschitz_input if between_inputs else np.zeros((n, len(problem.inputs))),
            order="C",
        ),
        max_rate=fastest_on_grid(problem, envelope),
        learned=bounds.learned,
        program=compile_known(problem.known),
    )


def _cell_bounds(table: Array, ndim: int, climb: float) -> Array:
    """Bound a rate throughout each cell, by the mean of the cones from two opposite corners.

    That mean is the same all over the cell. `climb` is a cone's rise from corner to corner.
    """
    halves = slice(None, -1), slice(1, None)
    bounds = np.full(table.shape, np.inf)
    inner = bounds[(slice(None), slice(None), *[halves[0]] * ndim)]
    for corner in itertools.islice(itertools.product((0, 1), repeat=ndim), max(2**ndim // 2, 1)):
        here = table[(..., *(halves[side] for side in corner))].astype(float)
        opposite = table[(..., *(halves[1 - side] for side in corner))]
        np.minimum(inner, (here + opposite + climb) / 2, out=inner)
    return bounds


@inlined
def outward_rate(
    table: VelocityTable, candidate: int, side: int, state: int, box: Array, span: Span
) -> float:
    """Bound the outward rate of one state over the part of a finite box that is on the grid.

    It is the lesser of two bounds: the greatest over the cells that the box overlaps, and the
    Lipschitz cone from the best corner of those cells. The second is exact for a linear system.
    """
    start, ndim = table.start[candidate, side, state], table.axis_count[state]
    for k in range(ndim):
        _overlap(table, state, k, box, span)
    by_cone = math.inf
    for corner in range(1 << ndim):
        node, climb = start, 0.0
        for k in range(ndim):
            node += span.corner[corner >> k & 1, k]
            climb += span.climb[corner >> k & 1, k]
        by_cone = min(by_cone, table.at_nodes[uint64(node)] + climb)
    return min(by_cone, _greatest_in_cells(table, state, start, span, by_cone)) if ndim else by_cone


@inlined
def _overlap(table: VelocityTable, state: int, k: int, box: Array, span: Span) -> None:
    """Note in `span` the cells that a box overlaps, along the k-th axis of one state's table."""
    grid, axis = table.grid, table.axes[state, k]
    cells, spacing = grid.cells[axis], grid.spacing[axis]
    low = unwrapped_place(grid, axis, box[LOW, axis])
    high = unwrapped_place(grid, axis, box[HIGH, axis])
    first, last = cell_at(grid, axis, low), cell_at(grid, axis, high)
    gain, stride = table.lipschitz[state, axis] * spacing, table.strides[state, k]
    span.climb[LOW, k], span.climb[HIGH, k] = gain * (high - first), gain * (last + 1 - low)
    span.extent[k], span.digit[k] = min(last - first + 1, cells), 0
    if first < 0 or last >= cells:
        first, last = first % cells, last % cells
    span.first[k] = first
    span.corner[LOW, k], span.corner[HIGH, k] = first * stride, (last + 1) * stride


@inlined
def _greatest_in_cells(
    table: VelocityTable, state: int, start: int, span: Span, enough: float
) -> float:
    """Scan the cells row by row, and stop once the result can no longer be under `enough`."""
    inner = table.axis_count[state] - 1
    length, first = table.grid.cells[table.axes[state, inner]], span.first[inner]
    end, greatest, k = first + span.extent[inner], -math.inf, 0
    while k >= 0 and greatest < enough:
        row = start
        for j in range(inner):
            index, cells = span.first[j] + span.digit[j], table.grid.cells[table.axes[state, j]]
            row += (index if index < cells else index - cells) * table.strides[state, j]
        for cell in range(row + first, row + min(end, length)):
            greatest = max(greatest, table.in_cells[uint64(cell)])
        for cell in range(row, row + end - length):  # round a periodic axis
            greatest = max(greatest, table.in_cells[uint64(cell)])
        span.scanned[0] += span.extent[inner] + _ROW_COST
        k = inner - 1
        while k >= 0 and span.digit[k] + 1 == span.extent[k]:
            span.digit[k] = 0
            k -= 1
        if k >= 0:
            span.digit[k] += 1
    return greatest


@inlined
def cone_from_centre(
    table: VelocityTable, candidate: int, side: int, state: int, box: Array
) -> float:
    """Bound one state's outward rate over a box, by the cone from the node nearest its centre."""
    node, climb = table.start[candidate, side, state], 0.0
    for k in range(table.axis_count[state]):
        axis = table.axes[state, k]
        cells, spacing = table.grid.cells[axis], table.grid.spacing[axis]
        low = unwrapped_place(table.grid, axis, box[LOW, axis])
        high = unwrapped_place(table.grid, axis, box[HIGH, axis])
        index = math.floor((low + high) / 2 + 0.5)
        climb += table.lipschitz[state, axis] * spacing * max(high - index, index - low)
        node += (index if 0 <= index <= cells else index % cells) * table.strides[state, k]
    return table.at_nodes[uint64(node)] + climb
