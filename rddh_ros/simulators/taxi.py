"""The paper's taxiing aircraft: its dynamics, its controller, and its exact safe set.

The state is (p, theta): the offset from the centre line in metres, and the heading in radians.
"""

import numpy as np

from rddh_ros.recordings.trajectory import Trajectory
from rddh_ros.support.arrays import Array

SPEED = 5.0
GAINS = np.array([-0.013, -0.44])
NOISE = np.array([0.2, 0.034])
DISTURBANCE = np.array([0.1, 0.01])
PERCEPTION_ERROR = 0.018  # the most that the noise adds to the controller's argument
MAX_TURN = 0.4
HALF_WIDTH = 10.0
DOMAIN = np.array([11.0, 0.49])


def controller(estimate: Array) -> Array:
    """Return the paper's heading rate (...) for (..., 2) estimates."""
    return np.tan(estimate @ GAINS)


def fly(state: Array, turn: Array | float, push: Array, dt: float, speed: float = SPEED) -> Array:
    """Advance (..., 2) states exactly, under a held heading rate and (..., 2) disturbance."""
    p, theta = state[..., 0], state[..., 1]
    swing = (turn + push[..., 1]) * dt
    mean_sine = np.sin(theta + swing / 2) * np.sinc(swing / (2 * np.pi))
    return np.stack([p + (speed * mean_sine + push[..., 0]) * dt, theta + swing], axis=-1)


def exact_margin(states: Array) -> Array:
    """Return the metres to spare at the runway's edge after the hardest turn in the worst wind.

    It is 0 or more exactly on the safe set of the steered aircraft.
    """
    p, theta = states[..., 0], states[..., 1]
    turn, level = MAX_TURN - DISTURBANCE[1], -np.arcsin(DISTURBANCE[0] / SPEED)

    def overrun(heading: Array) -> Array:  # the aircraft drifts outward until it heads at `level`
        heading = np.maximum(heading, level)
        return (
            SPEED * (np.cos(level) - np.cos(heading)) + DISTURBANCE[0] * (heading - level)
        ) / turn

    return HALF_WIDTH - np.maximum(p + overrun(theta), overrun(-theta) - p)


def steered_runs(
    rng: np.random.Generator, runs: int = 40, seconds: float = 10.0, rate: float = 20.0
) -> list[Trajectory]:
    """Simulate the paper's controller plus a dither that is held for a second."""
    state = rng.uniform(-DOMAIN, DOMAIN, (runs, 2))
    count = round(seconds * rate) + 1
    estimates, turns = np.empty((runs, count, 2)), np.empty((runs, count, 1))
    for k in range(count):
        if k % round(rate) == 0:
            dither = rng.uniform(-1.5 * MAX_TURN, 1.5 * MAX_TURN, runs)
            push = rng.uniform(-DISTURBANCE, DISTURBANCE, (runs, 2))
        estimates[:, k] = state + rng.uniform(-NOISE, NOISE, (runs, 2))
        turns[:, k, 0] = np.clip(controller(estimates[:, k]) + dither, -MAX_TURN, MAX_TURN)
        state = fly(state, turns[:, k, 0], push, 1 / rate)
    time = np.arange(count) / rate
    return [Trajectory(time, x, u) for x, u in zip(estimates, turns, strict=True)]


def closed_loop_velocity(state: Array, error: Array | float) -> Array:
    """Return (..., 2) velocities when perception adds `error` to the controller's argument."""
    return np.stack([SPEED * np.sin(state[..., 1]), np.tan(state @ GAINS + error)], axis=-1)


def closed_loop_runs(
    rng: np.random.Generator,
    runs: int = 2000,
    steps: int = 30,
    period: float = 0.26,
    measured: bool = True,
) -> list[Trajectory]:
    """Simulate the paper's study: each step's perception error is measured and steered by.

    With `measured` off, return the true states of the same runs.
    """
    state = rng.uniform(-DOMAIN, DOMAIN, (runs, 2))
    estimates = np.empty((runs, steps + 1, 2))
    for k in range(steps + 1):
        error = rng.uniform(-NOISE, NOISE, (runs, 2))
        estimates[:, k] = state + measured * error
        state = closed_loop_step(state, error @ GAINS, period)
    time = np.arange(steps + 1) * period
    return [Trajectory(time, x) for x in estimates]


def closed_loop_step(state: Array, error: Array | float, dt: float) -> Array:
    """Take one fourth-order Runge-Kutta step."""
    k1 = closed_loop_velocity(state, error)
    k2 = closed_loop_velocity(state + dt / 2 * k1, error)
    k3 = closed_loop_velocity(state + dt / 2 * k2, error)
    k4 = closed_loop_velocity(state + dt * k3, error)
    return state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def reaches_target(states: Array, horizon: float = 40.0, dt: float = 0.01) -> Array:
    """Return which (N, 2) states reach |theta| <= 0.1 on the runway, under the worst perception.

    Until the target is reached the heading keeps its sign, so p is monotone and paths in the
    plane cannot cross: the worst error is one of the two constant extremes.
    """
    safe = np.abs(states[:, 0]) <= HALF_WIDTH
    for error in (PERCEPTION_ERROR, -PERCEPTION_ERROR):
        rows = np.flatnonzero(safe & (np.abs(states[:, 1]) > 0.1))
        state = states[rows]
        for _ in range(round(horizon / dt)):
            state = closed_loop_step(state, error, dt)
            failed = (np.abs(state[:, 0]) > HALF_WIDTH) | (np.abs(state[:, 1]) > DOMAIN[1])
            safe[rows[failed]] = False
            going = ~failed & (np.abs(state[:, 1]) > 0.1)
            rows, state = rows[going], state[going]
            if not len(rows):
                break
        safe[rows] = False
    return safe
