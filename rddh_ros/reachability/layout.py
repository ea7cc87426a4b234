"""Memory layout that lets one kernel serve any number of dimensions.

Values lie in one flat array, padded with two ghost nodes at each end of each axis, so a
neighbour is always a fixed stride away. The work is cut into runs: contiguous stretches that are
a whole number of vector registers and fit the first-level cache. Runs come from tiles, the blocks
over the last few axes. The Hamiltonian's tables are spelled out across a tile, and shared between
tiles wherever they can be.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rddh_ros.reachability.grid import Grid
from rddh_ros.reachability.hamiltonian import Hamiltonian, VelocitySets
from rddh_ros.support.arrays import Array

GHOSTS = 2
LANES = 16  # 32-bit floats in a cache line, and in the widest vector register
RUN = 33 * LANES  # odd, so that rows of this length do not compete for the same cache sets
_LARGEST_TILE = 16384
EDGE_NODE, EDGE_OUTWARD, EDGE_PERIOD = range(3)  # the columns of `Layout.edges`


class Layout(NamedTuple):
    """All that the kernel reads beside the values: R runs, G groups and E edge nodes."""

    strides: Array  # (n,) from a node to its neighbour
    per_cell: Array  # (n,) 1 / spacing
    run_start: Array  # (R,)
    run_length: Array  # (R,)
    run_table: Array  # (R, G) where the run's first set begins in `tables`
    run_sets: Array  # (R, G) how many sets to try
    components: Array  # (n,) the states, group after group
    group_start: Array  # (G + 1,) into `components`
    has_radius: Array  # (G,)
    tables: Array  # rows of `tile` numbers: per set, any radius, then each lower and upper
    tile: int
    edges: Array  # (E, 3) a node, the stride outward from it, and the period in nodes or 0


def aligned(size: int) -> Array:
    """Return 32-bit zeros that begin on a cache line."""
    buffer = np.zeros(size + LANES, dtype=np.float32)
    skip = -buffer.ctypes.data // 4 % LANES
    return buffer[skip : skip + size]


def pad(values: Array, grid: Grid) -> Array:
    """Return values on the grid as the kernel's flat array, with a spare line at each end."""
    flat = aligned(math.prod(_padded(grid)) + 2 * LANES)
    interior(flat, grid)[...] = values
    return flat


def interior(flat: Array, grid: Grid) -> Array:
    """Return a view of the grid's own nodes in a flat array."""
    return flat[LANES:-LANES].reshape(_padded(grid))[_unpadded(grid.shape)]


def lay_out(hamiltonian: Hamiltonian) -> Layout:
    """Cut the grid into runs, and pack the Hamiltonian's tables to match."""
    grid, groups = hamiltonian.grid, hamiltonian.groups
    padded = _padded(grid)
    strides = np.array([math.prod(padded[axis + 1 :]) for axis in range(grid.ndim)])
    split = grid.ndim - 1  # tiles span the axes from here on
    while split > 1 and math.prod(padded[split - 1 :]) <= _LARGEST_TILE:
        split -= 1
    tile = math.prod(padded[split:])
    margin = GHOSTS * int(strides[split:-1].sum())
    within = np.arange(margin, tile - margin, RUN)
    tile_start = _offsets(grid.shape[:split], strides[:split])

    shapes = [
        (*g.lower.shape[:split], g.lower.shape[-2], len(_rows(g)), *padded[split:]) for g in groups
    ]
    table_start = np.cumsum([0] + [math.prod(shape) for shape in shapes])
    tables, run_table, run_sets = aligned(table_start[-1]), [], []
    for group, shape, start in zip(groups, shapes, table_start, strict=False):
        counts = _pack(group, tables[start : start + math.prod(shape)].reshape(shape), grid, split)
        which = np.arange(len(counts)).reshape(shape[:split])
        which = np.broadcast_to(which, grid.shape[:split]).ravel()
        run_table.append((start + which[:, None] * math.prod(shape[split:]) + within).ravel())
        run_sets.append(np.maximum.reduceat(counts, within, axis=1)[which].ravel())
    return Layout(
        strides=strides,
        per_cell=(1 / grid.spacing).astype(np.float32),
        run_start=(tile_start[:, None] + within).ravel(),
        run_length=np.tile(np.minimum(RUN, tile - margin - within), len(tile_start)),
        run_table=np.stack(run_table, axis=1),
        run_sets=np.stack(run_sets, axis=1),
        components=np.concatenate([group.components for group in groups]),
        group_start=np.cumsum([0] + [len(group.components) for group in groups]),
        has_radius=np.array([group.radius is not None for group in groups]),
        tables=tables,
        tile=tile,
        edges=_edges(grid, strides),
    )


def _padded(grid: Grid) -> list[int]:
    *leading, last = (size + 2 * GHOSTS for size in grid.shape)
    return [*leading, LANES * math.ceil(last / LANES)]


def _unpadded(shape: tuple[int, ...]) -> tuple[Any, ...]:
    return tuple(slice(GHOSTS, GHOSTS + size) for size in shape)


def _offsets(shape: tuple[int, ...], strides: Array) -> Array:
    """Return the flat position of every node of a block that begins after the ghosts."""
    offsets = np.array([LANES])
    for size, stride in zip(shape, strides, strict=True):
        offsets = np.add.outer(offsets, (GHOSTS + np.arange(size)) * stride).ravel()
    return offsets


def _rows(group: VelocitySets) -> list[Array]:
    """Return the (*nodes, K) numbers that describe a set, in the order the kernel reads them."""
    rows = [] if group.radius is None else [group.radius]
    for c in range(len(group.components)):
        rows += [group.lower[..., c], group.upper[..., c]]
    return rows


def _pack(group: VelocitySets, table: Array, grid: Grid, split: int) -> Array:
    """Fill a (*tiles, K, rows, *tile) table. Return (tiles, tile) how many of the sets differ."""
    inner = _unpadded(grid.shape[split:])
    for index, row in enumerate(_rows(group)):
        np.moveaxis(table, split + 1, 0)[index][(..., *inner)] = np.moveaxis(row, -1, split)
    counts = np.ones((*table.shape[:split], *table.shape[split + 2 :]), dtype=np.int64)
    counts[(..., *inner)] = table.shape[split] if group.count is None else group.count
    return counts.reshape(math.prod(table.shape[:split]), -1)


def _edges(grid: Grid, strides: Array) -> Array:
    faces = []
    for axis, (size, stride) in enumerate(zip(grid.shape, strides, strict=True)):
        first = _offsets((*grid.shape[:axis], 1, *grid.shape[axis + 1 :]), strides)
        period = size if grid.periodic[axis] else 0
        for nodes, outward in ((first, -stride), (first + (size - 1) * stride, stride)):
            faces.append(np.stack(np.broadcast_arrays(nodes, outward, period), axis=1))
    edges = np.concatenate(faces)
    return edges[np.argsort(edges[:, 0], kind="stable")]  # each thread keeps to its own memory
