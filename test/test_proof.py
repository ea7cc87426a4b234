"""With true declared bounds, no unsafe state is certified, and little of the safe set is lost."""

import os
from dataclasses import replace

import numpy as np
import pytest
from awkward import Awkward
from escapes import Plant, fly_escapes
from known_systems import CASES, can_stop, problem_of, record
from support import cart_problem, cart_run, changed, problem_file, taxi_problem

from rddh_ros import Certificate, EmptySafeSetError, InputError, certify, part_pipeline
from rddh_ros.bounds.boxes import velocity
from rddh_ros.proof.checker.flow import Flow
from rddh_ros.proof.search import prover
from rddh_ros.report.page import render
from rddh_ros.runtime.health import Level, status_of
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.simulators import double_integrator, taxi
from rddh_ros.studies import paper
from rddh_ros.studies.outcomes import run_case
from rddh_ros.studies.scoring import Truth
from rddh_ros.support.compiled import kernel
from rddh_ros.verify import verify

SYSTEMS = int(os.environ.get("RDDH_SYSTEMS", 60))
MOTIONLESS = 637  # the seed of a plant whose every rate is zero
SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(12, SYSTEMS))]
TAXI = Truth(taxi.DOMAIN, lambda x: taxi.exact_margin(x) >= 0)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_systems_on_which_the_grid_misleads_the_solver(case):
    rng = np.random.default_rng(0)
    problem, runs, options, is_safe, least = case(rng)
    certificate = certify(problem, runs, explain=False, filter_set=False, **options)
    grid = certificate.grid
    x = grid.lower + grid.widths * rng.random((40_000, grid.ndim))
    certified, safe = certificate.value(x) >= 0, is_safe(x)
    assert not (certified & ~safe).any()
    assert certified[safe].mean() >= least
    verify(certificate)


def test_a_slow_drift_is_exit_1_and_names_the_way_to_see_the_estimate(rddh, tmp_path):
    rng, ranges = np.random.default_rng(0), [[-1, 1]]
    runs = record(rng, lambda x, u: 1.00001 + u, ranges, [1], 30, 50, 0.01)
    problem = problem_of(ranges, 11, 1e-12, [1], [[0]], [[1]], [2.2], constraint={"x": [-0.9, 0.9]})
    rows = [np.c_[np.full(len(t), k), t, x, u] for k, (t, x, u) in enumerate(runs)]
    np.savetxt(tmp_path / "a.csv", np.vstack(rows), delimiter=",", header="run,time,x,u0")
    arguments = "certify", problem_file(tmp_path, problem), tmp_path / "a.csv", "-o", tmp_path / "c"
    code, output = rddh(*arguments)
    assert (code, "--no-proof" in output, "drift" in output) == (1, True, True)
    assert not (tmp_path / "c").exists()
    assert "NOT converged" in rddh(*arguments, "--no-proof")[1]


@pytest.mark.parametrize("seed", [*SEEDS, MOTIONLESS])
def test_the_stored_escapes_keep_a_random_system_safe(seed, monkeypatch):
    monkeypatch.setattr(prover, "BUDGET", 1_000_000)
    rng = np.random.default_rng(seed)
    while True:  # until a draw has a safe set
        n = rng.choice([1, 2, 2, 2, 3])
        plant, noise = Plant.draw(rng, n, rng.integers(min(n, 2) + 1)), rng.choice([0, 1e-4, 1e-3])
        runs = plant.runs(rng, noise)
        try:
            problem = plant.problem(rng, noise)
            problem = plant.partly_known(rng, problem) if seed % 3 == 2 else problem
            certificate = certify(problem, runs, explain=False)
        except (EmptySafeSetError, InputError):
            continue
        verify(certificate, runs)
        if fly_escapes(certificate, plant, rng):
            return


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_system_that_leans_on_the_premises_stays_safe(seed, monkeypatch):
    """Its bounds are true, so the audit must accept them too."""
    monkeypatch.setattr(prover, "BUDGET", 300_000)
    rng = np.random.default_rng(seed)
    while True:  # until a draw has a safe set
        plant = Awkward.draw(rng)
        runs = plant.runs(rng)
        try:
            certificate = certify(plant.document, runs, explain=False)
        except (EmptySafeSetError, InputError):
            continue
        verify(certificate, runs)
        if fly_escapes(certificate, plant, rng, 20, 60, plant.is_allowed):
            return


@kernel()
def outward_rate(table, candidate, side, state, box, span):
    return velocity.outward_rate(table, candidate, side, state, box, span)


