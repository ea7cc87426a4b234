"""Lowers the solver's values until they are 0 or more on proved states only."""

import itertools

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of, scales_of
from rddh_ros.proof.checker.base.unproved import highest_unproved
from rddh_ros.proof.checker.base.walls import wall_margin
from rddh_ros.reachability import Grid
from rddh_ros.support.arrays import Array

_FADE = 0.75  # a shift decays by this factor per cell, which keeps the gradient smooth
_LEAPS = (1, 2, 4, 5)  # in cells; together they reach every node up to twelve cells away
_BELOW_ZERO = 1e-6  # of the largest value, which is more than rounding to 32 bits can undo


def fit_values(problem: Problem, values: Array, proved: Array) -> Array:
    """Return values on the grid whose interpolation is negative wherever no cell is `proved`.

    The proof usually ends a fraction of a cell short of the solver's edge. A shift that fades
    inward and outward covers that gap, and keeps the gradient. Where more is lost, the values fall
    with the distance from the proved set, so that the gradient leads back to the set.
    """
    grid = grid_of(problem)
    margin = _BELOW_ZERO * float(np.abs(values).max())
    values = np.minimum(values, wall_margin(problem) - margin, dtype=np.float32)
    rise = sum(np.abs(np.subtract(*grid.neighbours(values, axis))) / 2 for axis in range(grid.ndim))
    values -= _faded(grid, np.minimum(_excess(grid, values, proved, margin), rise))
    values -= _excess(grid, values, proved, margin)
    slope = (grid.spacing * scales_of(problem)).min() / grid.ndim
    cells_away = _cells_from(grid, values >= 0)
    far = cells_away > grid.ndim  # so no corner of any cell with a proved state
    values[far] = np.minimum(values[far], -slope * (cells_away[far] - grid.ndim))
    return values


def _excess(grid: Grid, values: Array, proved: Array, margin: float) -> Array:
    """Return by how much each node must fall, if all corners of a cell are to fall alike."""
    cells, highest = highest_unproved(grid, values + margin, proved)
    excess = np.zeros(np.where(np.array(proved.shape) == 1, 1, grid.shape), np.float32)
    for corner in itertools.product((0, 1), repeat=grid.ndim):
        nodes = tuple(((cells + corner) % excess.shape).T)
        excess[nodes] = np.maximum(excess[nodes], highest)
    return excess


def _faded(grid: Grid, shift: Array) -> Array:
    """Spread a shift to the nodes round it, by ever longer leaps."""
    for axis in range(grid.ndim):
        for leap in _LEAPS:
            beside = np.maximum(*grid.neighbours(shift, axis, leap))
            np.maximum(shift, _FADE**leap * beside, out=shift)
    return shift


def _cells_from(grid: Grid, inside: Array) -> Array:
    """Return the steps along the axes from each node to the nearest one inside a set."""
    steps = np.where(inside, np.int32(0), np.int32(sum(grid.shape)))
    for axis, size in enumerate(grid.shape):
        line = np.moveaxis(steps, axis, 0)
        links = [(k % size, (k + 1) % size) for k in range((size - 1) * (1 + grid.periodic[axis]))]
        for source, target in links + [link[::-1] for link in reversed(links)]:
            line[target] = np.minimum(line[target], line[source] + 1)
    return steps
