"""A step of Gymnasium's Pendulum with the wrapper and without, well inside the set."""

from functools import partial
from typing import Any

import gymnasium
import numpy as np

from benchmarks.measure import report, timed
from rddh_ros.gym import SafetyWrapper
from rddh_ros.studies.episodes import PENDULUM, PERIOD


def seconds_per_step(env: gymnasium.Env[Any, Any], seed: int) -> float:
    """Return the median of one episode, in which a dithered controller balances the pendulum."""
    rng, seconds = np.random.default_rng(seed), []
    observation = env.reset(seed=seed, options={"x_init": 0.05, "y_init": 0.05})[0]
    for _ in range(200):
        torque = -10 * observation[1] - 2 * observation[2] + rng.uniform(-0.3, 0.3)
        taken, (observation, *_) = timed(partial(env.step, np.array([torque], np.float32)))
        seconds.append(taken)
    return float(np.median(seconds))


def main() -> None:
    bare, inner = gymnasium.make(PENDULUM.name), gymnasium.make(PENDULUM.name)
    safe = SafetyWrapper(inner, PENDULUM.certificate(), PERIOD, PENDULUM.state)
    times = [[seconds_per_step(env, seed) for env in (safe, bare)] for seed in range(50)]
    wrapped, plain = np.median(times, axis=0) * 1e6
    report(
        "a wrapped step over a bare one",
        wrapped / plain,
        f"{wrapped:.0f} us, {plain:.0f} us",
        most=3,
    )
