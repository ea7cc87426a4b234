"""The whole `certify` call, without and with the proof, against hj_reachability's solve alone."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cases import CASES, Case
from benchmarks.measure import in_new_process, note, report
from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values, grid_of
from rddh_ros.reachability import solve
from rddh_ros.reachability.indexing import kernel_grid
from rddh_ros.reachability.interpolation import values_at
from rddh_ros.simulators.model import model_hamiltonian
from rddh_ros.studies.scoring import Truth
from rddh_ros.support.arrays import Array

# The least speed-ups by case, without the proof and with it. 0 stands for no target, and None
# for a case that is not proved.
TARGETS = {
    "integrator": (4, 3),
    "integrator_paper": (1.5, 0),
    "dubins": (0, 1.5),
    "unicycle": (0, 1.5),
    "cart_pole": (4, None),
}


def main() -> None:
    for name, targets in TARGETS.items():
        compare(name, *targets)


def compare(name: str, least: float, least_proved: float | None) -> None:
    names = ["ours", "peer"] + ["proved"] * (least_proved is not None)
    with tempfile.TemporaryDirectory() as folder:
        files = {who: Path(folder, f"{who}.npy") for who in names}
        sides = {w: in_new_process("benchmarks.side", w, name, file) for w, file in files.items()}
        values = {who: np.load(file) for who, file in files.items()}
    for who, side in sides.items():
        note(
            "{} {}: {warm:.3g} s warm, {cold:.3g} s cold, {memory:.0f} MB".format(name, who, **side)
        )
    peer = sides["peer"]["warm"]
    report(f"{name}, times faster", peer / sides["ours"]["warm"], "without the proof", least=least)
    if least_proved is not None:
        proved, checking = sides["proved"]["warm"], sides["proved"]["verify"]
        report(f"{name}, times faster", peer / proved, "with the proof", least=least_proved)
        report(f"{name}, verify over certify", checking / proved, f"{checking:.3g} s", most=1)
    report(f"{name}, peak GB", sides["ours"]["memory"] / 1000, "unproved, with its data", most=4)
    _accuracy(name, values)


def _accuracy(name: str, sets: dict[str, Array]) -> None:
    case, peer = CASES[name](), sets["peer"]
    if case.margin is None:
        for who, values in (each for each in sets.items() if each[0] != "peer"):
            both, beyond = np.mean(values[peer >= 0] >= 0), np.sum(peer[values >= 0] < 0)
            note(f"no closed form: {who} has {both:.1%} of the peer's nodes, and {beyond} others")
        return
    frame = kernel_grid(grid_of(load_problem(case.problem)))
    truth, misjudged = Truth(case.scored_in, lambda x: case.margin(x) >= 0), {}
    for who, values in (sets | {"our scheme alone": _scheme_alone(case)}).items():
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
    pushes = np.outer([-1, 1], case.disturbance)
    hamiltonian = model_hamiltonian(grid_of(problem), dynamics, corners, pushes)
    return solve(
        hamiltonian, constraint_values(problem), horizon=problem.safety.horizon, inward=False
    ).values
