"""The whole `certify` call against hj_reachability's solve alone."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cases import CASES
from benchmarks.measure import in_new_process, report
from rddh_ros.arrays import Array
from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.reachability.interpolation import frame_of, values_at
from rddh_ros.studies.scoring import Truth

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
        print(f"       the very first call, which compiles the kernels: {bare['cold']:.1f} s")
        for name, least in TARGETS.items():
            ours, peer = (
                in_new_process("benchmarks.side", who, name, file) for who, file in files.items()
            )
            detail = "; ".join(
                f"{who} {side['warm']:.3g} s warm, {side['cold']:.3g} s cold, {side['memory']:.0f} MB"
                for who, side in (("ours", ours), ("peer", peer))
            )
            report(f"{name}, times faster", peer["warm"] / ours["warm"], detail, least=least)
            _accuracy(name, *(np.load(file) for file in files.values()))
        report("unicycle, peak GB", ours["memory"] / 1000, "with its data", most=4)


def _accuracy(name: str, ours: Array, peer: Array) -> None:
    case = CASES[name]()
    if case.margin is None:
        both, beyond = np.mean(ours[peer >= 0] >= 0), np.mean(peer[ours >= 0] < 0)
        print(
            f"       no closed form: ours has {both:.1%} of the peer's nodes, and {beyond:.1%} of ours are not the peer's"
        )
        return
    frame, truth = (
        frame_of(grid_of(load_problem(case.problem))),
        Truth(case.scored_in, lambda x: case.margin(x) >= 0),
    )
    scores = [truth.score(lambda x, v=v: values_at(frame, v.ravel(), 1.0, x)) for v in (ours, peer)]
    errors = [round((1 - s.share) * truth.safe.sum()) + s.wrong for s in scores]
    detail = "; ".join(
        f"{who} {s.share:.2%} of the exact set, {s.wrong} wrongly safe"
        for who, s in zip(("ours", "peer"), scores, strict=True)
    )
    report(
        f"{name}, points misjudged over the peer's", errors[0] / max(errors[1], 1), detail, most=1
    )
