"""The value function that the proof starts from."""

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.regions import SafeRegions
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.reachability import Hamiltonian, Solution
from rddh_ros.reachability.padding import solve_padded
from rddh_ros.support.arrays import Array


def can_park(problem: Problem, inputs: Array) -> bool:
    """Whether one of (K, m) inputs leaves the robot just where it is, anywhere on the grid."""
    return bool(resting_inputs(problem, inputs).standstill.any())


def propose(
    problem: Problem,
    hamiltonian: Hamiltonian,
    inputs: Array,
    regions: SafeRegions,
    progress: bool = False,
    rounds: int | None = None,
) -> Solution:
    """Return the solver's value function, which the proof starts from.

    A robot that can park is safe wherever it is allowed, so then there is nothing to solve.

    Args:
        problem: gives the horizon and the physical limits.
        hamiltonian: on the problem's grid.
        inputs: (K, m) the candidate inputs that the Hamiltonian was built for.
        regions: the constraint and the target on that grid.
        progress: show a bar on a terminal.
        rounds: without a horizon, give up after this many checks of convergence.

    Raises:
        InputError: the solve would take too many steps, or the values overflow.
    """
    horizon = problem.safety.horizon
    if regions.target is None and can_park(problem, inputs):
        return Solution(regions.constraint.astype(np.float32), horizon or 0.0, 0, horizon is None)
    closed = np.isfinite(problem.limits.T)
    return solve_padded(
        hamiltonian, regions.constraint, regions.target, horizon, progress, closed, rounds
    )
