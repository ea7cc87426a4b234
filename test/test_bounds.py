"""Velocity bounds and Hamiltonians: sound, and equal to their naive twins."""

import numpy as np
import pytest
from random_systems import DISTURBANCE, System
from support import cart_problem, cart_run, changed, evidence_of, taxi_problem

from rddh_ros import Trajectory
from rddh_ros.bounds.audits.conflicts import closest_calls
from rddh_ros.bounds.data.error_terms import effect, step_slack
from rddh_ros.bounds.data.windows import best_period, window_lengths
from rddh_ros.bounds.sets.hamiltonian import build_hamiltonian
from rddh_ros.bounds.tables import table_nodes
from rddh_ros.bounds.tables.intersection import wrap
from rddh_ros.problem import load_problem
from rddh_ros.simulators import double_integrator


def draw(seed, form, method):
    """Return a system and its evidence. Seeds run through every mix of the options."""
    rng = np.random.default_rng(seed)
    system = System.draw(rng, 1 + seed % 3, seed // 3 % 3)
    gains, periodic, measured, few_levels = rng.random(4) < [0.6, 0.4, 0.4, 0.5]
    runs = system.runs(
        rng, levels=[-0.8, 0.3, 1] if few_levels else None, periodic=periodic, measured=measured
    )
    return system, evidence_of(system.problem(form, method, gains, periodic, measured), runs)


def costates(seed, n):
    return np.random.default_rng(seed).normal(size=(12, n))


def boxes_of(envelope):
    """Return (*grid.shape, K, n) lower and upper bounds."""
    shape = (*envelope.grid.shape, len(envelope.inputs))
    return [
        np.stack(
            [
                np.broadcast_to(t[..., c], shape)
                for t, c in zip(side, envelope.columns, strict=True)
            ],
            -1,
        )
        for side in (envelope.lower, envelope.upper)
    ]


def radii(problem, samples, nodes):
    offsets = np.abs(wrap(nodes[..., None, :] - samples.position, problem.periods))
    return samples.slack + effect(problem.bounds, offsets)


@pytest.mark.parametrize("form", ["box", "ball"])
@pytest.mark.parametrize("seed", range(36))
def test_the_true_velocity_lies_in_every_bound(seed, form):
    system, evidence = draw(seed, form, "tight")
    problem, envelope, samples = evidence.problem, evidence.envelope, evidence.single_samples
    nodes = envelope.grid.nodes()
    lower, upper = boxes_of(envelope)
    true = system.velocity(nodes[..., None, :], envelope.inputs)
    assert (lower <= true - DISTURBANCE + 1e-7).all()
    assert (upper >= true + DISTURBANCE - 1e-7).all()

    for x in (nodes.reshape(-1, len(problem.states))[::5, None], samples.position[None]):
        error = np.abs(system.velocity(x, samples.inputs) - samples.velocity) + DISTURBANCE
        error = np.linalg.norm(error, axis=-1, keepdims=True) if form == "ball" else error
        offsets = np.abs(wrap(x - samples.position, problem.periods))
        assert (error <= samples.slack + effect(problem.bounds, offsets) + 1e-7).all()
    assert all(call.excess <= 1e-7 for call in closest_calls(evidence))


@pytest.mark.parametrize("seed", range(18))
def test_tight_boxes_lie_inside_the_papers(seed):
    _, evidence = draw(seed, "box", "tight")
    problem, envelope, samples = evidence.problem, evidence.envelope, evidence.samples
    radius, gains = radii(problem, samples, envelope.grid.nodes()), problem.bounds.lipschitz_input
    for inputs, lower, upper in zip(
        envelope.inputs, *(np.moveaxis(s, -2, 0) for s in boxes_of(envelope)), strict=True
    ):
        away = np.abs(inputs - samples.inputs)
        extra = (
            np.where(away.any(axis=1, keepdims=True), np.inf, 0)
            if gains is None
            else away @ gains.T
        )
        assert (upper <= (samples.velocity + radius + extra).min(axis=-2) + 1e-6).all()
        assert (lower >= (samples.velocity - radius - extra).max(axis=-2) - 1e-6).all()


@pytest.mark.parametrize("method", ["paper", "tight"])
@pytest.mark.parametrize("form", ["box", "ball"])
@pytest.mark.parametrize("seed", range(18))
def test_pruning_keeps_the_maximum_and_stays_under_the_true_hamiltonian(seed, form, method):
    system, evidence = draw(seed, form, method)
    problem, pruned = evidence.problem, build_hamiltonian(evidence)
    nodes, samples = pruned.hamiltonian.grid.nodes(), evidence.candidates
    radius, (lower, upper) = radii(problem, samples, nodes), boxes_of(evidence.envelope)
    for p in costates(seed, len(problem.states)):
        if evidence.intersects:
            naive = np.minimum(p * lower, p * upper).sum(-1).max(-1)
        else:
            give = radius[..., 0] * np.linalg.norm(p) if form == "ball" else radius @ np.abs(p)
            naive = (samples.velocity @ p - give).max(-1)
        push = np.maximum(*(p @ system.b * problem.input_ranges.T)).sum()
        true = (
            system.velocity(nodes, np.zeros(len(problem.inputs))) @ p
            + push
            - DISTURBANCE * np.abs(p).sum()
        )
        found = pruned.hamiltonian(p)
        assert (found <= np.minimum(naive, true) + 1e-5).all()
        assert (found >= naive - (1e-5 if pruned.exact else 0.15 * np.linalg.norm(p))).all()


def test_pruning_is_exact_on_the_taxi_and_drops_nearly_all(taxi_runs):
    document = taxi_problem(sampling__method="paper", states__1__points=31)
    evidence = evidence_of(document, taxi_runs)
    pruned, samples = build_hamiltonian(evidence), evidence.candidates
    radius = radii(evidence.problem, samples, pruned.hamiltonian.grid.nodes()[0])
    assert pruned.exact
    assert len(pruned.samples) < len(samples) / 50
    for p in costates(0, 2):
        naive = (samples.velocity @ p - radius @ np.abs(p)).max(-1)
        np.testing.assert_allclose(pruned.hamiltonian(p)[0], naive, atol=1e-5)


@pytest.mark.parametrize("form", ["box", "ball"])
@pytest.mark.parametrize("seed", range(9))
def test_the_tight_hamiltonian_is_no_lower_than_the_papers(seed, form):
    rng = np.random.default_rng(seed)
    system = System.draw(rng, 2, seed % 3)
    runs = system.runs(rng, levels=[-0.8, 0.3, 1])
    paper, tight = (
        build_hamiltonian(evidence_of(system.problem(form, method, gains=seed % 2), runs))
        for method in ("paper", "tight")
    )
    for p in costates(seed, 2):
        thinning = 1e-5 if tight.exact else 0.01 * np.linalg.norm(p)
        assert (tight.hamiltonian(p) >= paper.hamiltonian(p) - thinning).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_intersection_matches_a_naive_loop_over_windows(seed):
    rng = np.random.default_rng(seed)
    system = System.draw(rng, 2, 1)
    runs = system.runs(rng, count=3, periodic=seed % 2)
    evidence = evidence_of(system.problem("box", "tight", periodic=seed % 2), runs)
    problem, steps, envelope, bounds = (
        evidence.problem,
        evidence.steps,
        evidence.envelope,
        evidence.problem.bounds,
    )
    nodes, inputs = envelope.grid.nodes()[..., None, :], envelope.inputs
    slack, reach = sum(step_slack(problem, steps)) + bounds.disturbance_slack, steps.reach()

    def step_term(t):
        middle = steps.mean[t, :2]
        image = middle + wrap(nodes - middle, problem.periods)
        apart = (np.abs(image - steps.states[t]) + np.abs(image - steps.states[t + 1])) / 2
        run = runs[t // len(runs[0].time)]
        during = (run.input_time >= steps.time[t] - 1e-9) & (
            run.input_time < steps.time[t + 1] - 1e-9
        )
        away = np.abs(inputs[:, None] - run.inputs[during]).mean(axis=1)
        return steps.duration[t] * (
            apart @ bounds.lipschitz_state.T + away @ bounds.lipschitz_input.T + slack[t]
        )

    paper = evidence.samples
    extra = np.abs(inputs[:, None] - paper.inputs) @ bounds.lipschitz_input.T
    naive = (paper.velocity + radii(problem, paper, nodes) + extra).min(axis=-2)
    for length in window_lengths(problem, steps):
        for t in np.flatnonzero(reach >= length):
            travel = steps.states[t + length] - steps.states[t] + 2 * problem.noise
            total = travel + sum(step_term(k) for k in range(t, t + length))
            naive = np.minimum(naive, total / (steps.time[t + length] - steps.time[t]))
    np.testing.assert_allclose(boxes_of(envelope)[1], naive, atol=1e-5)


def test_tables_on_a_coarser_grid_stay_sound(monkeypatch):
    monkeypatch.setattr(table_nodes, "MAX_CELLS", 200)
    rng = np.random.default_rng(3)
    system = System(*(rng.uniform(-1, 1, shape) for shape in ((2, 2), (2, 1), (2, 2))))
    document = changed(
        system.problem("box", "tight", periodic=True), states__0__points=25, states__1__points=24
    )
    evidence = evidence_of(document, system.runs(rng, periodic=True))
    hamiltonian = build_hamiltonian(evidence).hamiltonian
    assert evidence.envelope.grid.size < hamiltonian.grid.size / 10
    for p in costates(0, 2):
        true = np.max(
            [system.velocity(hamiltonian.grid.nodes(), np.array([u])) @ p for u in (-0.8, 1)], 0
        )
        assert (hamiltonian(p) <= true - DISTURBANCE * np.abs(p).sum() + 1e-5).all()


def test_a_sample_has_the_papers_radius():
    run = Trajectory([0, 0.2], [[0, 1], [0.3, 1.2]], [[0.5, 1]] * 2)
    box, ball = (
        evidence_of(double_integrator.problem(form, "paper", 0.02, 0.1), [run]).samples
        for form in ("box", "ball")
    )
    noise = np.hypot(0.02, 0.02)
    np.testing.assert_allclose(box.velocity, [[1.5, 1]])
    np.testing.assert_allclose(
        box.slack, [[0.02 + 0.2 + 1.1 * 0.2 / 2 + 0.04 / 0.2, 0.2 + 0.04 / 0.2]]
    )
    np.testing.assert_allclose(
        ball.slack, noise + 2 * 1.415 * 0.1 + 2.35 * 0.2 / 2 + 2 * noise / 0.2
    )


def test_the_best_period_follows_the_formula_and_is_clamped():
    problem = double_integrator.problem("ball", noise=0.02)
    assert best_period(load_problem(problem)) == pytest.approx(2 * np.sqrt(0.02 * 2**0.5 / 2.35))
    for limits, expected in (([0.3, 1], 0.3), ([0, 0.1], 0.1)):
        assert (
            best_period(load_problem(changed(problem, sampling__period_range=limits))) == expected
        )


def test_differences_span_the_period_from_every_start_and_respect_held_inputs():
    document = cart_problem(sampling__period=0.2)
    free = evidence_of(document, [cart_run()]).samples
    held = evidence_of(changed(document, bounds__lipschitz_input=None), [cart_run()]).samples
    assert (free.start == np.arange(157)).all()
    assert (free.end - free.start == 4).all()
    assert len(held) == 16 * 7
    np.testing.assert_allclose(held.velocity, held.inputs)


def test_a_measured_rate_needs_no_second_sample():
    document = cart_problem(states__0__rate={"field": "v", "noise": 0.03})
    samples = evidence_of(document, [Trajectory([0], [[0.5]], [[1]], rates=[[0.98]])]).samples
    assert (samples.velocity.item(), samples.slack.item()) == (0.98, 0.03)
