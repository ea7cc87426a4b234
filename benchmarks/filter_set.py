"""What the filter's stored set adds to `certify`, for robots that have to steer."""

from functools import partial

import numpy as np

from benchmarks.cases import CASES
from benchmarks.measure import report, timed
from benchmarks.parts import arm
from rddh_ros import certify
from rddh_ros.certificate.timing import with_filter_set
from rddh_ros.simulators import taxi
from rddh_ros.studies import example_problem


def main() -> None:
    cases = {
        "steered taxi": (
            example_problem("taxi_steering"),
            taxi.steered_runs(np.random.default_rng(0)),
        ),
        "one joint": arm(1),
    }
    for name in ("integrator", "dubins"):  # only a converged set can filter
        case = CASES[name]()
        case.problem["safety"]["horizon"] = "converge"
        cases[name] = case.problem, case.data()
    certify(*arm(1), cache=False)  # load the kernels
    for name, (problem, data) in cases.items():
        rest, certificate = timed(partial(certify, problem, data, filter_set=False, cache=False))
        added, whole = timed(partial(with_filter_set, certificate.parts[0][1], cache=False))
        detail = f"{added:.3g} s, {rest:.3g} s; it {whole.summary.holds}"
        report(f"{name}, the filter's set over the rest", added / rest, detail, most=1)
