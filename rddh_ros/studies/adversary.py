"""Closed loops in which noise, disturbance and controller all work against the filter."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.pipeline import certify
from rddh_ros.problem import load_problem
from rddh_ros.recordings import Trajectory
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.simulators import double_integrator, taxi
from rddh_ros.studies import example_problem
from rddh_ros.support.arrays import Array

PERIOD = 0.05


@dataclass(frozen=True, eq=False)
class Plant:
    """A true system. `advance` takes a row per run of states, inputs and disturbances."""

    problem: dict[str, Any]
    data: Callable[[np.random.Generator], list[Trajectory]]
    advance: Callable[[Array, Array, Array, float], Array]
    disturbance: Array
    clearance: Callable[[Array], Array]

    def certificate(self, delay: float = 0.0) -> Certificate:
        inputs = [command | {"delay": delay} for command in self.problem["inputs"]]
        data = self.data(np.random.default_rng(0))
        return certify(self.problem | {"inputs": inputs}, data, explain=False, filter_set=False)


@dataclass(frozen=True)
class Tally:
    """Over all runs: how many failed, the least clearance, and how the filter behaved.

    `correction` is the mean change that an override makes, as a share of the inputs' range.
    """

    failures: int
    clearance: float
    override_share: float
    switches_per_second: float
    correction: float


TAXI = Plant(
    load_problem(example_problem("taxi_steering")).document,
    taxi.steered_runs,
    lambda x, u, d, dt: taxi.fly(x, u[:, 0], d, dt),
    taxi.DISTURBANCE,
    lambda x: taxi.HALF_WIDTH - np.abs(x[:, 0]),
)
INTEGRATOR = Plant(
    double_integrator.problem(noise=0.02, disturbance=0.1, horizon="converge"),
    lambda rng: double_integrator.segments(rng, 5000, 0.2, 0.02, 0.1),
    lambda x, u, d, dt: double_integrator.move(x, u + d, dt),
    np.full(2, 0.1),
    lambda x: (double_integrator.CONSTRAINT - np.abs(x)).min(axis=1),
)


def simulate(
    plant: Plant,
    certificate: Certificate,
    runs: int,
    seconds: float,
    controller: Callable[[Array], Array] | None = None,
    hysteresis: float = 1.0,
    starts: Array | None = None,
    hide: bool = True,
) -> Tally:
    """Run from random certified states, or from `starts`.

    Without a `controller`, each run has a side: the nominal input and the disturbance push that
    way with all they have, and the noise hides it, unless `hide` is off and it is random. With
    one, noise and disturbance are random. The first command also fills the delay at the start.
    """
    rng, problem, grid = np.random.default_rng(1), certificate.problem, certificate.grid
    if starts is None:
        starts = grid.lower + grid.widths * rng.random((20 * runs, grid.ndim))
        starts = starts[certificate.value(starts) >= 0]
    states, side = starts[:runs], rng.choice([-1.0, 1.0], (runs, 1))
    filters = [
        SafetyFilter(certificate, PERIOD, hysteresis=hysteresis, advisory=True) for _ in range(runs)
    ]
    in_flight: deque[Array] = deque()
    clearance, overridden, changed = plant.clearance(states), [], 0.0
    for _ in range(round(seconds / PERIOD)):
        chance = rng.uniform(-1, 1, (2, *states.shape))
        estimates = states + problem.noise * (-side if hide and controller is None else chance[0])
        nominal = side * problem.input_ranges[:, 1] if controller is None else controller(estimates)
        decisions = [f.step(x, u) for f, x, u in zip(filters, estimates, nominal, strict=True)]
        overridden.append([decision.overridden for decision in decisions])
        commands = np.array([decision.command for decision in decisions])
        changed += (np.abs(commands - nominal) / np.diff(problem.input_ranges).T).mean(axis=1).sum()
        while len(in_flight) <= round(problem.inputs[0].delay / PERIOD):
            in_flight.append(commands)
        acting = in_flight.popleft()
        push = plant.disturbance * (side if controller is None else chance[1])
        for _ in range(4):  # the path between two decisions counts too
            states = plant.advance(states, acting, push, PERIOD / 4)
            clearance = np.minimum(clearance, plant.clearance(states))
    switches = np.count_nonzero(np.diff(overridden, axis=0)) / (runs * seconds)
    return Tally(
        int(np.sum(clearance < 0)),
        float(clearance.min()),
        float(np.mean(overridden)),
        float(switches),
        float(changed / (np.count_nonzero(overridden) or 1)),
    )


def healthy_taxi(certificate: Certificate, runs: int, seconds: float) -> Tally:
    """Run the paper's controller from states that it can handle: those of its reach-avoid set."""
    starts = np.random.default_rng(2).uniform(-taxi.DOMAIN, taxi.DOMAIN, (4 * runs, 2))
    starts = starts[taxi.reaches_target(starts, dt=0.05) & (certificate.value(starts) >= 0)]
    return simulate(
        TAXI, certificate, runs, seconds, lambda x: taxi.controller(x)[:, None], starts=starts
    )
