"""How wide the filter's box can be, once it has been moved through the latency. Trusted.

The box starts as wide as the noise. Two opposite faces then separate no faster than the width of
the velocity bounds, plus the Lipschitz constants times the width of the box. Both terms are taken
only where the box can be: it contains the true state, which stays in the filter's region.
"""

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope, fastest_on_grid
from rddh_ros.problem import Problem, Timing
from rddh_ros.problem.intervals import Interval, enclose, steepness
from rddh_ros.support.arrays import Array


def least_padding(
    problem: Problem, envelope: Envelope, timing: Timing, step: float, region: Array
) -> Array:
    """Return (n,) a padding that is wide enough, and not much wider; see `padding_needed`."""
    padding = np.full(len(problem.states), np.inf)
    for _ in range(3):  # each iterate is a valid bound, and narrows where the box can be
        needed = padding_needed(problem, envelope, timing, step, region, padding)
        padding = np.minimum(padding, 1.001 * needed)
    return padding


def padding_needed(
    problem: Problem, envelope: Envelope, timing: Timing, step: float, region: Array, guess: Array
) -> Array:
    """Return (n,) a bound on the half-width of the box, which is valid if it is within `guess`.

    Args:
        problem, envelope: give the noise and the velocity bounds.
        timing: gives the age of the estimates.
        step: the seconds by which the box is moved at a time.
        region: (2, n) where the true state is.
        guess: (n,) an assumed half-width, which limits where the box can be. It may be infinite.
    """
    from scipy.linalg import expm  # slow to import, and seldom needed

    n, fastest = len(problem.states), fastest_on_grid(problem, envelope)
    # States from several topics differ in age, so each may be this far from its own measurement.
    unmeasured = fastest * timing.max_age * problem.has_several_sources
    # A face is bounded over all that it may cross in this step, and in the one before.
    growth = np.linalg.inv(np.eye(n) - step * problem.lipschitz)
    furthest = 2 * step * growth @ fastest
    visited = region + np.outer([-1, 1], 2 * (guess + unmeasured) + furthest)
    visited = np.where(problem.periods > 0, [[-np.inf], [np.inf]], visited)
    visited = np.clip(visited, *problem.ranges[:n].T)

    spread, lipschitz, speeds = _bounds_over(problem, envelope, visited)
    travel = 2 * step * growth @ np.minimum(speeds, fastest)
    system = np.zeros((n + 1, n + 1))  # the half-width r obeys dr/dt = lipschitz r + a constant
    system[:n] = np.column_stack([lipschitz, spread + lipschitz @ (unmeasured + travel)])
    with np.errstate(all="ignore"):
        reach = expm(system * timing.latency(problem)) @ np.append(problem.noise, 1)
    return np.where(np.isfinite(reach[:n]), np.maximum(reach[:n], problem.noise), np.inf)


def _bounds_over(problem: Problem, envelope: Envelope, box: Array) -> tuple[Array, Array, Array]:
    """Return each rate's half-width, Lipschitz constants and top magnitude over a (2, n) box."""
    known, bounds, n = problem.known, problem.bounds, len(problem.states)
    ends = np.hstack([box, problem.input_ranges.T])
    variables = {name: Interval(*ends[:, [k]]) for k, name in enumerate(known.names)}
    spread, lipschitz, speeds = np.zeros(n), np.zeros((n, n)), np.zeros(n)
    for c, (rate, within) in enumerate(zip(known.rates, known.within, strict=True)):
        slopes, roughness = steepness(rate, variables, list(known.names[:n]))
        lipschitz[c] = np.where(np.isfinite(slopes[:, 0]), slopes[:, 0], known.lipschitz[c])
        size = width = np.inf if within is None else max(enclose(within, variables).high.max(), 0)
        if bounds.learned[c]:
            learned_width, learned_size = _table_over(problem, envelope, c, box)
            size = min(size, learned_size)
            if learned_width < width:
                width, lipschitz[c] = learned_width, lipschitz[c] + bounds.lipschitz_state[c]
        spread[c] = width + roughness[0]
        speeds[c] = enclose(rate, variables).magnitude.max() + size
    return spread, lipschitz, speeds


def _table_over(problem: Problem, envelope: Envelope, c: int, box: Array) -> tuple[float, float]:
    """Return the largest half-width and magnitude of the bounds on remainder `c` in a box."""
    grid, bounds = envelope.grid, problem.bounds
    sides = np.stack([envelope.lower[c], envelope.upper[c]]).astype(float)
    for axis, (nodes, spacing) in enumerate(zip(grid.axes, grid.spacing, strict=True)):
        near = (box[0, axis] - spacing <= nodes) & (nodes <= box[1, axis] + spacing)
        sides = sides.compress(near, axis + 1) if sides.shape[axis + 1] > 1 else sides
    # Along its own state, each of the two faces has a nearest node of its own.
    slopes = bounds.lipschitz_state[c] * (1 + (np.arange(grid.ndim) == c))
    slack = slopes @ grid.spacing / 2
    if bounds.lipschitz_input is not None:
        gaps = [np.diff(np.unique(column)).max(initial=0) for column in envelope.inputs.T]
        slack += bounds.lipschitz_input[c] @ np.array(gaps) / 2
    return (sides[1] - sides[0]).max() / 2 + slack, np.abs(sides).max() + slack
