"""The problems that we and the peer both solve."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rddh_ros import Trajectory
from rddh_ros.problem import load_problem
from rddh_ros.simulators import double_integrator, dubins
from rddh_ros.studies import example_problem
from rddh_ros.support.arrays import Array


@dataclass(frozen=True)
class Case:
    """The true system is control-affine, with `drift(x, np)` for either NumPy or JAX's."""

    problem: dict[str, Any]
    data: Callable[[], list[Any]]
    drift: Callable[[Any, Any], list[Any]]
    input_matrix: list[list[float]]
    disturbance: list[float]
    scored_in: Array
    margin: Callable[[Array], Array] | None


def integrator(points: int, method: str = "tight") -> Case:
    return Case(
        double_integrator.problem("box", method, 0.0, 0.1, 0.01, points),
        _integrator_file,
        lambda x, _: [x[1], 0.0],
        [[1, 0], [0, 1]],
        [0.1, 0.1],
        double_integrator.DOMAIN,
        lambda x: double_integrator.exact_margin(x, 0.1),
    )


def _integrator_file() -> list[Path]:
    """Write 5,000 runs of one step each as a CSV file, which lasts as long as the process."""
    runs = double_integrator.segments(np.random.default_rng(0), 5000, 0.01, 0.0, 0.1)
    problem = integrator(101).problem
    names = [signal["name"] for signal in problem["states"] + problem["inputs"]]
    rows = [np.column_stack([[k, k], r.time, r.states, r.inputs]) for k, r in enumerate(runs)]
    path = Path(tempfile.mkdtemp(), "runs.csv")
    atexit.register(shutil.rmtree, path.parent)
    header = ",".join(["run", "time", *names])
    np.savetxt(path, np.vstack(rows), "%.17g", ",", header=header, comments="")
    return [path]


def dubins_car() -> Case:
    problem = load_problem(example_problem("dubins")).document
    problem["safety"]["horizon"] = 3
    return Case(
        problem,
        lambda: dubins.random_runs(np.random.default_rng(0), 250),
        lambda x, xp: [xp.cos(x[2]), xp.sin(x[2]), 0.0],
        [[0], [0], [1]],
        [0.0] * 3,
        dubins.CLEAR_OF_WALLS,
        dubins.exact_margin,
    )


def unicycle() -> Case:
    """The Dubins car with its speed as a fourth state, and an acceleration as a second input."""
    problem = dubins_car().problem
    problem["states"].append({"name": "speed", "range": [0.2, 1.6], "noise": 0.01})
    problem["states"] = [state | {"points": 41} for state in problem["states"]]
    problem["inputs"].append({"name": "acceleration", "range": [-1, 1]})
    problem["bounds"] = {
        "lipschitz_state": [[0, 0, 1.7, 1]] * 2 + [[0] * 4] * 2,
        "lipschitz_input": [[0, 0], [0, 0], [1, 0], [0, 1]],
        "max_rate": [1.7, 1.7, 1, 1],
    }
    return Case(
        problem,
        _unicycle_runs,
        lambda x, xp: [x[3] * xp.cos(x[2]), x[3] * xp.sin(x[2]), 0.0, 0.0],
        [[0, 0], [0, 0], [1, 0], [0, 1]],
        [0.0] * 4,
        np.zeros(0),
        None,
    )


def _unicycle_runs(runs: int = 2500, samples: int = 400, dt: float = 0.05) -> list[Trajectory]:
    rng = np.random.default_rng(0)
    state = rng.uniform([-4, -4, -np.pi, 0.2], [4, 4, np.pi, 1.6], (runs, 4))
    states, inputs = np.empty((runs, samples, 4)), np.empty((runs, samples, 2))
    for k in range(samples):
        if k % 20 == 0:
            push = np.clip(rng.uniform(-1.5, 1.5, (runs, 2)), -1, 1)
            push[:, 1] = np.clip(push[:, 1], 0.1 - state[:, 3], 1.7 - state[:, 3])
        states[:, k], inputs[:, k] = state + rng.uniform(-0.01, 0.01, state.shape), push
        for weight, share in ((1 / 6, 0), (4 / 6, 0.5), (1 / 6, 1)):  # Simpson's rule
            heading, speed = (state[:, 2:] + share * dt * push).T
            state[:, :2] += weight * dt * (speed * [np.cos(heading), np.sin(heading)]).T
        state[:, 2:] += dt * push
    return [Trajectory(np.arange(samples) * dt, x, u) for x, u in zip(states, inputs, strict=True)]


def cart_pole() -> Case:
    """A linearised cart and pole. All its rates are known, so a recording at rest will do."""
    ends = {"x": 2.6, "v": 2.5, "angle": 0.23, "rate": 2.0}
    problem = {
        "states": [
            {"name": name, "range": [-end, end], "points": 21, "noise": 0.001}
            for name, end in ends.items()
        ],
        "inputs": [{"name": "force", "range": [-1, 1]}],
        "known": {
            "x": {"rate": "v", "within": 0},
            "v": {"rate": "9.756 * force - 0.717 * angle", "within": 0.1},
            "angle": {"rate": "rate", "within": 0},
            "rate": {"rate": "15.78 * angle - 14.63 * force", "within": 0.3},
        },
        "safety": {"constraint": {"x": [-2.4, 2.4], "angle": [-0.2095, 0.2095]}, "horizon": 3},
    }
    return Case(
        problem,
        lambda: [Trajectory(0.02 * np.arange(100), np.zeros((100, 4)), np.zeros((100, 1)))],
        lambda x, _: [x[1], -0.717 * x[2], x[3], 15.78 * x[2]],
        [[0], [9.756], [0], [-14.63]],
        [0, 0.1, 0, 0.3],
        np.zeros(0),
        None,
    )


CASES = {
    "integrator": lambda: integrator(201),
    "integrator_paper": lambda: integrator(201, "paper"),
    "integrator_samples": lambda: integrator(101),
    "dubins": dubins_car,
    "unicycle": unicycle,
    "cart_pole": cart_pole,
}
