"""The terms of the error in a velocity bound, each in box or ball form.

In equations (27) and (35) of arXiv 2606.17292, `effect` is L_x |x - x_i|, and `max_acceleration` is
the L_x M of the truncation error. docs/method.md derives the others, for `method: tight`.
"""

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.problem import Bounds, Problem
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import inlined, kernel


def size(bounds: Bounds, errors: Array) -> Array:
    """Return (..., n) per-state errors as they are for a box, or their norm for a ball."""
    if bounds.form == "box":
        return errors
    return np.broadcast_to(np.linalg.norm(errors, axis=-1, keepdims=True), errors.shape)


def effect(bounds: Bounds, offsets: Array) -> Array:
    """Return (..., n) how far a change of state by `offsets` can move the velocity."""
    if bounds.form == "box":
        return offsets @ bounds.lipschitz_state.T
    return bounds.lipschitz_state[0, 0] * size(bounds, offsets)


def max_acceleration(bounds: Bounds) -> Array:
    """Return (n,) L_x M: how fast the system's own motion can move the velocity."""
    if bounds.form == "box":
        return bounds.lipschitz_state @ bounds.max_rate
    return bounds.lipschitz_state[0, 0] * bounds.max_rate


def remainder_span(problem: Problem, steps: Steps) -> Array:
    """Return (N, n) how far the remainder of each rate can vary within a step."""
    bounds, n, h = problem.bounds, len(problem.states), steps.duration[:, None]
    span = (
        max_acceleration(bounds) * h
        + 2 * bounds.lipschitz_disturbance @ bounds.recorded_disturbance
    )
    if bounds.lipschitz_input is not None:  # without it, only steps with a held input are used
        span += (steps.high[:, n:] - steps.low[:, n:]) @ bounds.lipschitz_input.T
    return span


def step_slack(problem: Problem, steps: Steps) -> tuple[Array, Array]:
    """Return two (N, n) terms of a window's bound: from noise, and from the unseen path in a step.

    Within a step h, the path strays from its chord by a mean of at most h / 8 times the span of
    its velocities (h / 6 in norm). That span is under 2 `max_rate`, and usually far under it:
    only motion, the disturbance and a change of input can move the velocity.
    """
    bounds, h, noise = problem.bounds, steps.duration[:, None], steps.noise(problem)
    from_noise = effect(bounds, (noise + np.roll(noise, -1, axis=0)) / 2)
    span = remainder_span(problem, steps) if problem.only_data else steps.velocity_span
    stray = h * np.minimum(bounds.max_rate / 4, span / (8 if bounds.form == "box" else 6))
    if bounds.form == "box":
        return from_noise, effect(bounds, stray) + steps.known_error
    return from_noise, bounds.lipschitz_state[0, 0] * stray


def spread(
    bounds: Bounds, steps: Steps, start: Array, end: Array, points: Array
) -> tuple[Array, Array]:
    """Return (N, n) L_x mean|x(s) - x| and L_u mean|u(s) - u|, for (N, n + m) points (x, u)."""
    n = steps.states.shape[1]
    gain = bounds.lipschitz_input
    gain = np.zeros((n, steps.inputs.shape[1])) if gain is None else gain
    mean, square = path_moments(
        steps.duration, steps.low, steps.high, steps.mean, start, end, points
    )
    if bounds.form == "box":
        return effect(bounds, mean[:, :n]), mean[:, n:] @ gain.T

    def mean_norm(axes: slice) -> Array:  # the lesser of the 1-norm and root mean square bounds
        least = np.minimum(mean[:, axes].sum(axis=1), np.sqrt(square[:, axes].sum(axis=1)))
        return np.repeat(least[:, None], n, axis=1)

    return (
        bounds.lipschitz_state[0, 0] * mean_norm(slice(None, n)),
        gain.max(initial=0) * mean_norm(slice(n, None)),
    )


@inlined
def share_of_high(low: float, high: float, mean: float) -> float:
    """Return the weight on `high` at which `low` and `high` average to `mean`.

    With this weight, a convex function's values at the two ends average to at least its mean over
    the step. For a state this is the trapezoid rule; for an input with two values it is exact.
    """
    return min(max((mean - low) / (high - low), 0.0), 1.0) if high > low else 0.0


@kernel()
def path_moments(
    duration: Array, low: Array, high: Array, mean: Array, start: Array, end: Array, points: Array
) -> tuple[Array, Array]:
    """Return, per axis, the mean distance and mean squared distance from each window to a point."""
    distance, squared = np.zeros(points.shape), np.zeros(points.shape)
    for w in range(len(start)):
        span = 0.0
        for t in range(start[w], end[w]):
            span += duration[t]
        for t in range(start[w], end[w]):
            weight = duration[t] / span
            for axis in range(points.shape[1]):
                share = share_of_high(low[t, axis], high[t, axis], mean[t, axis])
                to_low = abs(low[t, axis] - points[w, axis])
                to_high = abs(high[t, axis] - points[w, axis])
                distance[w, axis] += weight * (to_low + share * (to_high - to_low))
                squared[w, axis] += weight * (to_low**2 + share * (to_high**2 - to_low**2))
    return distance, squared
