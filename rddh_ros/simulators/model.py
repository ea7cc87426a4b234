"""The Hamiltonian of a known model, as the solver takes it: the studies' ground truth."""

from collections.abc import Callable

import numpy as np

from rddh_ros.reachability import Grid, Hamiltonian, VelocitySets
from rddh_ros.support.arrays import Array

VectorField = Callable[[Array, Array, Array], Array]  # (..., n), (m,), (p,) -> (..., n)


def model_hamiltonian(
    grid: Grid, dynamics: VectorField, inputs: Array, disturbances: Array
) -> Hamiltonian:
    """Return the maximum over (K, m) inputs of the worst case over (D, p) disturbances.

    It is exact if the best inputs are among those given, such as the corners of the range of a
    control-affine system, and if the disturbances span a box of velocities.
    """
    nodes = grid.nodes()
    velocities = np.array(
        [[dynamics(nodes, u, d) for d in disturbances] for u in inputs], np.float32
    )
    sides = np.moveaxis(np.stack([velocities.min(axis=1), velocities.max(axis=1)]), 1, -2)
    for axis in range(1, grid.ndim + 1):  # store once what is constant along a state
        if (sides == sides.take([0], axis)).all():
            sides = sides.take([0], axis)
    return Hamiltonian(grid, (VelocitySets(tuple(range(grid.ndim)), *sides),))
