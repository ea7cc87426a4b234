"""From recordings to a safe set."""

import numpy as np
import pytest
from support import cart_problem, cart_run, changed, problem_file, taxi_problem

from rddh_ros import Certificate, EmptySafeSetError, InputError, Trajectory, certify
from rddh_ros.problem import load_problem
from rddh_ros.simulators import double_integrator, dubins, taxi
from rddh_ros.studies import example_problem
from rddh_ros.studies.scoring import Truth
from rddh_ros.support import limits

TAXI = Truth(taxi.DOMAIN, lambda x: taxi.exact_margin(x) >= 0)


def test_forty_taxi_bags_certify_nearly_all_of_the_exact_set(certificate):
    score = TAXI.score(certificate.value)
    assert score.share >= 0.95
    assert score.wrong == 0
    assert certificate.summary.converged
    assert len({source.sha256 for source in certificate.summary.sources}) == 40


@pytest.mark.parametrize("method", ["paper", "tight"])
@pytest.mark.parametrize("seed", range(1, 5))
def test_other_draws_do_too(seed, method):
    runs = taxi.steered_runs(np.random.default_rng(seed))
    score = TAXI.score(certify(taxi_problem(sampling__method=method), runs).value)
    assert score.share >= 0.95
    assert score.wrong == 0


def test_the_taxis_closed_form_matches_flying_it():
    states = TAXI.points[:300].copy()
    farthest = states[:, 0].copy()
    for _ in range(1500):
        states = taxi.fly(states, -taxi.MAX_TURN, taxi.DISTURBANCE, 0.002)
        farthest = np.maximum(farthest, states[:, 0])
    right = TAXI.points[:300, 0] > 2
    np.testing.assert_allclose(
        taxi.exact_margin(TAXI.points[:300])[right], 10 - farthest[right], atol=1e-4
    )


def test_the_physical_rig_certifies(shared):
    recordings = [shared / "recordings/robots/emps"]
    certificate = certify(shared / "problems/emps.yaml", recordings, filter_set=False)
    assert (certificate.summary.converged, "4,968 samples" in str(certificate)) == (True, True)
    assert certificate.summary.share > max(0.81, 0.95 * certificate.summary.solver_share)
    assert certificate.value([0.99, 1.0]) < 0 < certificate.value([0.9, 0.0])


def test_the_dubins_car_is_certified_round_its_disc():
    runs = dubins.random_runs(np.random.default_rng(0))
    certificate = certify(example_problem("dubins"), runs, filter_set=False)
    score = Truth(dubins.CLEAR_OF_WALLS, lambda x: dubins.exact_margin(x) >= 0).score(
        certificate.value
    )
    assert score.share > 0.95
    assert score.wrong == 0
    assert certificate.value([-2, 0.3, 0.1]) == pytest.approx(
        certificate.value([-2, 0.3, 0.1 - 4 * np.pi])
    )
    assert certificate.safe_control([[-1.8, 0.3, 0], [-1.8, -0.3, 0]]).tolist() == [[1], [-1]]


def test_lookups_keep_the_shape_and_doubt_is_negative(certificate):
    states = np.zeros((3, 4, 2))
    assert certificate.value(states).shape == (3, 4)
    assert certificate.gradient(states).shape == (3, 4, 2)
    assert certificate.safe_control(states).shape == (3, 4, 1)
    doubtful = [[11.001, 0], [0, 0.4901], [1e308, 0], [np.nan, 0], [0, -np.inf]]
    assert (certificate.value(doubtful) < 0).all()
    for lookup in (certificate.value, certificate.gradient, certificate.safe_control):
        assert np.isfinite(lookup(doubtful)).all()
    with pytest.raises(InputError, match=r"must be \(p, theta\)"):
        certificate.value([1, 2, 3])


def test_value_gradient_and_control_follow_the_closed_form(certificate):
    x = np.array([8.0, 0.3])
    assert taxi.exact_margin(x) - 0.3 < certificate.value(x) < taxi.exact_margin(x)
    np.testing.assert_allclose(certificate.gradient(x), [-1, -4.05], rtol=0.25)
    assert certificate.safe_control([x, -x]).ravel() == pytest.approx([-0.4, 0.4], abs=0.03)


def test_the_papers_safe_control_is_a_recorded_input(taxi_runs):
    certificate = certify(taxi_problem(sampling__method="paper"), taxi_runs)
    controls = certificate.safe_control(TAXI.points[:500])
    assert np.isin(controls, [run.inputs for run in taxi_runs]).all()
    assert certificate.safe_control([9, 0.3]) < -0.3


@pytest.mark.parametrize("method", ["paper", "tight"])
def test_an_input_outside_its_range_is_never_relied_on(taxi_runs, method):
    problem = taxi_problem(inputs__0__range=[-0.1, 0.1], sampling__method=method)
    narrow = certify(problem, taxi_runs, filter_set=False, explain=False)
    assert np.abs(narrow.safe_control(TAXI.points[:500])).max() <= 0.1
    assert narrow.value([8, 0.3]) < 0 < taxi.exact_margin(np.array([8, 0.3]))