@pytest.mark.parametrize("seed", range(4))
def test_the_velocity_over_a_box_holds_the_truth_and_matches_the_checkers(seed):
    rng = np.random.default_rng(seed)
    plant = replace(Plant.draw(rng, 2, 1), periodic=bool(seed % 2))
    plant.a[:, 0] *= not plant.periodic
    problem = plant.problem(rng, 1e-3) | {"safety": {"horizon": 0.01}, "sampling": {}}
    certificate = certify(problem, plant.runs(rng, 1e-3), proof=False)
    envelope = certificate.envelope
    table, twin = (
        velocity.tabulate(envelope, certificate.problem),
        Flow(certificate.problem, envelope, np.zeros(2)),
    )
    for _ in range(200):
        box = np.sort(rng.uniform(-1, 1, (2, 2)), axis=0) * [9 if plant.periodic else 1, 1]
        box[1] = box[0] + (box[1] - box[0]) * rng.random(2) ** 4
        k, side, state = rng.integers([len(envelope.inputs), 2, 2])
        bound = outward_rate(table, k, side, state, box, velocity.new_span(2))
        assert bound == pytest.approx(twin._bound(box[None], side, state, np.array([k]))[0])
        sign, x = 2 * side - 1, rng.uniform(*box, (300, 2))
        true = plant.velocity(x, np.tile(envelope.inputs[k], (300, 1)), sign * plant.push)
        assert (sign * true[:, state]).max() <= bound


def test_the_steered_taxi_keeps_97_percent_and_says_what_the_solver_proposed(certificate):
    assert (certificate.proved, TAXI.score(certificate.value).share >= 0.97) == (True, True)
    assert certificate.summary.share <= certificate.summary.solver_share
    assert f"of the {certificate.summary.solver_share:.1%} that the solver" in str(certificate)


@pytest.mark.parametrize(
    ("cases", "least"),
    [
        (paper.number_of_samples, 0.97),
        pytest.param(paper.closed_loop_taxi, 0.90, marks=pytest.mark.long),
    ],
    ids=["double integrator", "closed-loop taxi"],
)
def test_the_papers_systems_are_proved(cases, least):
    score, certificate = run_case(cases()[-1], "tight", 0, proof=True)
    assert (score.share >= least, score.wrong) == (True, 0)
    verify(certificate)


def test_a_finite_horizon_is_proved_in_stages_where_one_box_would_grow_too_wide(monkeypatch):
    """An outward spiral: nothing is safe for ever, and in 6 s a box grows 700 times wider."""
    monkeypatch.setattr(prover, "BUDGET", 8_000_000)
    rng, ranges, rate = np.random.default_rng(0), [[-2, 2]] * 2, 0.1 - 1j
    runs = record(rng, lambda x, _: np.c_[x[:, 1], -x[:, 0]] + 0.1 * x, ranges, [], 4000, 3, 0.005)
    problem = problem_of(ranges, 41, 1e-6, [], [[0.1, 1], [1, 0.1]], None, [2.7, 2.7], horizon=6)
    certificate = certify(problem, runs, explain=False)

    def is_safe(x):
        path = (x[:, :1] + 1j * x[:, 1:]) * np.exp(rate * np.linspace(0, 6, 200))
        return (np.maximum(abs(path.real), abs(path.imag)) <= 2).all(axis=1)

    score = Truth(np.full(2, 2.0), is_safe).score(certificate.value)
    assert (score.share > 0.5, score.wrong) == (True, 0)
    verify(certificate)


@pytest.mark.parametrize("first", [0, 1])
def test_ten_kilometres_by_one_centimetre(first):
    rng, order = np.random.default_rng(0), [first, 1 - first]
    ranges, speeds = np.array([[0, 1e4], [0, 0.01]])[order], np.array([10, 1e-3])[order]
    runs = record(rng, lambda x, u: u, ranges, speeds.tolist(), 100, 5, 0.1)
    problem = problem_of(ranges, 51, 0, speeds.tolist(), np.zeros((2, 2)), np.eye(2), speeds)
    certificate = certify(changed(problem, states__0__unit="m", states__1__unit="m"), runs)
    assert (certificate.value(rng.uniform(*ranges.T, (9999, 2))) >= 0).mean() > 0.99


