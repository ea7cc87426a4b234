"""The whole velocity on a grid: the known rates plus the remainder.

The solver, the search's guide and the safe control look this table up. Nothing is proved from it:
the proof and the filter evaluate the known rates on each box.
"""

from dataclasses import replace

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.table_nodes import MAX_CELLS
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.reachability import Grid
from rddh_ros.support.arrays import Array


def dependence(problem: Problem) -> Array:
    """Return (n, n) which states each whole rate can depend on. A `limit` adds its own state."""
    return (problem.lipschitz > 0) | np.diag(np.isfinite(problem.limits).any(axis=0))


def with_known(problem: Problem, remainder: Envelope) -> Envelope:
    """Return the envelope of the whole velocity, at the same inputs."""
    if problem.only_data:
        return remainder
    grid, examples, columns = _layout(problem, remainder)
    lower, upper = [], []
    for c, candidates in enumerate(examples):
        rate, within = _known_at_nodes(problem, c, grid, remainder.inputs[candidates])
        low, high = _remainder_at_nodes(problem, remainder, c, grid, candidates)
        sides = np.array([rate + np.clip(side, -within, within) for side in (low, high)])
        ends = np.moveaxis(sides, c + 1, 0)
        if problem.states[c].closed_ends[0]:
            ends[0] = np.maximum(ends[0], 0)
        if problem.states[c].closed_ends[1]:
            ends[-1] = np.minimum(ends[-1], 0)
        lower.append(sides[0].astype(np.float32))
        upper.append(sides[1].astype(np.float32))
    return Envelope(grid, remainder.inputs, tuple(lower), tuple(upper), np.array(columns))


def excess_over_within(problem: Problem, remainder: Envelope, state: int) -> float:
    """Return how far the data's bounds on a remainder lie outside `within`, at the worst node."""
    grid, examples, _ = _layout(problem, remainder)
    _, within = _known_at_nodes(problem, state, grid, remainder.inputs[examples[state]])
    low, high = _remainder_at_nodes(problem, remainder, state, grid, examples[state])
    return float((np.maximum(low, -high) - within).max())


def _layout(problem: Problem, remainder: Envelope) -> tuple[Grid, list[Array], list[Array]]:
    """Return the grid of the whole velocity's tables and, per state, two index arrays.

    Candidates that a rate cannot tell apart share a column. The first array gives one candidate
    for each column, and the second gives the column of each candidate.
    """
    n, depends, grid = len(problem.states), dependence(problem), grid_of(problem)
    examples, columns = [], []
    for own, named in zip(remainder.columns, problem.known.depends[:, n:], strict=True):
        keys = np.column_stack([own, remainder.inputs[:, named]])
        _, example, column = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        examples.append(example)
        columns.append(column.ravel())
    points = np.array(grid.shape)
    counts = [len(example) for example in examples]
    while (cells := np.where(depends, points, 1).prod(1, float) * counts).max() > 4 * MAX_CELLS:
        axis = (points * depends[cells.argmax()]).argmax()
        points[axis] = (points[axis] + 1) // 2
    return replace(grid, shape=tuple(points.tolist())), examples, columns


def _known_at_nodes(problem: Problem, state: int, grid: Grid, inputs: Array) -> tuple[Array, Array]:
    """Return (*nodes, K) one state's known rate and its `within`, which is infinite without one."""
    shape = np.where(dependence(problem)[state], grid.shape, 1).tolist()
    axes = [axis[:size] for axis, size in zip(grid.axes, shape, strict=True)]
    mesh = [each[..., None] for each in np.meshgrid(*axes, indexing="ij", sparse=True)]
    known, full = problem.known, (*shape, len(inputs))
    values, bound = dict(zip(known.names, [*mesh, *inputs.T], strict=True)), known.within[state]
    within = np.inf if bound is None else np.maximum(bound(values), 0)
    return np.broadcast_to(known.rates[state](values), full), np.broadcast_to(within, full)


def _remainder_at_nodes(
    problem: Problem, remainder: Envelope, c: int, grid: Grid, candidates: Array
) -> tuple[Array, Array]:
    """Return one remainder's bounds on `grid`, from its nearest nodes, widened by the distance."""
    if not problem.bounds.learned[c]:
        return np.array(-np.inf), np.array(np.inf)
    columns, own = remainder.columns[c, candidates], remainder.grid
    lower, upper = remainder.lower[c][..., columns], remainder.upper[c][..., columns]
    for axis in np.flatnonzero(problem.bounds.lipschitz_state[c]).tolist():
        cells = (grid.axes[axis] - own.lower[axis]) / own.spacing[axis]
        nearest = np.round(cells).astype(int)
        slack = (
            np.abs(cells - nearest) * own.spacing[axis] * problem.bounds.lipschitz_state[c, axis]
        )
        slack = slack.reshape(-1, *[1] * (grid.ndim - axis))
        lower = lower.take(nearest, axis, mode="wrap") - slack
        upper = upper.take(nearest, axis, mode="wrap") + slack
    return lower, upper
