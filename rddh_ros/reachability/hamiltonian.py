"""The form in which the solver takes a Hamiltonian: a few velocity sets per node."""

from dataclasses import dataclass

import numpy as np

from rddh_ros.reachability.grid import Grid
from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class VelocitySets:
    """At each node, K sets for c components of the velocity: the control picks a set, and the
    disturbance a velocity in it. A set is a box, widened by a ball if `radius` is given.

    `nodes` is the grid's shape, with 1 along any axis on which the sets do not depend.

    Attributes:
        components: the c states whose velocities these are.
        lower, upper: (*nodes, K, c).
        radius: (*nodes, K).
        count: (*nodes,) how many of the K sets differ; the rest repeat earlier ones.
    """

    components: tuple[int, ...]
    lower: Array
    upper: Array
    radius: Array | None = None
    count: Array | None = None


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(x, p) = sum over groups of max over sets of min over velocities v of p . v.

    The inner minimum is equations (41) and (42) of arXiv 2606.17292, for a ball and a box.

    Each state is in exactly one group. Groups are steered independently, which saves the
    solver the product of their choices.
    """

    grid: Grid
    groups: tuple[VelocitySets, ...]

    def __call__(self, costate: Array) -> Array:
        """Evaluate at every node, for a costate of shape (n,) or (*grid.shape, n)."""
        total = np.zeros(self.grid.shape)
        for group in self.groups:
            p = costate[..., None, list(group.components)]
            worst = np.minimum(p * group.lower, p * group.upper).sum(axis=-1)
            if group.radius is not None:
                worst = worst - group.radius * np.linalg.norm(p, axis=-1)
            total += worst.max(axis=-1)
        return total

    def cell_rates(self) -> tuple[Array, Array]:
        """Return the most cells per second that a set moves: at each node, and (n,) by axis."""
        total = np.zeros((1,) * self.grid.ndim, dtype=np.float32)
        along = np.zeros(self.grid.ndim)
        for group in self.groups:
            components = list(group.components)
            per_cell = (1 / self.grid.spacing[components]).astype(np.float32)
            rates = np.maximum(-group.lower, group.upper) * per_cell
            radius = np.zeros(1) if group.radius is None else group.radius
            total = total + (rates.sum(axis=-1) + radius * np.linalg.norm(per_cell)).max(axis=-1)
            for k, component in enumerate(components):
                along[component] = rates[..., k].max() + radius.max() * per_cell[k]
        return total, along
