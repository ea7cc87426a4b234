"""The whole `certify` call, without the proof, against hj_reachability's solve alone."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cases import CASES, Case
from benchmarks.measure import in_new_process, note, report
from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values, grid_of
from rddh_ros.reachability import solve
from rddh_ros.reachability.interpolation import kernel_grid, values_at
from rddh_ros.studies.model import model_hamiltonian
from rddh_ros.studies.scoring import Truth
from rddh_ros.support.arrays import Array

# The least speed-up, by case.
TARGETS = {
    "integrator": 2,
    "integrator_paper": 2,
    "integrator_samples": 300,
    "dubins": 1,
    "unicycle": 1 / 3,
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = {who: Path(folder, f"{who}.npy") for who in ("ours", "peer")}
        bare = in_new_process(
            "benchmarks.side", "ours", "integrator", files["ours"], NUMBA_CACHE_DIR=folder
        )
        note(f"the very first call, which compiles the kernels: {bare['cold']:.1f} s")
        for name, least in TARGETS.items():
            ours, peer = (
                in_new_process("benchmarks.side", who, name, file) for who, file in files.items()
            )
            detail = "; ".join(
                "{} {warm:.3g} s warm, {cold:.3g} s cold, {memory:.0f} MB".format(who, **side)
                for who, side in (("ours", ours), ("peer", peer))
            )
            report(f"{name}, times faster", peer["warm"] / ours["warm"], detail, least=least)
            proved = in_new_process("benchmarks.side", "proved", name, Path(folder, "proved.npy"))
            note(f"with the proof, ours takes {proved['warm'] / ours['warm']:.1f} times as long")
            _accuracy(name, *(np.load(file) for file in files.values()))
        report("unicycle, peak GB", ours["memory"] / 1000, "with its data", most=4)


def _accuracy(name: str, ours: Array, peer: Array) -> None:
    case = CASES[name]()
    if case.margin is None:
        both, beyond = np.mean(ours[peer >= 0] >= 0), np.sum(peer[ours >= 0] < 0)
        note(f"no closed form: ours has {both:.1%} of the peer's safe nodes, and {beyond} others")
        return
    frame = kernel_grid(grid_of(load_problem(case.problem)))
    truth, misjudged = Truth(case.scored_in, lambda x: case.margin(x) >= 0), {}
    for who, values in (("ours", ours), ("peer", peer), ("our scheme alone", _scheme_alone(case))):
        score = truth.score(lambda x, v=values: values_at(frame, v.ravel(), 1.0, x))
        misjudged[who] = round((1 - score.share) * truth.safe.sum()) + score.wrong
        note(f"{who}: {score.share:.2%} of the exact set, {score.wrong} points wrongly safe")
    ratio = misjudged["ours"] / max(misjudged["peer"], 1)
    report(f"{name}, points misjudged over the peer's", ratio, str(misjudged), most=1)


def _scheme_alone(case: Case) -> Array:
    """Solve as the peer does: from the true model, and with no allowance for grid error."""
    problem = load_problem(case.problem)

    def dynamics(x: Array, u: Array, d: Array) -> Array:
        drift = np.broadcast_arrays(*case.drift(np.moveaxis(x, -1, 0), np))
        return np.stack(drift, axis=-1) + np.array(case.input_matrix) @ u + d

    corners = np.array(list(itertools.product(*problem.input_ranges)))
    pushes = case.disturbance * np.array([[-1], [1]])
    hamiltonian = model_hamiltonian(grid_of(problem), dynamics, corners, pushes)
    return solve(
        hamiltonian, constraint_values(problem), horizon=problem.safety.horizon, inward=False
    ).values
