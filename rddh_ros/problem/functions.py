"""Regions that a Python function gives, sampled on a lattice finer than the grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.reachability.grid import Grid
from rddh_ros.support.arrays import Array

RegionFunction = Callable[[Array], Array]  # (..., n) -> (...)

_MOST_SAMPLES = 2**20
_MOST_SPLIT = 16


@dataclass(frozen=True, eq=False)
class SampledRegion:
    """What is known of a function's region.

    Attributes:
        cells: which cells of the fine lattice are taken to lie wholly inside it. An axis along
            which they are all alike has size 1.
        distance: on the grid, the signed distance to its edge. The function itself may be flat or
            may jump, which would give the solver nothing to follow.
    """

    cells: Array
    distance: Array


def sample_region(
    function: RegionFunction, grid: Grid, scales: Array, play: Array, name: str
) -> SampledRegion:
    """Sample a function, and shrink its region by (n,) `play`.

    `scales` (n,) makes distances along the states comparable.
    """
    values = _evaluate(function, grid, name)
    split = min(max(int((_MOST_SAMPLES / grid.size) ** (1 / grid.ndim)), 1), _MOST_SPLIT)
    shape = (
        split * (n - (not wraps)) + (not wraps)
        for n, wraps in zip(grid.shape, grid.periodic, strict=True)
    )
    fine = replace(grid, shape=tuple(shape))
    try:
        samples = _evaluate(function, fine, name)
    except InputError:  # such as a table that is made for the grid's own nodes
        fine, samples, split = grid, values, 1
    cells = cells_inside(fine, samples)
    if play.any():
        cells, samples = _eroded(fine, cells, play), _eroded(fine, samples, play)
    distance = _signed_distance(fine, samples, fine.spacing * scales)
    distance = distance[(slice(None, None, split),) * grid.ndim]
    return SampledRegion(cells, distance)


def _eroded(grid: Grid, values: Array, play: Array) -> Array:
    """Return the least of the values, on a grid's nodes or cells, that are within `play`."""
    from scipy.ndimage import minimum_filter  # slow to import, and seldom needed

    reach = np.minimum(np.ceil(play / grid.spacing), values.shape).astype(int)
    modes = ["wrap" if wraps else "nearest" for wraps in grid.periodic]
    return minimum_filter(values, size=2 * reach + 1, mode=modes)


def _evaluate(function: RegionFunction, grid: Grid, name: str) -> Array:
    values = np.asarray(function(grid.nodes()), dtype=float)
    if values.shape != grid.shape or not np.isfinite(values).all():
        raise InputError(
            f"the {name} function must map states of shape (..., {grid.ndim}) to finite values of "
            f"shape (...), 0 or more inside. It returned shape {values.shape}, or NaN or infinity."
        )
    return values


def cells_inside(grid: Grid, samples: Array) -> Array:
    """Return the cells with all corners inside, by more than the function's bend could undo."""
    least = samples.copy()
    for axis in range(grid.ndim):
        back, ahead = grid.neighbours(samples, axis)
        bend = np.moveaxis(np.maximum(back + ahead - 2 * samples, 0), axis, 0)
        if not grid.periodic[axis]:
            bend[[0, -1]] = bend[[1, -2]]
        least -= np.moveaxis(bend, 0, axis) / 4
    cells = least >= 0
    for axis in range(grid.ndim):
        cells = cells & np.roll(cells, -1, axis)
        cells = cells if grid.periodic[axis] else np.delete(cells, -1, axis)
    for axis in range(grid.ndim):
        first = cells.take([0], axis)
        cells = first if (cells == first).all() else cells
    return np.ascontiguousarray(cells)


def _signed_distance(grid: Grid, samples: Array, spacing: Array) -> Array:
    from scipy.ndimage import distance_transform_edt  # slow to import, and seldom needed

    inside = samples >= 0
    if inside.all() or not inside.any():
        return np.where(inside, 1, -1) * np.linalg.norm(spacing * grid.shape)
    ends = [
        (n // 2, n // 2) if wraps else (0, 0)
        for n, wraps in zip(grid.shape, grid.periodic, strict=True)
    ]
    crop = tuple(slice(start, start + n) for (start, _), n in zip(ends, grid.shape, strict=True))
    wrapped = np.pad(inside, ends, mode="wrap")
    # These distances are to the nearest node across the edge, which lies half a step nearer.
    within, beyond = (distance_transform_edt(side, spacing)[crop] for side in (wrapped, ~wrapped))
    return np.where(inside, within, -beyond) - np.where(inside, 0.5, -0.5) * spacing.min()
