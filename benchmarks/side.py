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
from rddh_ros.bounds.data.samples import paper_samples
from rddh_ros.bounds.data.steps import gather_steps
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

    # Scalar arithmetic, with no small matrices and no zero terms, is what makes it fast. An input
    # that moves one state alone is netted against the disturbance on that state.
    reach = np.array(case.input_matrix) * problem.input_ranges[:, 1]
    is_shared = np.count_nonzero(reach, axis=0) > 1
    net = (np.abs(reach[:, ~is_shared]).sum(axis=1) - case.disturbance).tolist()
    fastest = (np.abs(net) + np.abs(reach[:, is_shared]).sum(axis=1)).tolist()

    def dot(weights: list[Any], terms: list[Any]) -> Any:
        pairs = zip(weights, terms, strict=True)
        return sum(a * b for a, b in pairs if not (isinstance(a, float) and a == 0))

    class Model(hj.Dynamics):
        __init__ = __call__ = optimal_control_and_disturbance = lambda *_: None

        def hamiltonian(self, state: Any, _time: Any, _value: Any, costate: Any) -> Any:
            slopes = [costate[c] for c in range(n)]
            shared = sum(abs(dot(gains, slopes)) for gains in reach[:, is_shared].T.tolist())
            return dot(case.drift(state, jnp), slopes) + dot(net, [*map(abs, slopes)]) + shared

        def partial_max_magnitudes(self, state: Any, *_: Any) -> Any:
            drift = case.drift(state, jnp)
            return jnp.array([abs(a) + b for a, b in zip(drift, fastest, strict=True)])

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
    dynamics = PlainMaximum() if from_samples else Model()
    start = jnp.array(constraint_values(problem), dtype=jnp.float32)
    settings = hj.SolverSettings.with_accuracy(
        "medium", value_postprocessor=lambda _, values: jnp.minimum(values, start)
    )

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
        options = {"proof": who == "proved", "filter_set": False, "explain": False, "cache": False}
        run = partial(certify, case.problem, case.data(), **options)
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
