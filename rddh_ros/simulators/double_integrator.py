"""The paper's double integrator: dx1 = x2 + u1 + d1, dx2 = u2 + d2."""

from typing import Any

import numpy as np

from rddh_ros.recordings.trajectory import Trajectory
from rddh_ros.support.arrays import Array

DOMAIN = np.array([1.0, 1.5])
CONSTRAINT = np.array([0.5, 1.0])
MAX_INPUT = np.array([0.5, 1.0])
MAX_SPEED = 2.35  # the paper's M, which holds on the grid only


def problem(
    form: str = "box",
    method: str = "tight",
    noise: float = 0.0,
    disturbance: float = 0.0,
    period: float | str = "auto",
    points: int = 101,
    horizon: float | str = 2.0,
) -> dict[str, Any]:
    """Return the problem, with `noise` and `disturbance` as bounds on each component."""
    bounds: dict[str, Any] = {
        "lipschitz_state": [[0, 1], [0, 0]],
        "lipschitz_disturbance": [[1, 0], [0, 1]],
        "disturbance": [disturbance] * 2,
        "max_rate": [2.05 + disturbance, 1 + disturbance],
    }
    if form == "ball":  # the paper's L_d turns a bound on each component into one on the norm
        bounds = {"form": "ball", "lipschitz_state": 1, "lipschitz_disturbance": 1.415}
        bounds |= {"disturbance": disturbance, "max_rate": MAX_SPEED}
    return {
        "states": [
            {"name": f"x{i + 1}", "range": [-edge, edge], "points": points, "noise": noise}
            for i, edge in enumerate(DOMAIN.tolist())
        ],
        "inputs": [{"name": "u1", "range": [-0.5, 0.5]}, {"name": "u2", "range": [-1, 1]}],
        "bounds": bounds,
        "sampling": {"method": method, "period": period},
        "safety": {"constraint": {"x1": [-0.5, 0.5], "x2": [-1, 1]}, "horizon": horizon},
    }


def velocity(state: Array, inputs: Array, disturbance: Array) -> Array:
    """Return the (..., 2) true velocity."""
    return state[..., ::-1] * [1, 0] + inputs + disturbance


def move(state: Array, push: Array, dt: float) -> Array:
    """Advance (..., 2) states exactly, under a held sum of input and disturbance."""
    x1 = state[..., 0] + (state[..., 1] + push[..., 0]) * dt + push[..., 1] * dt**2 / 2
    return np.stack([x1, state[..., 1] + push[..., 1] * dt], axis=-1)


def segments(
    rng: np.random.Generator, count: int, period: float, noise: float = 0, disturbance: float = 0
) -> list[Trajectory]:
    """Simulate single steps under extreme inputs and disturbances, keeping those that obey M."""
    start = rng.uniform(-DOMAIN, DOMAIN, (2 * count + 20, 2))
    inputs = MAX_INPUT * rng.choice([-1, 1], start.shape)
    push = inputs + disturbance * rng.choice([-1, 1], start.shape)
    states = np.stack([start, move(start, push, period)], axis=1)
    speeds = np.hypot(states[..., 1] + push[:, :1], push[:, 1:])
    kept = np.flatnonzero(speeds.max(axis=1) <= MAX_SPEED)[:count]
    states += rng.uniform(-noise, noise, states.shape)
    time = np.array([0, period])
    return [Trajectory(time, states[k], inputs[[k, k]]) for k in kept]


def exact_margin(states: Array, disturbance: float = 0.0) -> Array:
    """Return the room left after braking hard: 0 or more exactly on the safe set.

    Braking ends within a second, so this is the set for any longer horizon too.
    """
    x1, x2 = states[..., 0], states[..., 1]
    hold, brake = MAX_INPUT - disturbance
    overrun = np.maximum(np.abs(x2) - hold, 0) ** 2 / (2 * brake)
    farthest = np.maximum(np.abs(x1), np.sign(x2) * x1 + overrun)
    return np.minimum(CONSTRAINT[0] - farthest, CONSTRAINT[1] - np.abs(x2))
