"""What the data say of the velocity at any state and input: the filter's stand-in for a model."""

from dataclasses import dataclass

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.known import largest_rates
from rddh_ros.reachability.grid import Grid
from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Envelope:
    """A box that holds f(x, u, d) for every d, at each node x and each of K candidate inputs u.

    The candidates are the inputs at which bounds are tabulated, and from which the solver chooses.
    A certificate stores the envelope of the remainder. `total.with_known` adds the known rates.

    Attributes:
        grid: the problem's grid, or a coarser one where that would make the tables too large.
        inputs: (K, m) the candidates, in order of their size as a share of the input ranges.
        lower, upper: per component, (*nodes, C). `nodes` is the grid's shape, with 1 along each
            state on which the component cannot depend.
        columns: (n, K) which of a component's C columns belongs to each candidate.
    """

    grid: Grid
    inputs: Array
    lower: tuple[Array, ...]
    upper: tuple[Array, ...]
    columns: Array

    def near(self, states: Array) -> tuple[Array, Array]:
        """Return the (N, K, n) lower and upper bounds at the nodes nearest to (N, n) states."""
        nodes = np.round((states - self.grid.lower) / self.grid.spacing).astype(int)
        nodes = np.where(self.grid.periodic, nodes % self.grid.shape, nodes)

        def look_up(tables: tuple[Array, ...]) -> Array:
            parts = (
                table[tuple(np.clip(nodes, 0, np.array(table.shape[:-1]) - 1).T)][:, columns]
                for table, columns in zip(tables, self.columns, strict=True)
            )
            return np.stack(list(parts), axis=-1)

        return look_up(self.lower), look_up(self.upper)

    @property
    def speeds(self) -> Array:
        """(n,) the greatest absolute value of each component."""
        sides = zip(self.lower, self.upper, strict=True)
        return np.array([max(-lower.min(), upper.max()) for lower, upper in sides], dtype=float)


def fastest_on_grid(problem: Problem, remainder: Envelope) -> Array:
    """Return (n,) `max_rate`, raised to all that a known rate and its remainder reach on the grid.

    `max_rate` need hold only where the recordings go. This bound stands in wherever the interval
    of a known rate is infinite, as it can be for a quotient on a wide box.
    """
    between_nodes = problem.bounds.lipschitz_state @ remainder.grid.spacing / 2
    reached = largest_rates(problem.known, problem.ranges, remainder.speeds + between_nodes)
    return np.maximum(problem.bounds.max_rate, np.where(problem.known.given, reached, 0))


@dataclass(frozen=True, eq=False)
class WinningSamples:
    """The fields of `Samples` that the safe control needs, for the S that survive pruning."""

    position: Array  # (S, n)
    inputs: Array  # (S, m)
    velocity: Array  # (S, n)
    slack: Array  # (S, n)
