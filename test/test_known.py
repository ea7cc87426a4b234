"""What the user knows is used exactly, and the data can refute it."""

import numpy as np
import pytest
from support import cart_problem, cart_run, changed, taxi_problem

from rddh_ros import (
    Certificate,
    ContradictionError,
    EmptySafeSetError,
    InputError,
    SafetyFilter,
    certify,
)
from rddh_ros.bounds.audits.within import worst_window
from rddh_ros.problem import load_problem
from rddh_ros.report.page import render
from rddh_ros.simulators import taxi
from rddh_ros.studies.scoring import Truth
from rddh_ros.verify import verify

TIME = 0.05 * np.arange(100)


def known_cart(rate="u", within="0.1 * abs(u)", **changes):
    return cart_problem(bounds=None, known={"x": {"rate": rate, "within": within}}, **changes)


def test_bounds_too_steep_for_the_recorded_rate_are_named_and_the_ranges_are_not_blamed():
    with pytest.raises(InputError, match="x could cross its whole range between two readings"):
        certify(known_cart(within="0.1 + 50 * x**2"), [cart_run()])


@pytest.mark.parametrize("method", ["tight", "paper", "within"])
def test_the_taxi_with_known_kinematics_needs_four_runs(taxi_runs, method):
    known = {"p": {"rate": "5 * sin(theta)"}, "theta": {"rate": "omega"}}
    problem = taxi_problem(
        known=known, bounds__lipschitz_state=[[0, 0]] * 2, bounds__lipschitz_input=[[0]] * 2
    )
    if method == "within":
        problem = changed(problem, bounds=None, known__p__within=0.1, known__theta__within=0.01)
    else:
        problem["sampling"] = {"method": method}
    certificate = certify(problem, taxi_runs[:4])
    score = Truth(taxi.DOMAIN, lambda x: taxi.exact_margin(x) >= 0).score(certificate.value)
    assert (score.share > 0.95, score.wrong) == (True, 0)
    verify(certificate, taxi_runs[:4])


@pytest.mark.parametrize("placeholder", [None, [0, 0]])
def test_a_row_with_within_needs_no_other_bound(taxi_runs, placeholder):
    known = {"p": {"rate": "5 * sin(theta)", "within": 0.1}}
    bounds = {
        "lipschitz_state": [placeholder, [0, 0]],
        "lipschitz_input": [[0], [1]],
        "max_rate": [None, 0.41],
    }
    bounds |= {"disturbance": 0.01, "lipschitz_disturbance": [[0], [1]]}
    certificate = certify(taxi_problem(known=known, bounds=bounds), taxi_runs[:10])
    assert certificate.problem.bounds.learned.tolist() == [False, True]
    assert certificate.summary.share > 0.9
    assert "5 * sin(theta)" in render(certificate)


def test_within_is_intersected_with_what_the_data_give():
    time, x, u = cart_run()
    bounds = {"lipschitz_state": 0, "lipschitz_input": 0.2}
    loose = known_cart("0.9 * u", 2)
    with pytest.raises(EmptySafeSetError, match=r"lower known\.x\.within"):
        certify(loose, [(time, x, u)])
    assert certify(loose | {"bounds": bounds}, [(time, x, u)]).summary.share > 0.95
    tight = certify(known_cart("u", 0.001) | {"bounds": bounds}, [(time, x, u)]).velocities
    assert (tight.upper[0] - tight.lower[0]).max() <= 0.00201


def test_the_data_refute_a_wrong_rate_and_the_bounds_offered_fit():
    time, x, u = cart_run()
    run = [(time, 0.8 * x, u)]
    with pytest.raises(ContradictionError, match="departs from its known rate") as error:
        certify(known_cart(), run)
    play, push = (float(line.split()[-1]) for line in str(error.value).splitlines()[3:5])
    assert (play, push) == (pytest.approx(0.024, rel=0.05), pytest.approx(0.096, rel=0.05))
    certify(known_cart(states__0__play=play), run)
    certify(known_cart(within=f"0.1 * abs(u) + {push}"), run)
    with pytest.raises(ContradictionError, match=r"contradict known\.x"):
        certify(known_cart(), [(time, 2 * x, u)])


def test_the_worst_window_matches_its_naive_twin():
    rng = np.random.default_rng(0)
    for _ in range(50):
        departure, (allowance, noise), joined = (
            rng.normal(0, 1, 30),
            rng.random((2, 30)),
            rng.random(30) > 0.1,
        )
        naive = max(
            abs(departure[i:j].sum()) - allowance[i:j].sum() - noise[i] - noise[j]
            for i in range(30)
            for j in range(i, 30)
            if joined[i:j].all()
        )
        assert worst_window(departure, allowance, noise, joined).excess == pytest.approx(naive)


def test_a_stop_is_proved_and_passes_and_a_push_takes_that_away(tmp_path):
    certify(known_cart(), [cart_run()]).save(tmp_path / "c")
    certificate = Certificate.load(tmp_path / "c")
    decision = SafetyFilter(certificate).step([0.998], [0])
    assert (decision.overridden, decision.proved, certificate.may_override_stop) == (
        False,
        True,
        False,
    )
    pushed = certify(known_cart(within=0.1), [cart_run()])
    assert pushed.may_override_stop
    assert SafetyFilter(pushed).step([0.995], [0]).command < 0


