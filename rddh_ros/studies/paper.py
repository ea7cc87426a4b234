"""The paper's four studies, each as a list of cases."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rddh_ros.bounds.data.windows import best_period
from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values, grid_of, target_values
from rddh_ros.reachability import solve
from rddh_ros.recordings import Trajectory
from rddh_ros.simulators import double_integrator, taxi
from rddh_ros.simulators.model import VectorField, model_hamiltonian
from rddh_ros.studies import example_problem
from rddh_ros.studies.scoring import Truth
from rddh_ros.support.arrays import Array

_CORNERS = np.array([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, a way to draw its data, and its exact set both on the grid and between nodes."""

    label: str
    problem: dict[str, Any]
    data: Callable[[np.random.Generator], list[Trajectory]]
    model_values: Array
    truth: Truth


def _solve_model(
    document: dict[str, Any], dynamics: VectorField, inputs: Array, disturbances: Array
) -> Array:
    problem = load_problem(document)
    hamiltonian = model_hamiltonian(grid_of(problem), dynamics, inputs, disturbances)
    return solve(
        hamiltonian, constraint_values(problem), target_values(problem), problem.safety.horizon
    ).values


def integrator_case(
    label: str, form: str, count: int, period: float, noise: float, disturbance: float
) -> Case:
    """Return a double-integrator case of `count` single steps."""
    system = double_integrator
    problem = system.problem(form, noise=noise, disturbance=disturbance, period=period)
    return Case(
        label,
        problem,
        partial(system.segments, count=count, period=period, noise=noise, disturbance=disturbance),
        _solve_model(problem, system.velocity, _CORNERS * system.MAX_INPUT, _CORNERS * disturbance),
        Truth(system.DOMAIN, lambda x: system.exact_margin(x, disturbance) >= 0),
    )


def number_of_samples() -> list[Case]:
    """Box bounds, no noise, a disturbance of 0.1."""
    return [
        integrator_case(f"{count} samples", "box", count, 0.01, 0.0, 0.1)
        for count in (10, 20, 50, 500)
    ]


def sampling_period() -> list[Case]:
    """Ball bounds, 5,000 samples, noise of 0.02 and no disturbance."""
    best = best_period(load_problem(double_integrator.problem("ball", noise=0.02)))
    periods = {"0.05 s": 0.05, f"{best:.2f} s (auto)": best, "0.36 s": 0.36, "0.8 s": 0.8}
    return [
        integrator_case(label, "ball", 5000, period, 0.02, 0.0) for label, period in periods.items()
    ]


def disturbance_bound() -> list[Case]:
    """As `sampling_period`, at the paper's 0.36 s."""
    return [
        integrator_case(f"disturbance {bound:g}", "ball", 5000, 0.36, 0.02, bound)
        for bound in (0.0, 0.05, 0.1)
    ]


def closed_loop_taxi() -> list[Case]:
    """2,000 trajectories of 30 steps, without the disturbance term as published, and with it."""
    full = load_problem(example_problem("taxi_closed_loop")).document | {
        "sampling": {"period": 0.26}
    }
    published = full | {
        "bounds": {k: v for k, v in full["bounds"].items() if "disturbance" not in k}
    }
    errors = np.array([[-taxi.PERCEPTION_ERROR], [taxi.PERCEPTION_ERROR]])
    model = _solve_model(
        full, lambda x, _, d: taxi.closed_loop_velocity(x, d[0]), np.zeros((1, 0)), errors
    )
    truth = Truth(taxi.DOMAIN, taxi.reaches_target)
    return [
        Case("as published", published, taxi.closed_loop_runs, model, truth),
        Case("with the disturbance term", full, taxi.closed_loop_runs, model, truth),
    ]


STUDIES = {
    "samples": number_of_samples,
    "period": sampling_period,
    "disturbance": disturbance_bound,
    "taxi": closed_loop_taxi,
}
