"""Solving on a grid with a few more nodes wherever its edge is a wall.

Without them no node beside such a wall is really negative, and the scheme's smoothing turns
states that must hit it safe.
"""

from dataclasses import replace

import numpy as np

from rddh_ros.reachability.grid import Grid
from rddh_ros.reachability.hamiltonian import Hamiltonian, VelocitySets
from rddh_ros.reachability.solver import Solution, solve
from rddh_ros.support.arrays import Array

PADDING = 2  # nodes


def solve_padded(
    hamiltonian: Hamiltonian,
    constraint: Array,
    target: Array | None,
    horizon: float | None,
    progress: bool,
    closed_ends: Array,
    rounds: int | None = None,
) -> Solution:
    """Solve on a grid that is extended beyond each wall that lies on its edge.

    The result is on the original grid. It has a costate for reach-avoid, and no allowance for grid
    error.

    Args:
        hamiltonian, constraint, target, horizon, progress, rounds: as for `solve`.
        closed_ends: (n, 2) the edges that no velocity crosses, which are no walls.
    """
    grid, widths = hamiltonian.grid, []
    for axis in range(grid.ndim):
        if grid.periodic[axis]:
            widths.append((0, 0))
            continue
        line = np.moveaxis(constraint, axis, 0)
        (below, before), (above, after) = _beyond(line), _beyond(line[::-1])
        before, after = np.where(closed_ends[axis], 0, (before, after)).tolist()
        line = np.concatenate([below[:before][::-1], line, above[:after]])
        constraint = np.moveaxis(line, 0, axis)
        widths.append((before, after))
    extra = np.array(widths)
    ranges = np.array(grid.ranges) + extra * [-1, 1] * grid.spacing[:, None]
    padded = Grid(tuple(map(tuple, ranges.tolist())), constraint.shape, grid.periodic)
    hamiltonian = Hamiltonian(padded, tuple(_extended(each, widths) for each in hamiltonian.groups))
    target = None if target is None else np.pad(target, widths, mode="edge")
    solution = solve(
        hamiltonian, constraint, target, horizon, progress, steer=True, inward=False, rounds=rounds
    )
    own = tuple(slice(start, start + n) for (start, _), n in zip(widths, grid.shape, strict=True))
    costate = None if solution.costate is None else solution.costate[(slice(None), *own)].copy()
    return replace(solution, values=solution.values[own].copy(), costate=costate)


def _beyond(line: Array) -> tuple[Array, int]:
    """Return the constraint continued outward from `line[0]`, and how many nodes that needs."""
    fall = np.abs(line[1] - line[0]).max()
    outside = np.array([np.minimum(line[0], -k * fall) for k in range(1, PADDING + 1)])
    return outside, PADDING if line[0].max() > -fall else 0


def _extended(choices: VelocitySets, widths: list[tuple[int, int]]) -> VelocitySets:
    """Let each new node have the velocity sets of the nearest old one."""
    nodes = choices.lower.shape[: len(widths)]
    widths = [width if size > 1 else (0, 0) for width, size in zip(widths, nodes, strict=True)]
    if not np.any(widths):
        return choices
    tables = {
        name: np.pad(table, widths + [(0, 0)] * (table.ndim - len(widths)), mode="edge")
        for name, table in vars(choices).items()
        if isinstance(table, np.ndarray)
    }
    return replace(choices, **tables)  # type: ignore[arg-type]
