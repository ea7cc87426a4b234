"""How the cost grows with the data, and falls with threads."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from benchmarks.cases import dubins_car
from benchmarks.measure import fastest, report
from rddh_ros import certify
from rddh_ros.bounds.audits.audit import audit
from rddh_ros.bounds.audits.jumps import cut_jumps
from rddh_ros.bounds.data.steps import gather_steps
from rddh_ros.bounds.sets.hamiltonian import build_hamiltonian
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.problem import Problem, load_problem
from rddh_ros.problem.regions import constraint_values, target_values
from rddh_ros.reachability import Hamiltonian, solve
from rddh_ros.recordings import read_recordings
from rddh_ros.simulators import dubins, taxi
from rddh_ros.simulators.bags import record
from rddh_ros.studies import example_problem


def bound(problem: Problem, data: Any) -> Hamiltonian:
    """All of `certify` before the solve."""
    recordings = read_recordings(problem, data, cache=False)
    names = [recording.name for recording in recordings]
    evidence = Evidence(problem, cut_jumps(problem, gather_steps(problem, recordings), names)[0])
    audit(evidence, names)
    return build_hamiltonian(evidence).hamiltonian


def solver(problem: Problem, data: Any) -> Callable[[], object]:
    arguments = bound(problem, data), constraint_values(problem), target_values(problem)
    return lambda: solve(*arguments, problem.safety.horizon)


def with_threads(count: int, work: Callable[[], object]) -> Callable[[], None]:
    def run() -> None:
        usual = numba.get_num_threads()
        numba.set_num_threads(count)
        work()
        numba.set_num_threads(usual)

    return run


def main() -> None:
    rng = np.random.default_rng(0)
    problem, runs = load_problem(example_problem("taxi_closed_loop")), taxi.closed_loop_runs(rng)
    bounding, solving = fastest(lambda: bound(problem, runs), solver(problem, runs))
    report(
        "closed-loop taxi, bounds over solve",
        bounding / solving,
        f"{bounding:.3g} s, {solving:.3g} s",
        most=3,
    )

    case = dubins_car()
    problem = load_problem(case.problem)
    with tempfile.TemporaryDirectory() as folder:
        bags = [Path(folder, f"run{index}") for index in range(250)]
        for bag, run in zip(bags, dubins.random_runs(rng, len(bags)), strict=True):
            record(bag, run, dubins.SPEED)
        few, many = fastest(
            lambda: bound(problem, bags[:25]), lambda: bound(problem, bags), rounds=3
        )
        report(
            "ten times the bags, read and bound", many / few, f"{few:.3g} s, {many:.3g} s", most=10
        )
        few, many = fastest(solver(problem, bags[:25]), solver(problem, bags), rounds=9)
        report("ten times the bags, solve", many / few, f"{few:.3g} s, {many:.3g} s", most=1.05)

    if numba.config.NUMBA_NUM_THREADS >= 2:
        data = case.data()
        for what, work, rounds, least in (
            ("solve", solver(problem, data), 9, 1.7),
            ("certify, unproved", lambda: certify(problem, data, proof=False), 5, 1.7),
            ("certify", lambda: certify(problem, data, filter_set=False), 2, 1.6),
        ):
            one, two = fastest(with_threads(1, work), with_threads(2, work), rounds=rounds)
            detail = f"{one:.3g} s, {two:.3g} s"
            report(f"Dubins {what}, two threads against one", one / two, detail, least=least)