def test_the_live_check_uses_within():
    certificate = certify(known_cart(), [cart_run()])
    for gain, broken in ((0.91, False), (0.8, True)):
        safety_filter = SafetyFilter(certificate, max_age=0)
        decisions = [safety_filter.step([-0.9 + gain * 0.3 * t], [0.3], now=t) for t in TIME]
        assert any("no longer behaves" in each.reason for each in decisions) == broken


@pytest.mark.parametrize(
    ("safety", "options"),
    [
        ({"constraint": {"x": [-1, 1]}}, {}),
        ({"obstacles": [{"box": {"x": [1, 3]}}]}, {}),
        ({"obstacles": [{"disc": {"states": ["x"], "center": [2], "radius": 1}}]}, {}),
        ({}, {"constraint": lambda x: 1 - x[..., 0]}),
    ],
)
def test_play_erodes_every_kind_of_region_and_adds_to_the_noise(safety, options):
    certificate = certify(known_cart(states__0__play=0.2, safety=safety), [cart_run()], **options)
    assert (certificate.value([[0.7], [0.801], [-1.801]]) >= 0).tolist() == [True, False, False]
    assert SafetyFilter(certificate).step([0.61], [0]).value < 0
    verify(certificate)


def car(rate, **speed):
    states = [
        {"name": "x", "range": [-1, 10], "noise": 0.01},
        {"name": "v", "range": [0, 2], "noise": 0.01} | speed,
    ]
    known = {"x": {"rate": "v", "within": 0}, "v": {"rate": rate, "within": 0}}
    return {"states": states, "inputs": [{"name": "a", "range": [-1, 1]}], "known": known}


@pytest.mark.parametrize(
    ("problem", "distance"),
    [
        (car("a", limit="low"), lambda v: v**2 / 2),
        (car("max(a, -5 * v)"), lambda v: np.where(v > 0.2, v**2 / 2 + 0.02, v / 5)),
    ],
    ids=["declared", "evident"],
)
def test_a_car_that_cannot_reverse_rests_at_zero_speed(problem, distance):
    runs = [(TIME, np.c_[TIME, np.ones(100)], np.zeros(100))]
    certificate = certify(problem, runs)
    verify(certificate, runs)
    x = np.random.default_rng(0).uniform([-1, 0], [10, 2], (20_000, 2))
    safe, certified = x[:, 0] + distance(x[:, 1]) <= 10, certificate.value(x) >= 0
    assert (certified[safe].mean() > 0.98, certified[~safe].any()) == (True, False)
    assert certificate.value([9.7, 0]) >= 0

    safety_filter, state, rng = (
        SafetyFilter(certificate),
        np.array([5.0, 0.0]),
        np.random.default_rng(1),
    )
    for _ in range(200):  # full throttle at the wall
        decision = safety_filter.step(state + rng.uniform(-0.01, 0.01, 2), [1])
        assert decision.proved, decision.reason
        for _ in range(50):
            rate = certificate.problem.known.rates[1]({"a": decision.command[0], "v": state[1]})
            speed = max(state[1] + 0.001 * rate, 0)
            state = np.array([state[0] + 0.0005 * (state[1] + speed), speed])
    assert 9.7 < state[0] < 10


def test_a_limit_is_refuted_by_data_beyond_it_and_is_needed_to_rest():
    with pytest.raises(ContradictionError, match="beyond its `limit`"):
        certify(
            car("a", limit="low"), [(TIME, np.c_[-0.1 * TIME, np.full(100, -0.1)], np.zeros(100))]
        )
    with pytest.raises(EmptySafeSetError):
        certify(car("a"), [(TIME, np.c_[TIME, np.ones(100)], np.zeros(100))], explain=False)


def test_a_root_and_a_parameter():
    """A tank with a leak of unknown but steady size. The pump holds the level above 1."""
    states = [{"name": "level", "range": [0, 4], "noise": 0.01, "points": 41}]
    states.append({"name": "leak", "range": [0.2, 0.9], "noise": 0.01, "points": 15})
    known = {"level": {"rate": "pump - leak * sqrt(level)", "within": 0.01}, "leak": {"within": 0}}
    problem = {"states": states, "inputs": [{"name": "pump", "range": [0, 1]}], "known": known}
    run = TIME, np.tile([1, 0.5], (100, 1)), np.full(100, 0.5)
    certificate = certify(problem | {"safety": {"constraint": {"level": [1, 3]}}}, [run])
    verify(certificate)
    assert (certificate.summary.share > 0.95, certificate.value([0.99, 0.5]) < 0) == (True, True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"known__x__rate": "u * speed"}, r"known\.x\.rate: at character 5"),
        ({"known__x__rate": "u / x"}, "no bound over the ranges"),
        ({"known__x__within": "0.1 * u"}, "it is negative at u = -"),
        ({"known__x__rate": "x", "states__0__periodic": True}, "Use its sin or cos"),
        ({"known__x__within": None}, r"bounds\.lipschitz_state: this is missing"),
        ({"known__y": {"rate": 0}}, "unknown key 'y'"),
        ({"known__x": {"rate": "clip(u", "-1": None, "1)": None}}, "Put quotes round"),
        ({"states__0__play": 1}, "leaves nothing"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_problem(changed(known_cart(), **changes))
