"""Results do not depend on how a caller's arrays lie in memory. Kernels take only one layout."""

import numpy as np
import pytest
from arms import arm_problem, arm_run
from known_systems import problem_of, record
from scanning import scan_certificate

from rddh_ros import SafetyFilter, certify
from rddh_ros.replay import replay


def by_columns(array):
    """As a table of pandas gives it, or a transpose."""
    return np.array(array, order="F")


def as_a_frozen_view(array):
    view = np.repeat(array, 2, axis=-1)[..., ::2]
    view.flags.writeable = False
    return view


pytestmark = pytest.mark.parametrize("layout", [by_columns, as_a_frozen_view])


def plain(array):
    return np.array(array, order="C")


def laid_out(layout, runs):
    return [tuple(map(layout, run)) for run in runs]


def learned(method):
    """It has 20,000 samples, since NumPy passes a layout on through sums only in large arrays."""
    rng, ranges = np.random.default_rng(0), [[-1, 1], [-1, 1]]
    runs = record(rng, lambda x, u: u - 0.1 * x, ranges, [1, 1], 200, 99, 0.002)
    gains = [[0.1, 0.01], [0.01, 0.1]]
    problem = problem_of(ranges, 11, 1e-4, [1, 1], gains, [[1, 0], [0, 1]], [1.3, 1.3])
    return problem | {"sampling": {"method": method}}, runs


@pytest.mark.parametrize(
    ("problem", "runs"),
    [learned("tight"), learned("paper"), (arm_problem(2), [arm_run(2, seconds=5)])],
    ids=["tight", "paper", "known rates, in parts"],
)
def test_certifying_replaying_and_looking_up(layout, problem, runs):
    states = runs[0][1]

    def results(layout):
        certificate = certify(problem, laid_out(layout, runs), explain=False, filter_set=False)
        look_ups = certificate.value, certificate.gradient, certificate.safe_control
        (replayed,) = replay(certificate, laid_out(layout, runs[:1]))
        return [each.tolist() for each in (replayed.value, *(f(layout(states)) for f in look_ups))]

    assert results(layout) == results(plain)


def test_filtering_among_scans(layout):
    certificate, angles = scan_certificate(), np.linspace(-np.pi, np.pi, 360, endpoint=False)
    state = np.zeros(len(certificate.problem.states))

    def decide(layout):
        safety_filter = SafetyFilter(certificate)
        safety_filter.add_scan(layout(np.full(360, 0.8)), layout(angles), layout(state), 0.0)
        decision = safety_filter.step(layout(state), layout([0.5, 0.1]), layout(state), now=0.0)
        return decision.command.tolist(), decision.value, decision.proved

    assert decide(layout) == decide(plain)