@pytest.mark.parametrize(
    ("form", "method"), [("box", "tight"), ("box", "paper"), ("ball", "tight")]
)
def test_the_reach_avoid_control_arrives_without_failing(form, method):
    rng, system = np.random.default_rng(0), double_integrator
    problem = changed(
        system.problem(form, method, horizon=4, points=61),
        safety__target={"x1": [0.2, 0.4], "x2": [-0.2, 0.2]},
    )
    certificate = certify(problem, system.segments(rng, 1500, 0.01))
    states = rng.uniform(-system.CONSTRAINT, system.CONSTRAINT, (400, 2))
    states = states[certificate.value(states) >= 0]
    assert len(states) > 300
    for _ in range(400):
        states = states[(np.abs(states - [0.3, 0]) > [0.1, 0.2]).any(axis=1)]
        states = system.move(states, certificate.safe_control(states), 0.01)
        assert (np.abs(states) <= system.CONSTRAINT).all()
    assert len(states) == 0


def test_functions_give_the_constraint_and_the_target(tmp_path):
    certificate = certify(
        cart_problem(safety={"horizon": 0.5}),
        [cart_run()],
        constraint=lambda x: 1 - x[..., 0],
        target=lambda x: 0.25 - np.abs(x[..., 0] - 0.7),
    )
    certificate.save(tmp_path / "c")
    loaded = Certificate.load(tmp_path / "c")
    assert (loaded.value([[-0.1], [0.1], [0.95], [1.05]]) >= 0).tolist() == [
        False,
        True,
        True,
        False,
    ]
    assert "reach-avoid" in loaded.why_no_filter
    with pytest.raises(InputError, match="constraint function must map"):
        certify(cart_problem(), [cart_run()], constraint=lambda x: x)


def test_all_forms_of_data_in_memory_agree():
    time, x, u = cart_run()
    forms = [[(time, x, u)], Trajectory(time, x, u), {"time": time, "x": x, "u": u}]
    first, *others = (certify(cart_problem(), form).envelope.upper[0] for form in forms)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-6)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "no recordings"),
        ([([0, 1], [0, np.nan], [0, 0])], "states holds NaN"),
        ([([1, 0], [0, 0], [0, 0])], "time must increase"),
        ([([0, 1], [[0, 0], [0, 0]], [0, 0])], r"states has shape \(2, 2\)"),
        ([np.zeros(3)], "cannot read a ndarray"),
    ],
)
def test_bad_data_in_memory_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        certify(cart_problem(), data)


def test_an_empty_set_exits_1_with_the_likely_cause(rddh, taxi_bags, tmp_path):
    problem = problem_file(tmp_path, taxi_problem(bounds__disturbance=[0.1, 0.5]))
    code, output = rddh("certify", problem, taxi_bags, "-o", tmp_path / "c")
    assert code == 1
    assert "The likely cause is disturbance" in output
    assert not (tmp_path / "c").exists()


def test_inputs_that_are_never_held_need_their_lipschitz_constant():
    time, x, _ = cart_run()
    run = Trajectory(
        time, 0 * x, np.resize([0.1, -0.1], 2 * len(time)), np.arange(2 * len(time)) / 40
    )
    with pytest.raises(EmptySafeSetError, match=r"Give bounds\.lipschitz_input"):
        certify(cart_problem(bounds__lipschitz_input=None), [run])


def test_a_solve_that_has_not_converged_says_so_and_cannot_filter(monkeypatch):
    monkeypatch.setattr("rddh_ros.reachability.solver.MAX_ROUNDS", 1)
    runs = double_integrator.segments(np.random.default_rng(0), 300, 0.01)
    certificate = certify(double_integrator.problem(horizon="converge"), runs)
    assert "NOT converged" in str(certificate)
    assert certificate.why_no_filter == "the solve has not converged"


def test_limits_refuse_with_the_memory_or_the_steps_needed(monkeypatch):
    with pytest.raises(InputError, match="Shorten the horizon"):
        certify(cart_problem(safety__horizon=1e9), [cart_run()])
    monkeypatch.setattr(limits, "MAX_SAMPLES", 100)
    with pytest.raises(InputError, match=r"161 samples would need about .* GB"):
        certify(load_problem(cart_problem()), [cart_run()])


def test_the_output_never_replaces_an_input(rddh, taxi_bags, tmp_path):
    problem = problem_file(tmp_path, taxi_problem())
    for output in (problem, taxi_bags / "run_0/run_0.mcap"):
        code, text = rddh("certify", problem, taxi_bags, "-o", output)
        assert (code, "would replace an input" in text) == (2, True)
