"""Memory layout that lets one kernel serve any number of dimensions.

Values lie in one flat array, padded with two ghost nodes at each end of each axis, so a
neighbour is always a fixed stride away. The block over the last few axes is a tile, and each tile
is cut into runs: contiguous stretches that fit the first-level cache.

The axes are reordered so that the velocities vary least within a tile. Most robots move alike at
every position, and then a velocity is one number for a whole run, with one upwind side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rddh_ros.reachability.hamiltonian import Hamiltonian, VelocitySets
from rddh_ros.support.arrays import Array

GHOSTS = 2
LANES = 16  # 32-bit floats in a cache line, and in the widest vector register
RUN = 34 * LANES  # not a power of two, so that rows do not compete for the same cache sets
_SMALLEST_TILE, _LARGEST_TILE = 128, 16384
BACK, AHEAD, EITHER = range(3)  # the side of a node that a velocity leads to
EDGE_NODE, EDGE_LENGTH, EDGE_OUTWARD, EDGE_PERIOD = range(4)  # the columns of `Layout.edges`


class Layout(NamedTuple):
    """All that the kernel reads beside the values: R runs, G groups and E stretches of edge.

    The S slabs are the slices across the first axis. Threads share those out.
    """

    strides: Array  # (n,) from a node to its neighbour
    per_cell: Array  # (n,) 1 / spacing
    run_start: Array  # (R,)
    run_length: Array  # (R,)
    run_table: Array  # (R, G) where the run's first set begins in `tables`
    run_sets: Array  # (R, G) how many sets to try
    run_upwind: Array  # (R, n, K) for each state and set: BACK, AHEAD or EITHER
    run_slopes: Array  # (R, n, 2) whether the slope on the sides BACK and AHEAD is needed
    components: Array  # (n,) the states, group after group
    group_start: Array  # (G + 1,) into `components`
    has_radius: Array  # (G,)
    tables: Array  # rows: per set, any radius, then each lower and upper bound
    row_length: Array  # (G,) of those: a tile, or 1 if the group is the same all over a tile
    slab_edges: Array  # (S + 1,) where the edges of each slab begin; all slabs have as many runs
    edges: Array  # (E, 4) a first node, how many, the stride outward, and the period in nodes or 0


def aligned(size: int) -> Array:
    """Return 32-bit zeros that begin on a cache line."""
    buffer = np.zeros(size + LANES, dtype=np.float32)
    skip = -buffer.ctypes.data // 4 % LANES
    return buffer[skip : skip + size]


class Tiling:
    """Where the nodes of a Hamiltonian's grid lie in the flat array."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian, grid = hamiltonian, hamiltonian.grid
        variation = [_variation(hamiltonian, axis) for axis in range(grid.ndim)]
        self._order = sorted(range(grid.ndim), key=lambda a: (-variation[a], grid.shape[a]))
        self._shape = [grid.shape[axis] for axis in self._order]
        self._padded = padded = [size + 2 * GHOSTS for size in self._shape]
        split = grid.ndim - 1  # tiles span the axes from here on
        while split > 1 and math.prod(padded[split - 1 :]) <= _LARGEST_TILE:
            if variation[self._order[split - 1]] and math.prod(padded[split:]) >= _SMALLEST_TILE:
                break
            split -= 1
        if split == grid.ndim - 1:
            padded[-1] = _whole_lanes(padded[-1])
        self._strides = np.array([math.prod(padded[k + 1 :]) for k in range(grid.ndim)])
        self._split, self._tile = split, math.prod(padded[split:])
        margin = GHOSTS * int(self._strides[split:-1].sum())  # rows that hold only ghosts
        end = min(margin + _whole_lanes(self._tile - 2 * margin), self._tile)
        self._within = np.arange(margin, end, RUN)  # where each run of a tile begins
        self._lengths = np.minimum(RUN, end - self._within)

    def pad(self, values: Array) -> Array:
        """Return values on the grid as the kernel's flat array, with a spare line at each end."""
        flat = aligned(math.prod(self._padded) + 2 * LANES)
        self.interior(flat)[...] = values
        return flat

    def interior(self, flat: Array) -> Array:
        """Return a view of the grid's own nodes in a flat array."""
        own = flat[LANES:-LANES].reshape(self._padded)[_unpadded(self._shape)]
        return own.transpose(np.argsort(self._order))

    def greatest_in_runs(self, values: Array) -> Array:
        """Return (R,) the greatest of some values of 0 or more, on the grid, in each run."""
        return np.maximum.reduceat(self.pad(values), self._run_starts())

    def layout(self) -> Layout:
        """Pack the Hamiltonian's tables to match the runs."""
        grid, groups = self._hamiltonian.grid, self._hamiltonian.groups
        starts = self._run_starts()
        most_sets = max(group.lower.shape[-2] for group in groups)
        upwind = np.zeros((len(starts), grid.ndim, most_sets), np.int8)
        slopes = np.zeros((len(starts), grid.ndim, 2), bool)
        tables, run_table, run_sets, used = [], [], [], 0
        for group in groups:
            table, counts = self._table_of(group)
            within = self._within * (table.shape[-1] > 1)
            which = np.arange(math.prod(table.shape[:-3])).reshape(table.shape[:-3])
            first = np.broadcast_to(which, self._shape[: self._split]).reshape(-1, 1)
            run_table.append((used + first * math.prod(table.shape[-3:]) + within).ravel())
            run_sets.append(self._per_run(np.maximum, counts))
            for c, axis in enumerate(group.components):
                row = (group.radius is not None) + 2 * c
                goes_back = self._per_run(np.minimum, table[..., row, :]) < 0
                goes_ahead = self._per_run(np.maximum, table[..., row + 1, :]) > 0
                sides = np.where(goes_ahead, np.where(goes_back, EITHER, AHEAD), BACK)
                upwind[:, axis, : sides.shape[1]] = sides
                slopes[:, axis, BACK] = (sides != AHEAD).any(axis=1) | (group.radius is not None)
                slopes[:, axis, AHEAD] = (sides != BACK).any(axis=1) | (group.radius is not None)
            tables.append(table)
            used += table.size
        edges = self._edges()
        slabs = _offsets(self._shape[: min(self._split, 1)], self._strides[: min(self._split, 1)])
        return Layout(
            strides=self._strides[np.argsort(self._order)],
            per_cell=(1 / grid.spacing).astype(np.float32),
            run_start=starts,
            run_length=np.tile(self._lengths, len(starts) // len(self._lengths)),
            run_table=np.stack(run_table, axis=1),
            run_sets=np.stack(run_sets, axis=1),
            run_upwind=upwind,
            run_slopes=slopes,
            components=np.concatenate([group.components for group in groups]),
            group_start=np.cumsum([0] + [len(group.components) for group in groups]),
            has_radius=np.array([group.radius is not None for group in groups]),
            tables=np.concatenate([table.ravel() for table in tables], out=aligned(used)),
            row_length=np.array([table.shape[-1] for table in tables]),
            slab_edges=np.append(np.searchsorted(edges[:, EDGE_NODE], slabs), len(edges)),
            edges=edges,
        )

    def _run_starts(self) -> Array:
        tiles = _offsets(self._shape[: self._split], self._strides[: self._split])
        return (tiles[:, None] + self._within).ravel()

    def _table_of(self, group: VelocitySets) -> tuple[Array, Array]:
        """Return a group's (*tiles, K, rows, length) table, and (*tiles, length) its `count`."""
        rows = [] if group.radius is None else [group.radius]
        for c in range(len(group.components)):
            rows += [group.lower[..., c], group.upper[..., c]]
        *nodes, sets = rows[0].shape
        counts = np.full(nodes, sets) if group.count is None else group.count
        table = np.stack([self._by_tile(row.astype(np.float32)) for row in rows], axis=-2)
        return table, np.maximum(self._by_tile(counts[..., None])[..., 0, :], 1)

    def _by_tile(self, table: Array) -> Array:
        """Turn (*nodes, K) into (*tiles, K, length), with zeros at the ghosts."""
        split = self._split
        table = table.transpose(*self._order[:split], -1, *self._order[split:])
        if math.prod(table.shape[split + 1 :]) > 1:
            spelled = np.zeros((*table.shape[: split + 1], *self._padded[split:]), table.dtype)
            spelled[(..., *_unpadded(self._shape[split:]))], table = table, spelled
        return table.reshape(*table.shape[: split + 1], -1)

    def _per_run(self, extreme: np.ufunc, table: Array) -> Array:
        """Reduce a (*tiles, ..., length) table to (R, ...), by its extreme within each run."""
        reduced = extreme.reduceat(table, self._within * (table.shape[-1] > 1), axis=-1)
        reduced = np.moveaxis(reduced, -1, self._split)
        every = np.broadcast_to(
            reduced, (*self._shape[: self._split], *reduced.shape[self._split :])
        )
        return every.reshape(-1, *every.shape[self._split + 1 :])

    def _edges(self) -> Array:
        """Return the faces of the grid, as stretches along the last axis."""
        faces, last = [], len(self._shape) - 1
        for k, (size, stride) in enumerate(zip(self._shape, self._strides, strict=True)):
            face = [1 if j in (k, last) else each for j, each in enumerate(self._shape)]
            first = _offsets(face, self._strides)
            length = 1 if k == last else self._shape[last]
            period = size if self._hamiltonian.grid.periodic[self._order[k]] else 0
            for nodes, outward in ((first, -stride), (first + (size - 1) * stride, stride)):
                faces.append(np.stack(np.broadcast_arrays(nodes, length, outward, period), axis=1))
        edges = np.concatenate(faces)
        return edges[np.argsort(edges[:, 0], kind="stable")]


def _variation(hamiltonian: Hamiltonian, axis: int) -> int:
    """Count the velocities that vary along an axis. One whose sign varies counts for many."""
    count = 0
    for group in hamiltonian.groups:
        if group.lower.shape[axis] > 1:
            is_ahead = group.lower > 0
            turns = (is_ahead.any(axis) != is_ahead.all(axis)).reshape(-1, len(group.components))
            count += len(group.components) + round(100 * turns.mean(axis=0).sum())
    return count


def _whole_lanes(size: int) -> int:
    return LANES * math.ceil(size / LANES)


def _unpadded(shape: list[int]) -> tuple[Any, ...]:
    return tuple(slice(GHOSTS, GHOSTS + size) for size in shape)


def _offsets(shape: list[int], strides: Array) -> Array:
    """Return the flat position of every node of a block that begins after the ghosts."""
    offsets = np.array([LANES])
    for size, stride in zip(shape, strides, strict=True):
        offsets = np.add.outer(offsets, (GHOSTS + np.arange(size)) * stride).ravel()
    return offsets
