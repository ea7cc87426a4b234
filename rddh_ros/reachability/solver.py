"""Avoid and reach-avoid tubes, to a horizon or to convergence."""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.reachability.grid import Grid
from rddh_ros.reachability.hamiltonian import Hamiltonian
from rddh_ros.reachability.kernels import STAGES, advance, work_space
from rddh_ros.reachability.layout import GHOSTS, Tiling
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import ThreadThrottle
from rddh_ros.support.limits import MAX_TIME_STEPS
from rddh_ros.support.progress import progress_bar
from rddh_ros.support.threads import threads

COURANT = 2 / 3  # the largest at which minmod slopes create no new extremes
SETTLED = 1e-4  # cells that the boundary may still move in one round
MAX_ROUNDS = 500
_DYING_DOWN = 0.9
_STILL = 1e-6  # cells in a round; rounding alone does this much
_STEPS_PER_CALL = 5
_FAR = 128  # cells
_NODES_PER_THREAD = 4000


@dataclass(frozen=True, eq=False)
class Solution:
    """A value function on the grid.

    Attributes:
        values: 0 or more on the tube, with grid error allowed for.
        horizon: the seconds solved.
        converged: the tube has stopped changing. Only judged when no horizon was given.
        costate: (n, *shape), for reach-avoid. The final value is flat along paths that have time
            to spare, so its gradient makes no progress. This is the gradient at the shortest
            horizon that gives a node half its final value.
    """

    values: Array
    horizon: float
    steps: int
    converged: bool
    costate: Array | None = None


