"""A mobile robot at constant speed (a Dubins car) beside a keep-out disc at the origin.

The state is (x, y, heading), and the input is the turn rate.
"""

import numpy as np

from rddh_ros.recordings.trajectory import Trajectory
from rddh_ros.support.arrays import Array

SPEED = 1.0
MAX_TURN = 1.0
RADIUS = 1.0
DOMAIN = np.array([4.0, 4.0, np.pi])
NOISE = np.array([0.01, 0.01, 0.01])
CLEAR_OF_WALLS = np.array([2.0, 2.0, np.pi])  # in here, the grid's edges take nothing from the set


def velocity(state: Array, turn: Array, _disturbance: Array) -> Array:
    """Return the (..., 3) true velocity."""
    heading = state[..., 2]
    parts = np.broadcast_arrays(SPEED * np.cos(heading), SPEED * np.sin(heading), turn[..., 0])
    return np.stack(parts, axis=-1)


def drive(state: Array, turn: Array | float, dt: float) -> Array:
    """Advance (..., 3) states exactly, under a held turn rate."""
    swing = np.broadcast_to(turn * dt, state.shape[:-1])
    chord, bearing = SPEED * dt * np.sinc(swing / (2 * np.pi)), state[..., 2] + swing / 2
    moved = state + np.stack([chord * np.cos(bearing), chord * np.sin(bearing), swing], axis=-1)
    moved[..., 2] = (moved[..., 2] + np.pi) % (2 * np.pi) - np.pi
    return moved


def random_runs(
    rng: np.random.Generator, runs: int = 20, samples: int = 400, rate: float = 20.0
) -> list[Trajectory]:
    """Simulate driving about, with a new turn rate every two seconds."""
    state = rng.uniform(-DOMAIN, DOMAIN, (runs, 3))
    states, turns = np.empty((runs, samples, 3)), np.empty((runs, samples, 1))
    for k in range(samples):
        if k % round(2 * rate) == 0:
            turn = np.clip(rng.uniform(-1.5, 1.5, runs), -1, 1) * MAX_TURN
        states[:, k], turns[:, k, 0] = state + rng.uniform(-NOISE, NOISE, (runs, 3)), turn
        state = drive(state, turn, 1 / rate)
    time = np.arange(samples) / rate
    return [Trajectory(time, x, u) for x, u in zip(states, turns, strict=True)]


def exact_margin(states: Array) -> Array:
    """Return the clearance left by the better of the two hardest turns, in open ground."""
    x, y, heading = np.moveaxis(states, -1, 0)
    ahead = x * np.cos(heading) + y * np.sin(heading)
    aside = np.abs(y * np.cos(heading) - x * np.sin(heading))
    turning = SPEED / MAX_TURN
    closest = np.where(ahead >= 0, np.hypot(x, y), np.hypot(ahead, aside + turning) - turning)
    return closest - RADIUS
