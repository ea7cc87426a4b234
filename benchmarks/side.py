"""One side of one comparison, in a process of its own: `python -m benchmarks.side WHO CASE OUT`."""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.cases import CASES, Case
from benchmarks.measure import memory, timed
from rddh_ros import certify
from rddh_ros.bounds.samples import paper_samples
from rddh_ros.bounds.steps import gather_steps
from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values, grid_of
from rddh_ros.recordings import read_recordings
from rddh_ros.support.arrays import Array

_LONG = 5.0  # seconds; a longer run is not repeated


def ours(case: Case, proof: bool) -> Callable[[], Array]:
    data = case.data()
    return lambda: certify(case.problem, data, proof=proof, cache=False).values


def peer(case: Case, from_samples: bool = False) -> Callable[..., Array]:
    """hj_reachability, tuned, at `medium` accuracy, from the same constraint on the same grid."""
    import hj_reachability as hj
    import jax.numpy as jnp

    problem = load_problem(case.problem)
    own, n = grid_of(problem), len(problem.states)
    domain = hj.sets.Box(*jnp.array(own.ranges).T)
    periodic = tuple(np.flatnonzero(own.periodic).tolist())
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        domain, own.shape, periodic_dims=periodic
    )

    # In every case, each input moves one state, and as far to either side.
    authority = jnp.array(np.abs(case.input_matrix) @ problem.input_ranges[:, 1] - case.disturbance)

    class Model(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state: Any, _time: Any) -> Any:
            return jnp.array(case.drift(state, jnp))

        def control_jacobian(self, _state: Any, _time: Any) -> Any:
            return jnp.array(case.input_matrix, dtype=float)

        def disturbance_jacobian(self, _state: Any, _time: Any) -> Any:
            return jnp.eye(n) if case.disturbance else jnp.zeros((n, 1))

        def hamiltonian(self, state: Any, time: Any, _value: Any, costate: Any) -> Any:
            """By hand, with what the inputs have left once the disturbance is taken off."""
            drift = self.open_loop_dynamics(state, time)
            return costate @ drift + jnp.abs(costate) @ authority

        def partial_max_magnitudes(self, state: Any, time: Any, _value: Any, _box: Any) -> Any:
            return jnp.abs(self.open_loop_dynamics(state, time)) + jnp.abs(authority)

    class PlainMaximum(Model):
        def hamiltonian(self, state: Any, _time: Any, _value: Any, costate: Any) -> Any:
            width = (
                samples.slack + jnp.abs(state - samples.position) @ problem.bounds.lipschitz_state.T
            )
            return jnp.max(samples.velocity @ costate - width @ jnp.abs(costate))

    if from_samples:
        samples = paper_samples(
            problem, gather_steps(problem, read_recordings(problem, case.data()))
        )
    push = jnp.full(n if case.disturbance else 1, case.disturbance)
    spaces = hj.sets.Box(*jnp.array(problem.input_ranges).T), hj.sets.Box(-push, push)
    dynamics = (PlainMaximum if from_samples else Model)("max", "min", *spaces)
    settings = hj.SolverSettings.with_accuracy(
        "medium", hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
    )
    start = jnp.array(constraint_values(problem), dtype=jnp.float32)

    def run(horizon: float | None = problem.safety.horizon) -> Array:
        return np.asarray(
            hj.step(settings, dynamics, grid, 0.0, start, -horizon, progress_bar=False)
        )

    return run


def main(who: str, name: str, output: str) -> None:
    case = CASES[name]()
    if who in ("ours", "proved"):
        run = ours(case, proof=who == "proved")
        cold, values = timed(run)
        times = [timed(run)[0]]
    else:  # the horizon is traced, so a short run compiles for a long one
        run = peer(case, from_samples=name.endswith("samples"))
        compiling = timed(lambda: run(1e-6))[0]
        first, values = timed(run)
        cold, times = compiling + first, [first]
    times += [timed(run)[0] for _ in range(4 if times[0] < _LONG else 0)]
    np.save(output, values)
    print(json.dumps({"cold": cold, "warm": min(times), "memory": memory()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