def solve(
    hamiltonian: Hamiltonian,
    constraint: Array,
    target: Array | None = None,
    horizon: float | None = None,
    progress: bool = False,
    steer: bool = False,
    inward: bool = True,
    rounds: int | None = None,
) -> Solution:
    """Solve the Hamilton-Jacobi variational inequality; without a horizon, until it converges.

    These are equations (15) and (16) of arXiv 2606.17292, for avoid and for reach-avoid.

    Args:
        hamiltonian: the velocity sets at each node of its grid.
        constraint, target: on that grid, 0 or more where the system may be, and should arrive.
        horizon: in seconds.
        progress: show a bar on a terminal.
        steer: let a reach-avoid solution carry the costate that a safe control needs.
        inward: lower the values by `err_inward`. Values that go on to the proof do not need it.
        rounds: without a horizon, give up after this many checks of convergence.

    Raises:
        InputError: it would take too many steps, or the values overflow.
    """
    grid = hamiltonian.grid
    tiling = Tiling(hamiltonian)
    cell_rates, along = hamiltonian.cell_rates()
    # Where the system has failed already, time may as well pass more slowly. So the fastest motion
    # there need not shorten the step.
    run_rates = tiling.greatest_in_runs(cell_rates)
    matters = tiling.greatest_in_runs(grid.dilated(constraint >= 0, 2 * GHOSTS)) > 0
    fastest = float(run_rates[matters].max(initial=0) or run_rates.max())
    dt, steps, round_steps = _schedule(grid, fastest, along, horizon, rounds or MAX_ROUNDS)
    euler_steps = np.float32(dt / (STAGES - 1)) / np.maximum(run_rates / (fastest or 1), 1)
    layout, pad = tiling.layout(), tiling.pad
    # Values outside the tube can fall for ever. Stop them far enough down to keep their slope.
    floor = float(min(constraint.min(), 0) - 2 * np.abs(constraint).max())
    start = np.maximum(constraint if target is None else np.minimum(constraint, target), floor)
    flat, stages = pad(start), (pad(start), pad(start))
    limit, goal = (flat[:0],) * 2 if target is None else (pad(constraint), pad(target))
    values = tiling.interior(flat)
    throttle = ThreadThrottle(grid.size // _NODES_PER_THREAD)
    work = work_space(threads(), grid.ndim)
    steering = _Steering(grid, values) if steer and target is not None else None

    done, converged, earlier = 0, False, values.copy()
    movement = 0.0
    with progress_bar("solving", steps if horizon else None, "step", progress) as bar:
        while done < steps and not converged:
            count = min(_STEPS_PER_CALL, steps - done)
            with throttle.working() as workers:
                advance(
                    flat, stages, limit, goal, floor, layout, euler_steps, count, work[:workers]
                )
            done += count
            bar.update(count)
            if steering:
                steering.update(values)
            if horizon is None and target is None and values.max() < 0:
                converged = True  # the values only ever fall, so the tube stays empty
            elif horizon is None and done % round_steps == 0:
                before, movement = movement, boundary_movement(grid, earlier, values)
                # However slow, a movement that does not die down is a drift.
                converged = movement <= min(SETTLED, max(_DYING_DOWN * before, _STILL))
                earlier = values.copy()
    if not np.isfinite(values).all():
        raise InputError(
            "the solver overflowed. Rescale the states so that their ranges are near 1."
        )
    costate = steering.costate if steering else None
    values = err_inward(grid, values.copy()) if inward else values.copy()
    return Solution(values, horizon or done * dt, done, converged, costate)


def _schedule(
    grid: Grid, fastest: float, along: Array, horizon: float | None, rounds: int
) -> tuple[float, int, int]:
    """Return the time step, the most steps to take, and the steps in a round between checks.

    `fastest` is the most cells per second that any set moves in all, and `along` (n,) by axis.
    """
    dt = (STAGES - 1) * COURANT / fastest if fastest > 0 else horizon or 1.0
    # A round lets the fastest state cross the grid or go far, and the slowest cross ten cells.
    along = along[np.array(grid.shape) > 1]
    slowest = along[along > 0].min() if along.any() else 1.0
    crossing = min(max(grid.shape), _FAR) / (STAGES - 1)
    steps_per_round = max(crossing, min(10 / (slowest * dt), 25_000)) if dt else 1
    round_steps = _STEPS_PER_CALL * math.ceil(steps_per_round / _STEPS_PER_CALL)
    if not math.isfinite(fastest) or (horizon or 0) > MAX_TIME_STEPS * dt:
        raise InputError(
            f"the bounds allow a time step of only {dt:.2g} s, and the limit is "
            f"{MAX_TIME_STEPS:,} steps. Shorten the horizon, lower `points`, or check the bounds."
        )
    if horizon is None:
        return dt, min(rounds * round_steps, MAX_TIME_STEPS), round_steps
    steps = math.ceil(horizon / dt)
    return horizon / steps, steps, round_steps


def boundary_movement(grid: Grid, before: Array, after: Array) -> float:
    """Return about how many cells the zero level moved, judged at the nodes beside it."""
    if ((before >= 0) != (after >= 0)).any():
        return 1.0
    rim = grid.rim(after >= 0)
    change_per_cell = np.zeros(np.count_nonzero(rim))
    for axis in range(grid.ndim):
        for neighbour in grid.neighbours(after, axis):
            change_per_cell = np.maximum(change_per_cell, np.abs(neighbour[rim] - after[rim]))
    return float(np.max(np.abs(after[rim] - before[rim]) / change_per_cell, initial=0))


def err_inward(grid: Grid, values: Array) -> Array:
    """Lower the values by an allowance for the errors of the scheme and of interpolation.

    Both overestimate where the function is convex, most of all at a crease, by about its second
    difference. A tenth of a cell covers the rest. Tests against closed forms support these two
    figures; no proof does.
    """
    bend, squared_slope = np.zeros((2, *grid.shape), dtype=np.float32)
    for axis in range(grid.ndim):
        back, ahead = grid.neighbours(values, axis)
        bend += np.maximum(back + ahead - 2 * values, 0)
        squared_slope += ((ahead - back) / 2) ** 2
    return values - 0.5 * bend - 0.1 * np.sqrt(squared_slope)


class _Steering:
    """Keeps `Solution.costate`: a node's gradient is taken anew whenever its value has doubled."""

    def __init__(self, grid: Grid, values: Array) -> None:
        self._grid = grid
        self._level = values.copy()
        self.costate = grid.gradient(values)

    def update(self, values: Array) -> None:
        renew = (self._level < 0) | (values > 2 * self._level)
        np.copyto(self._level, values, where=renew)
        np.copyto(self.costate, self._grid.gradient(values), where=renew)