@pytest.mark.parametrize("fault", ["optimistic", "noisy", "mirrored"])
def test_a_broken_solver_gives_a_smaller_set_and_never_a_wrong_one(taxi_runs, monkeypatch, fault):
    solve, rng = part_pipeline.propose, np.random.default_rng(0)

    def broken(*arguments):
        solution = solve(*arguments)
        values = {
            "optimistic": solution.values + 5,
            "noisy": solution.values + rng.normal(0, 1, solution.values.shape),
            "mirrored": solution.values[::-1],
        }
        return replace(solution, values=values[fault].astype(np.float32))

    monkeypatch.setattr(part_pipeline, "propose", broken)
    monkeypatch.setattr(prover, "BUDGET", 2_000_000)
    certificate = certify(taxi_problem(), taxi_runs)
    score = TAXI.score(certificate.value)
    assert (score.wrong, score.share > 0.5) == (0, True)
    verify(certificate)


def test_where_the_proof_loses_much_it_says_so_and_the_gradient_leads_back():
    problem, runs, *_ = CASES[1](np.random.default_rng(0))
    certificate = certify(problem, runs)
    assert "no escape from 5" in certificate.summary.proof_loss
    assert "mostly at x -4" in str(certificate)
    x = np.linspace(-4, -0.5, 50)[:, None]
    assert ((certificate.value(x) < 0) & (certificate.gradient(x)[:, 0] > 0)).all()


def test_the_value_is_continuous_and_steers_on_both_sides_of_the_edge(certificate):
    x = TAXI.points[(abs(certificate.value(TAXI.points)) < 0.5) & (TAXI.points[:, 0] > 0)]
    x = x[(x[:, 1] > 0.1) & (x[:, 1] < 0.44)]
    assert (certificate.gradient(x) < 0).all()
    assert (certificate.safe_control(x) < -0.3).all()
    assert abs(certificate.value(x + 1e-6) - certificate.value(x)).max() < 1e-4


@pytest.mark.parametrize("wall", [0.987, 1.003, 1.031])
def test_a_function_that_is_only_a_flag_is_obeyed_between_nodes(wall):
    rng, ranges = np.random.default_rng(0), [[-2, 2], [-2, 2]]
    problem = problem_of(ranges, 41, 1e-4, [1], [[0, 1], [0, 0]], [[0], [1]], [2.3, 1.1])
    runs = record(rng, lambda x, u: np.c_[x[:, 1], u], ranges, [1], 400, 20, 0.01)
    certificate = certify(problem, runs, constraint=lambda x: np.where(x[..., 0] < wall, 1.0, -1.0))
    truth = Truth(
        np.full(2, 2.0), lambda x: can_stop(x[:, :1] + 1 - wall / 2, x[:, 1:], 1 + wall / 2)
    )
    score = truth.score(certificate.value)
    assert (score.wrong, score.share > 0.9) == (0, True)
    assert "The proof assumes that the Python constraint function" in str(certificate)


def test_many_recorded_inputs_without_their_lipschitz_constant():
    rng, system = np.random.default_rng(0), double_integrator
    start, inputs = rng.uniform(-1, 1, (2, 3000, 2)) * [[system.DOMAIN], [system.MAX_INPUT]]
    ends = system.move(start, inputs, 0.01)
    runs = [([0, 0.01], [a, b], [u, u]) for a, b, u in zip(start, ends, inputs, strict=True)]
    certificate = certify(system.problem(period=0.01, points=41, horizon="converge"), runs)
    assert certificate.summary.share > 0.8 * certificate.summary.solver_share
    verify(certificate, runs)


def test_an_unproved_set_is_marked_wherever_it_is_shown(rddh, tmp_path):
    time, x, u = cart_run()
    certify(cart_problem(), [(time, x, u)], proof=False).save(tmp_path / "c")
    np.savetxt(tmp_path / "a.csv", np.c_[time, x, u], delimiter=",", header="time,x,u")
    for path in (tmp_path / "c", os.path.dirname(__file__) + "/data/cart_v1.rddh"):  # noqa: PTH120
        certificate = Certificate.load(path)
        monitor = Monitor(certificate, Settings())
        monitor.states.put("/pose", [0], 0.0)
        monitor.commands.put("/cmd", [0], 0.0)
        status, (code, verdict) = status_of(monitor, monitor.cycle(0.0)), rddh("verify", path)
        assert (certificate.proved, status.level, code) == (False, Level.WARN, 1)
        replayed = rddh("replay", path, tmp_path / "a.csv")[1]
        for text in (str(certificate), render(certificate), status.message, replayed, verdict):
            assert "unproved" in text
