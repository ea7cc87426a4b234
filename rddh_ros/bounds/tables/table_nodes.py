"""The states and inputs at which bounds are tabulated."""

from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.bounds.data.samples import is_permitted
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.tables.intersection import lipschitz_along_axes
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.reachability import Grid
from rddh_ros.support.arrays import Array

MAX_CELLS = 2**21  # per component
MAX_LEVELS = 32
# The nodes along each input, by the number of inputs. The second table is for an input that acts
# only through known rates. It needs fewer nodes, since known rates are exact between nodes too.
_POINTS_PER_INPUT = {1: 33, 2: 17, 3: 7}, {1: 17, 2: 5}
_OUTER_NODES = 6


@dataclass(frozen=True, eq=False)
class TableNodes:
    """Where the bounds are tabulated.

    Attributes:
        grid: the states.
        input_axes: with `lipschitz_input`, the values of each input.
        levels: (K, m) without `lipschitz_input`, else None. A level is one distinct recorded
            input. Nothing is known between levels, so each has a table of its own.
        complete: the tables cover all recorded inputs.
        extent: (n + m, 2) how far the data reach. The audit has a few more nodes out to there.
    """

    grid: Grid
    input_axes: list[Array]
    levels: Array | None
    complete: bool
    extent: Array


def has_levels(problem: Problem) -> bool:
    """Whether nothing is known between the recorded inputs, so that each has its own table."""
    return bool(problem.inputs) and problem.bounds.lipschitz_input is None


def choose_nodes(
    problem: Problem, steps: Steps, held: Array, counts: Array | None = None
) -> TableNodes:
    """Choose the nodes for some steps. `held` is (N, m) their samples' inputs, `counts` of each."""
    levels, complete = None, True
    if has_levels(problem):
        levels, complete = recorded_levels(problem, held, counts=counts)
    grid, points = choose_lattice(problem, 1 if levels is None else len(levels))
    input_axes = [input_axis(problem, steps, *item) for item in enumerate(points)]
    extent = np.array([(column.min(), column.max()) for column in steps.mean.T])
    return TableNodes(grid, input_axes, levels, complete, extent)


def choose_lattice(problem: Problem, levels: int = 1) -> tuple[Grid, list[int]]:
    """Return the grid and the points per input, thinned until each table fits in `MAX_CELLS`."""
    grid, depends = grid_of(problem), lipschitz_along_axes(problem) > 0
    n, m = grid.ndim, depends.shape[1] - grid.ndim
    per_input = np.where(depends[:, n:].any(axis=0), *(t.get(m, 3) for t in _POINTS_PER_INPUT))
    if problem.only_data:
        per_input[:] = _POINTS_PER_INPUT[0].get(m, 3)
    points = np.array([*grid.shape, *per_input], dtype=int)
    while (
        cells := np.where(depends, points, 1).prod(axis=1, dtype=float)
    ).max() * levels > MAX_CELLS:
        sizes = points * depends[cells.argmax()]
        axis = n + sizes[n:].argmax() if (sizes[n:] > 5).any() else sizes.argmax()
        points[axis] = (points[axis] + 1) // 2
    return replace(grid, shape=tuple(points[:n].tolist())), points[n:].tolist()


def input_axis(problem: Problem, steps: Steps, index: int, points: int) -> Array:
    """Return even steps over an input's range, the values that the recordings dwell on, and 0."""
    if problem.inputs[index].values:
        return np.array(problem.inputs[index].values)
    low, high = problem.inputs[index].range
    even = np.linspace(low, high, points)
    values, counts = np.unique(steps.inputs[:, index], return_counts=True)
    common = values[np.argsort(-counts)[: min(points // 3, np.sum(counts > 0.02 * len(steps)))]]
    even[np.abs(even) < 1e-9 * (high - low)] = 0
    return np.union1d(even, np.clip([*common, 0], low, high))


def recorded_levels(
    problem: Problem, inputs: Array, most: int = MAX_LEVELS, counts: Array | None = None
) -> tuple[Array, bool]:
    """Return the most frequent of (N, m) inputs, permitted ones first, and whether all fitted."""
    levels, which = np.unique(inputs, axis=0, return_inverse=True)
    order = np.lexsort((-np.bincount(which.ravel(), counts), ~is_permitted(problem, levels)))
    return levels[order[:most]], len(levels) <= most


def extend(axis: Array, data: Array) -> tuple[Array, slice]:
    """Add nodes for the audit where data lie beyond an axis. Also return the original's slice."""
    if len(axis) == 1:
        return axis, slice(None)

    def outward(edge: float, extreme: float) -> Array:
        nodes = min(_OUTER_NODES, int(abs(extreme - edge) / np.diff(axis).max()), len(axis) // 8)
        return np.linspace(edge, extreme, nodes + 1)[1:]

    below = outward(axis[0], min(data.min(), axis[0]))[::-1]
    above = outward(axis[-1], max(data.max(), axis[-1]))
    return np.concatenate([below, axis, above]), slice(len(below), len(below) + len(axis))
