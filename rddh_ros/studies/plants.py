"""Six systems on which the filter is tried: unstable ones, up to four states, several inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rddh_ros.problem import load_problem
from rddh_ros.recordings import Trajectory
from rddh_ros.simulators import dubins
from rddh_ros.studies import example_problem
from rddh_ros.studies.adversary import INTEGRATOR, TAXI, Plant
from rddh_ros.support.arrays import Array


def _plant(
    velocity: Callable[[Array, Array], Array],
    ranges: list[float],
    limits: list[float],
    noise: float,
    disturbance: list[float],
    points: int,
    bounds: dict[str, Any],
    walls: dict[int, float],
) -> Plant:
    """Return a system with symmetric ranges and walls, recorded in short runs from all over."""
    edges, push, n = np.array(ranges), np.array(disturbance), len(ranges)

    def advance(x: Array, u: Array, d: Array, h: float) -> Array:
        k1 = velocity(x, u) + d
        k2 = velocity(x + h / 2 * k1, u) + d
        k3 = velocity(x + h / 2 * k2, u) + d
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + velocity(x + h * k3, u) + d)

    def data(
        rng: np.random.Generator, runs: int = 3000, steps: int = 12, h: float = 0.01
    ) -> list[Trajectory]:
        inputs = rng.choice([-1.0, 0.0, 1.0], (runs, len(limits))) * limits
        path = [rng.uniform(-edges, edges, (runs, n))]
        d = push * rng.choice([-1, 1], (runs, n))
        for _ in range(steps):
            path.append(advance(path[-1], inputs, d, h))
        seen = np.stack(path, axis=1) + rng.uniform(-noise, noise, (runs, steps + 1, n))
        time = h * np.arange(steps + 1)
        held = np.repeat(inputs[:, None], steps + 1, axis=1)
        return [Trajectory(time, x, u) for x, u in zip(seen, held, strict=True)]

    problem = {
        "states": [
            {"name": f"x{i}", "range": [-edge, edge], "points": points, "noise": noise}
            for i, edge in enumerate(ranges)
        ],
        "inputs": [{"name": f"u{k}", "range": [-most, most]} for k, most in enumerate(limits)],
        "bounds": bounds | {"lipschitz_disturbance": np.eye(n), "disturbance": push},
        "safety": {"constraint": {f"x{i}": [-wall, wall] for i, wall in walls.items()}},
    }
    room = np.array([walls.get(i, edge) for i, edge in enumerate(ranges)])
    return Plant(problem, data, advance, push, lambda x: (room - np.abs(x)).min(axis=1))


PLANTS = {
    "taxi": TAXI,
    "double integrator": INTEGRATOR,
    "runaway": _plant(
        lambda x, u: x + u,
        ranges=[2.0],
        limits=[1.0],
        noise=0.002,
        disturbance=[0.05],
        points=101,
        bounds={"lipschitz_state": 1, "lipschitz_input": 1, "max_rate": 3.6},
        walls={0: 1.5},
    ),
    "pendulum": _plant(
        lambda x, u: np.column_stack([x[:, 1], 10 * np.sin(x[:, 0]) + u[:, 0]]),
        ranges=[1.0, 3.0],
        limits=[3.0],
        noise=0.001,
        disturbance=[0.0, 0.05],
        points=81,
        bounds={
            "lipschitz_state": [[0, 1], [10, 0]],
            "lipschitz_input": [[0], [1]],
            "max_rate": [4.7, 13.1],
        },
        walls={0: 0.8},
    ),
    "Dubins car": Plant(
        load_problem(example_problem("dubins")).document,
        dubins.random_runs,
        lambda x, u, _, h: dubins.drive(x, u[:, 0], h),
        np.zeros(3),
        lambda x: np.minimum(
            np.hypot(x[:, 0], x[:, 1]) - dubins.RADIUS,
            dubins.DOMAIN[0] - np.abs(x[:, :2]).max(axis=1),
        ),
    ),
    "drone": _plant(
        lambda x, u: np.column_stack([x[:, 2:], u]),
        ranges=[10.0, 10.0, 4.0, 4.0],
        limits=[1.0, 1.0],
        noise=0.002,
        disturbance=[0.0, 0.0, 0.02, 0.02],
        points=21,
        bounds={
            "lipschitz_state": np.eye(4, k=2),
            "lipschitz_input": np.eye(4, 2, k=-2),
            "max_rate": [4.3, 4.3, 1.1, 1.1],
        },
        walls={0: 10.0, 1: 10.0},
    ),
}
