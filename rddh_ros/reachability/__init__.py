"""Grid, solver and compiled kernels. Knows nothing of where a Hamiltonian came from."""

from rddh_ros.reachability.grid import Grid
from rddh_ros.reachability.hamiltonian import Hamiltonian, VelocitySets
from rddh_ros.reachability.solver import Solution, solve

__all__ = ["Grid", "Hamiltonian", "Solution", "VelocitySets", "solve"]
