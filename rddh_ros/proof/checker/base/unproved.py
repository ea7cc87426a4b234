"""Where interpolated values claim more than a set of proved cells."""

import functools
import itertools

import numpy as np

from rddh_ros.reachability.grid import Grid
from rddh_ros.support.arrays import Array
from rddh_ros.support.threads import map_in_threads


def highest_unproved(grid: Grid, values: Array, proved: Array) -> tuple[Array, Array]:
    """Find where interpolated values are 0 or more outside the `proved` cells of a lattice.

    Return (M, n) the grid's cells that have such values, and (M,) the highest such value in each.
    A multilinear function is highest at a corner of any box, so the lattice's nodes suffice.
    Along a state where the lattice has one cell, all the grid's cells count as that one.
    """
    collapsed = tuple(np.flatnonzero(np.array(proved.shape) == 1).tolist())
    values = np.broadcast_to(
        values.max(axis=collapsed, keepdims=True),
        np.where(np.array(proved.shape) == 1, 2, grid.shape),
    )
    periodic = tuple(wraps and axis not in collapsed for axis, wraps in enumerate(grid.periodic))
    grid = Grid(grid.ranges, values.shape, periodic)
    n, shape = grid.ndim, np.array(grid.shape) - np.logical_not(grid.periodic)
    split = np.array(proved.shape) // shape
    # Indexed by the grid's cell first, and then by the part of that cell.
    parts = proved.reshape(np.column_stack([shape, split]).ravel())
    parts = parts.transpose(*range(0, 2 * n, 2), *range(1, 2 * n, 2))
    touched = values >= 0
    for axis in range(n):
        touched = (touched | np.roll(touched, -1, axis)).take(range(shape[axis]), axis)
    whole = proved
    for axis in range(n):  # whether all parts of each of the grid's cells are proved
        pieces = np.moveaxis(whole, axis, 0)
        pieces = functools.reduce(
            np.logical_and, (pieces[k :: split[axis]] for k in range(split[axis]))
        )
        whole = np.moveaxis(pieces, 0, axis)
    cells = np.argwhere(touched & ~whole)
    corners = np.array(list(itertools.product((0, 1), repeat=n)))

    def highest_in(batch: Array) -> Array:
        nodes = (batch + corners[:, None]) % grid.shape
        inside = values[tuple(nodes.transpose(2, 0, 1))].reshape(*[2] * n, -1).astype(float)
        for axis in range(n):  # interpolate to the lattice's nodes
            share = np.linspace(0, 1, split[axis] + 1).reshape(-1, *[1] * (n - axis))
            inside = inside.take([0], axis) * (1 - share) + inside.take([1], axis) * share
        for axis in range(n):  # and take each part's highest corner
            inside = np.maximum(np.delete(inside, 0, axis), np.delete(inside, -1, axis))
        unproved = np.where(np.moveaxis(parts[tuple(batch.T)], 0, -1), -np.inf, inside)
        return unproved.max(axis=tuple(range(n)))

    batches = np.array_split(cells, 1 + len(cells) * int(np.prod(split + 1)) // 2**20)
    found = np.concatenate(list(map_in_threads(highest_in, batches)))
    return cells[found >= 0], found[found >= 0]
