"""Lowers the solver's values until they are 0 or more on proved states only."""

import itertools

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of, scales_of
from rddh_ros.proof.check_sets import highest_unproved, wall_margin
from rddh_ros.reachability import Grid
from rddh_ros.support.arrays import Array

_FADE = 0.75  # per cell, of a shift that is spread to keep the gradient smooth
_FADE_CELLS = 12
_BELOW_ZERO = 1e-6  # of the largest value, which is more than rounding to 32 bits can undo


def fit_values(problem: Problem, values: Array, proved: Array) -> Array:
    """Return values on the grid whose interpolation is negative wherever no cell is `proved`.

    The proof usually ends a fraction of a cell short of the solver's edge. A shift that fades
    inward and outward covers that, and keeps the gradient. Where more is lost, the values fall
    with the distance from what is left, so that the gradient leads back to it.
    """
    grid = grid_of(problem)
    margin = _BELOW_ZERO * float(np.abs(values).max())
    values = np.minimum(values, wall_margin(problem) - margin)
    rise = sum(np.abs(grid.gradient(values)) * grid.spacing.reshape(-1, *[1] * grid.ndim))
    values = values - _faded(grid, np.minimum(_excess(grid, values, proved, margin), rise))
    values -= _excess(grid, values, proved, margin)
    slope = (grid.spacing * scales_of(problem)).min() / grid.ndim
    cells_away = _cells_from(grid, values >= 0)
    far = cells_away > grid.ndim  # so no corner of any cell with a proved state
    values[far] = np.minimum(values[far], -slope * (cells_away[far] - grid.ndim))
    return values.astype(np.float32)


def _excess(grid: Grid, values: Array, proved: Array, margin: float) -> Array:
    """Return by how much each node must fall, if all corners of a cell are to fall alike."""
    cells, highest = highest_unproved(grid, values + margin, proved)
    excess = np.zeros(np.where(np.array(proved.shape) == 1, 1, grid.shape))
    for corner in itertools.product((0, 1), repeat=grid.ndim):
        nodes = tuple(((cells + corner) % excess.shape).T)
        excess[nodes] = np.maximum(excess[nodes], highest)
    return excess


def _faded(grid: Grid, shift: Array) -> Array:
    shift = shift.astype(np.float32)
    for axis in range(grid.ndim):
        for _ in range(_FADE_CELLS):
            shift = np.maximum(shift, _FADE * np.maximum(*grid.neighbours(shift, axis)))
    return shift


def _cells_from(grid: Grid, inside: Array) -> Array:
    """Return the steps along the axes from each node to the nearest one inside a set."""
    steps = np.where(inside, 0.0, sum(grid.shape))
    for axis in range(grid.ndim):
        line = np.moveaxis(steps, axis, -1)
        size = line.shape[-1]
        line = np.concatenate([line] * (3 if grid.periodic[axis] else 1), axis=-1)
        index = np.arange(line.shape[-1])
        forward = np.minimum.accumulate(line - index, axis=-1) + index
        backward = np.minimum.accumulate((line + index)[..., ::-1], axis=-1)[..., ::-1] - index
        middle = slice(size, 2 * size) if grid.periodic[axis] else slice(None)
        steps = np.moveaxis(np.minimum(forward, backward)[..., middle], -1, axis)
    return steps
