"""One side of one comparison, in a process of its own: `python -m benchmarks.side WHO CASE OUT`."""

import json
import sys
from collections.abc import Callable
from functools import partial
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
from rddh_ros.verify import verify

_LONG, _VERY_LONG = 5.0, 15.0  # seconds; a longer run is repeated once, or not at all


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


def _best(work: Callable[[], Any], first: float) -> float:
    """Return the least of some seconds and, if those are few, of four more runs."""
    return min([first, *(timed(work)[0] for _ in range(4 if first < _LONG else 0))])


def main(who: str, name: str, output: str) -> None:
    case, facts = CASES[name](), {}
    if who in ("ours", "proved"):
        run = partial(
            certify, case.problem, case.data(), proof=who == "proved", filter_set=False, cache=False
        )
        cold, certificate = timed(run)
        warm = cold if cold > _VERY_LONG else _best(run, timed(run)[0])
        values, facts = certificate.values, {"memory": memory()}
        if certificate.proved:
            check = partial(verify, certificate)
            facts["verify"] = _best(check, timed(check)[0])
    else:  # the horizon is traced, so a short run compiles for a long one
        solve = peer(case, from_samples=name.endswith("samples"))
        compiling = timed(lambda: solve(1e-6))[0]
        first, values = timed(solve)
        cold, warm, facts = compiling + first, _best(solve, first), {"memory": memory()}
    np.save(output, values)
    print(json.dumps({"cold": cold, "warm": warm, **facts}))


if __name__ == "__main__":
    main(*sys.argv[1:])
