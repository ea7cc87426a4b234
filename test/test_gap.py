"""The gap analysis, and the paper's convergence theorem."""

import numpy as np
import pytest
from support import changed, evidence_of, taxi_problem

from rddh_ros import Trajectory, certify
from rddh_ros.bounds.gap import split_gap
from rddh_ros.bounds.sets.hamiltonian import build_hamiltonian
from rddh_ros.simulators import double_integrator as system

COSTATES = np.random.default_rng(0).normal(size=(8, 2))


def theorem_gaps(count, noise, method):
    """Return H less the data-driven H, for measured rates under every extreme input and push."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-system.DOMAIN, system.DOMAIN, (count, 2))
    u, d = (size * rng.choice([-1, 1], x.shape) for size in (system.MAX_INPUT, 0.1))
    rates = {f"states__{i}__rate": {"field": "v", "noise": noise} for i in range(2)}
    document = changed(system.problem("box", method, noise, 0.1, points=21), **rates)
    runs = [
        Trajectory([0], *row)
        for row in zip(
            x[:, None], u[:, None], [None] * count, system.velocity(x, u, d)[:, None], strict=True
        )
    ]
    hamiltonian = build_hamiltonian(evidence_of(document, runs)).hamiltonian
    drift = hamiltonian.grid.nodes()[:, 1:-1, 1]
    return np.array(
        [
            p[0] * drift + np.abs(p) @ (system.MAX_INPUT - 0.1) - hamiltonian(p)[:, 1:-1]
            for p in COSTATES
        ]
    )


@pytest.mark.parametrize("method", ["paper", "tight"])
def test_without_noise_the_gap_vanishes_despite_the_disturbance(method):
    gaps = [theorem_gaps(count, 0.0, method) for count in (30, 300, 3000)]
    assert min(gap.min() for gap in gaps) > -1e-5
    assert gaps[0].mean() > 3 * gaps[1].mean() > 3 * gaps[2].mean() - 1e-5
    assert gaps[2].max() < 1e-3


@pytest.mark.parametrize("method", ["paper", "tight"])
def test_with_a_noise_bound_the_gap_tends_to_the_theorems(method):
    expected = np.abs(COSTATES) @ [0.02 + 0.02, 0.02]  # |p| . (L_x noise + rate noise)
    np.testing.assert_allclose(
        theorem_gaps(3000, 0.02, method) - expected[:, None, None], 0, atol=1e-3
    )


@pytest.mark.parametrize("form", ["box", "ball"])
@pytest.mark.parametrize("method", ["paper", "tight"])
def test_the_terms_add_up_to_the_hamiltonian(taxi_runs, method, form):
    if form == "box":
        evidence = evidence_of(taxi_problem(sampling__method=method), taxi_runs[:10])
    else:
        runs = system.segments(np.random.default_rng(0), 300, 0.2, 0.02, 0.05)
        evidence = evidence_of(system.problem(form, method, 0.02, 0.05, points=21), runs)
    pruned = build_hamiltonian(evidence)
    for p in COSTATES:
        gap = split_gap(evidence, pruned.hamiltonian.grid.nodes()[7, 15], p)
        assert gap.hamiltonian == pytest.approx(
            pruned.hamiltonian(p)[7, 15], abs=1e-4 if pruned.exact else 0.01
        )
        assert min(gap.terms.values()) >= -1e-9


@pytest.mark.parametrize(
    ("cause", "count", "period", "noise", "disturbance"),
    [
        ("sparsity", 12, 0.01, 0, 0),
        ("noise", 3000, 0.1, 0.02, 0),
        ("sampling", 3000, 0.6, 0, 0),
        ("disturbance", 3000, 0.01, 0, 0.1),
    ],
)
def test_the_summary_names_what_would_help(cause, count, period, noise, disturbance):
    runs = system.segments(np.random.default_rng(0), count, period, noise, disturbance)
    gap = certify(system.problem("box", "paper", noise, disturbance, points=41), runs).summary.gap
    assert max(gap, key=gap.get) == cause
    assert sum(gap.values()) == pytest.approx(1)
