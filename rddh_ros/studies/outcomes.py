"""Runs a study's cases by both methods, over several seeds."""

from dataclasses import dataclass

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.errors import EmptySafeSetError
from rddh_ros.pipeline import certify
from rddh_ros.studies.paper import Case
from rddh_ros.studies.scoring import Score
from rddh_ros.support.progress import progress_bar

METHODS = ("paper", "tight")


@dataclass(frozen=True, eq=False)
class Outcome:
    """One case by one method. `certificate` is the first seed's, unless that set was empty."""

    case: Case
    method: str
    scores: list[Score]
    certificate: Certificate | None


def run_case(
    case: Case, method: str, seed: int, proof: bool = False
) -> tuple[Score, Certificate | None]:
    """Certify one draw of a case's data. Without `proof`, the set is the paper's own."""
    problem = case.problem | {"sampling": case.problem["sampling"] | {"method": method}}
    try:
        data = case.data(np.random.default_rng(seed))
        certificate = certify(problem, data, proof=proof, filter_set=False, explain=False)
    except EmptySafeSetError:
        return Score(0.0, 0), None
    return case.truth.score(certificate.value), certificate


def run_cases(cases: list[Case], seeds: int, proof: bool = False) -> list[Outcome]:
    """Return an outcome for each case and method."""
    outcomes = []
    with progress_bar("certifying", len(cases) * len(METHODS) * seeds, "set") as bar:
        for case in cases:
            for method in METHODS:
                results = []
                for seed in range(seeds):
                    results.append(run_case(case, method, seed, proof))
                    bar.update()
                outcomes.append(
                    Outcome(case, method, [score for score, _ in results], results[0][1])
                )
    return outcomes
