"""The value function that the proof of the filter's set starts from. Not trusted.

The filter keeps a centre, with its box inside that centre ± the padding. Such a centre is an
exactly known state of a system whose rates are bounded over the padding, inside a constraint that
is narrowed by the padding. Keeping the centre safe is an ordinary problem for the solver.
"""

from dataclasses import replace

import numpy as np

from rddh_ros.bounds.sets.hamiltonian import hamiltonian_of
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.reachability import Grid
from rddh_ros.reachability.padding import solve_padded
from rddh_ros.support.arrays import Array

_MOST_ROUNDS = 12


def solve_for_centres(
    problem: Problem, velocities: Envelope, constraint: Array, padding: Array
) -> tuple[Array, Envelope]:
    """Return the values of the centres on the problem's grid, and the bounds on their velocity.

    Args:
        problem: gives the grid and the physical limits.
        velocities: the bounds on the whole rates.
        constraint: on the grid, 0 or more inside.
        padding: (n,) the most that the filter's box reaches from its centre.
    """
    grid, lower, upper = grid_of(problem), [], []
    for c, (low, high) in enumerate(zip(velocities.lower, velocities.upper, strict=True)):
        # Each face of the box lies at its own end of the padding, and spans all the rest of it.
        own = np.where(np.arange(grid.ndim) == c, padding, 0)
        low = _least_between(low, velocities.grid, grid, -padding, padding - 2 * own)
        high = -_least_between(-high, velocities.grid, grid, 2 * own - padding, padding)
        middle = (low + high) / 2  # where the faces close in, the centre is not disturbed at all
        lower.append(np.minimum(low, middle))
        upper.append(np.maximum(high, middle))
    widened = replace(velocities, grid=grid, lower=tuple(lower), upper=tuple(upper))

    values = _least_between(constraint, grid, grid, -padding, padding)
    span = np.ptp(constraint) or 1.0
    for axis, (nodes, state) in enumerate(zip(grid.mesh(), problem.states, strict=True)):
        to_wall = np.minimum(nodes - state.walls[0], state.walls[1] - nodes) - padding[axis]
        values = np.minimum(values, to_wall / state.width * span, dtype=np.float32)
    if (values >= 0).any():
        hamiltonian = hamiltonian_of(problem, widened)[0]
        closed = np.isfinite(problem.limits.T)
        values = solve_padded(hamiltonian, values, None, None, False, closed, _MOST_ROUNDS).values
    return values, widened


def _least_between(table: Array, own: Grid, grid: Grid, first: Array, last: Array) -> Array:
    """Resample a table from the grid `own` to `grid`, as its minimum round each node.

    The minimum is over the (n,) offsets from `first` to `last`, and is sampled, so approximate.
    """
    for axis in np.flatnonzero(np.array(table.shape[: grid.ndim]) > 1).tolist():
        size, least = table.shape[axis], np.array(np.inf, np.float32)
        for offset in np.unique(np.linspace(first[axis], last[axis], 5)):
            place = (grid.axes[axis] + offset - own.lower[axis]) / own.spacing[axis]
            place = place if grid.periodic[axis] else np.clip(place, 0, size - 1)
            node, share = np.divmod(place, 1)
            share = share.astype(np.float32).reshape(-1, *[1] * (table.ndim - axis - 1))
            below, above = (table.take(node.astype(int) + k, axis, mode="wrap") for k in (0, 1))
            least = np.minimum(least, below + share * (above - below))
        table = least
    return table.astype(np.float32)
