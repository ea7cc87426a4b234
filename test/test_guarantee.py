"""The filter's theorem: once a step has had an escape, the robot never leaves the constraint."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from known_systems import problem_of, record, runge_kutta
from support import cart_problem, cart_run, changed, csv_of, problem_file

from rddh_ros import Certificate, InputError, SafetyFilter, certify
from rddh_ros.problem import Timing
from rddh_ros.proof.checker.filter_escapes import Escape, FilterChecker
from rddh_ros.runtime import plan
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.estimate import Estimator
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.simulators import taxi
from rddh_ros.studies import adversary, timings
from rddh_ros.studies.plants import PLANTS

UNEVEN, DELAYED, JITTERY, MIXED, FAULTY = timings.SCHEDULES


@cache
def certificate_of(name):
    return PLANTS[name].certificate()


@pytest.mark.parametrize(
    ("name", "period", "schedule"),
    [
        ("taxi", 0.01, DELAYED),
        ("taxi", 0.5, UNEVEN),
        ("taxi", 0.2, JITTERY),
        ("double integrator", 0.05, DELAYED),
        ("double integrator", 0.05, JITTERY),
        ("double integrator", 0.05, MIXED),
        ("taxi", 0.05, FAULTY),
        ("runaway", 0.05, FAULTY),
        ("runaway", 0.2, DELAYED),
        ("pendulum", 0.2, UNEVEN),
        ("pendulum", 0.05, JITTERY),
        ("Dubins car", 0.05, DELAYED),
        ("drone", 0.2, UNEVEN),
    ],
    ids=lambda each: getattr(each, "label", each),
)
def test_no_run_is_lost_and_proved_never_lapses(name, period, schedule):
    result = timings.attack(PLANTS[name], certificate_of(name), period, schedule, runs=48)
    assert (result.lost, result.lapses) == (0, 0)
    assert result.runs >= 24
    assert result.override_share > 0.15  # the attack does reach the edge


@pytest.mark.parametrize("name", ["taxi", "pendulum", "runaway", "Dubins car"])
def test_the_predicted_box_holds_the_true_motion_and_fits_the_padding(name):
    rng, plant, certificate = np.random.default_rng(0), PLANTS[name], certificate_of(name)
    problem, grid = certificate.problem, certificate.grid
    cells = certificate.filter_sets.prover.without_cells(Timing(0.01, 0.02))
    estimator = Estimator(certificate, cells.prediction_step, np.zeros(len(problem.inputs)))
    states = grid.lower + grid.widths * rng.random((3000, grid.ndim))
    for x in states[certificate.value(states) > 0.1 * certificate.values.max()][:100]:
        log, corners = CommandLog(problem), rng.choice([-1, 1], (2, 16, grid.ndim))
        true = x + problem.noise * corners[0]
        for time in (0.0, 0.005, 0.01, 0.015):
            command = rng.uniform(*problem.input_ranges.T)
            log.add(time, command)
            true = plant.advance(
                true, np.tile(command, (16, 1)), plant.disturbance * corners[1], 0.005
            )
        low, high = estimator.forecast(estimator.box_round(x), 0.0, log.view(0, 0), 0.02).box
        periods = np.where(problem.periods > 0, problem.periods, np.inf)
        assert ((true - low) % periods <= high - low).all()
        assert (high - low <= 2 * cells.padding).all()


@pytest.mark.parametrize(
    ("name", "schedule"),
    [("taxi", JITTERY), ("double integrator", DELAYED), ("pendulum", UNEVEN)],
    ids=lambda each: getattr(each, "label", each),
)
def test_the_checker_accepts_the_filters_plans_and_its_set(name, schedule, monkeypatch):
    plans, step = {}, SafetyFilter.step

    def noting(self, *arguments, **options):
        decision = step(self, *arguments, **options)
        if decision.proved:
            plans[id(self.plan)] = self.plan, self, decision.overridden
        return decision

    monkeypatch.setattr(SafetyFilter, "step", noting)
    timings.attack(PLANTS[name], certificate_of(name), 0.05, schedule, runs=12)
    corrections = [each for each in plans.values() if each[2]]
    assert len(corrections) > 30
    certificate, timing = corrections[0][1].certificate, corrections[0][1].timing
    cells = certificate.filter_sets.at(timing)
    checker = FilterChecker(certificate.problem, certificate.envelope, None, cells)
    checker.check_cells()
    for each, _, _ in corrections[:: len(corrections) // 30] + list(plans.values())[::50]:
        steps = np.isfinite(each.ends).sum(keepdims=True)
        settling = each.lead + timing.latency(certificate.problem)
        settling *= timing.settles(certificate.problem)
        inputs = Escape(each.backup, each.others, each.lead, settling, timing.period)
        checker.check_escapes(each.start[None], inputs, steps)


def test_a_period_that_cannot_be_held_is_refused_with_one_that_can():
    certificate = certificate_of("runaway")
    with pytest.raises(InputError, match="cannot be held") as refusal:
        SafetyFilter(certificate, 2.0, max_age=2.0)
    period, max_age = map(
        float, re.search(r"work: period ([\d.]+), max_age (\d\.?\d*)", str(refusal.value)).groups()
    )
    assert SafetyFilter(certificate, period, max_age=max_age).step([0], [0]).proved
    decision = SafetyFilter(certificate, 2.0, max_age=2.0, advisory=True).step([0], [0])
    assert (decision.overridden, decision.proved) == (False, False)
    assert "cannot be held" in decision.reason


@pytest.mark.parametrize(("mode", "refuses"), [("filter", True), ("shadow", False)])
def test_only_a_monitor_that_is_obeyed_refuses_a_timing(mode, refuses):
    monitor = Monitor(certificate_of("runaway"), Settings(2.0, max_age=2.0, mode=mode))
    assert bool(monitor.why_not_held) == refuses


@pytest.mark.parametrize(("delay", "words"), [(0, "the default holds"), (3, "does NOT hold")])
def test_certify_says_whether_the_default_timing_holds(rddh, tmp_path, delay, words):
    time, x, u = cart_run(20)  # the commands repeat every second
    problem = cart_problem(inputs__0__delay=delay, states__0__noise=0.1, bounds__max_rate=1.5)
    file = csv_of(tmp_path / "a.csv", {"time": time, "x": x, "u": u})
    code, output = rddh("certify", problem_file(tmp_path, problem), file, "-o", tmp_path / "c")
    assert (code, words in output, "STOP COMMAND CAN BE OVERRIDDEN" in output) == (0, True, True)


def test_a_parked_robot_stays_parked_in_spite_of_a_long_delay():
    rng, ranges = np.random.default_rng(0), [[-0.6, 0.6]]
    problem = problem_of(ranges, 101, 0.01, [1], [[0]], [[1]], [1.1], constraint={"x": [-0.5, 0.5]})
    runs = record(rng, lambda x, u: u, ranges, [1], 200, 150, 0.01)
    certificate = certify(changed(problem, inputs__0__delay=0.5), runs)
    for nominal, farthest in ((0.0, 0.25), (1.0, 0.5)):
        safety_filter, x, in_flight = SafetyFilter(certificate), 0.25, [0.0] * 10
        for _ in range(200):
            decision = safety_filter.step([x], [nominal])
            # The value allows for where the commands in flight will take the robot.
            assert decision.value <= certificate.value([x + 0.05 * sum(in_flight)])
            in_flight.append(decision.command[0])
            x += 0.05 * in_flight.pop(0)
            assert decision.proved
            assert x <= farthest
        assert x > farthest - 0.05


def test_a_stop_that_is_provably_safe_passes_outside_the_set_too():
    """Under u = 0 the state decays. The set is made smaller than it need be."""
    rng, ranges = np.random.default_rng(0), [[-1, 1]]
    problem = problem_of(ranges, 5, 1e-4, [1], [[1]], [[1]], [2.1], constraint={"x": [-0.9, 0.9]})
    certificate = certify(problem, record(rng, lambda x, u: u - x, ranges, [1], 500, 10, 0.01))
    lowered = replace(certificate, values=certificate.values - np.float32(0.3))
    safety_filter = SafetyFilter(lowered)
    assert safety_filter.step([0.895], [1]).overridden
    decision = safety_filter.step([0.89], [0])
    assert (decision.value < 0, decision.overridden, decision.proved) == (True, False, True)


def test_the_fallback_passes_on_request_at_the_price_of_the_proof(certificate):
    assert SafetyFilter(certificate).step([9.5, 0.2], [0]).overridden
    decision = SafetyFilter(certificate, pass_fallback=True).step([9.5, 0.2], [0])
    assert (decision.command.tolist(), decision.overridden, decision.proved) == ([0], False, False)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"now": 10.06}, "late"),
        ({"now": 10.05, "age": 0.051}, "too old"),
        ({"now": 10.05, "estimate": [np.nan, 0]}, "NaN"),
    ],
)
def test_each_lapse_is_named_and_the_proof_comes_back(certificate, second, words):
    safety_filter, usual = SafetyFilter(certificate), {"estimate": [0, 0], "nominal": [0]}
    assert safety_filter.step(**usual, now=10).proved
    decision = safety_filter.step(**usual | second)
    assert (decision.proved, words in decision.why_unproved, words in decision.reason) == (
        False,
        True,
        True,
    )
    assert safety_filter.step(**usual, now=10.1).proved


def test_outside_the_set_it_takes_the_best_worst_case_and_not_the_extreme():
    """At this period, full torque would throw a nearly upright pendulum over the other way."""
    certificate = certificate_of("pendulum")
    safety_filter = SafetyFilter(certificate, 0.5, max_age=0, advisory=True)
    decision = safety_filter.step([0.05, 0], [3])
    assert (decision.overridden, decision.proved) == (True, False)
    assert -1.5 <= decision.command[0] <= 0
    outside = SafetyFilter(certificate_of("taxi")).step([9.9, 0.3], [0])
    assert (outside.proved, "outside the safe set" in outside.why_unproved) == (False, True)


def test_one_wild_reading_is_ridden_out_and_two_are_a_mismatch(certificate):
    def readings(wild):
        safety_filter = SafetyFilter(certificate)
        estimates = ([9.9, 0.3] if k in wild else [0, 0] for k in range(8))
        return [safety_filter.step(x, [0.01], now=0.05 * k) for k, x in enumerate(estimates)]

    once = readings({3})
    assert [decision.command[0] for decision in once] == [0.01] * 8
    assert [decision.proved for decision in once] == [k != 3 for k in range(8)]
    assert ("wild reading of p" in once[3].reason, once[3].value < 0) == (True, True)
    twice = readings({3, 4})
    assert twice[4].command[0] < -0.3
    assert all("no longer behaves" in decision.why_unproved for decision in twice[4:])


def test_with_no_time_to_search_it_stays_proved(monkeypatch):
    begin = plan.Planner.begin

    def hurried(self, *arguments):
        self._budget = 2
        begin(self, *arguments)

    monkeypatch.setattr(plan.Planner, "begin", hurried)
    result = timings.attack(PLANTS["taxi"], certificate_of("taxi"), 0.05, UNEVEN, runs=48)
    assert (result.lost, result.lapses, result.runs > 24) == (0, 0, True)


def test_a_hostile_pilot_gets_near_the_edge_and_a_healthy_one_is_left_alone(certificate):
    assert adversary.healthy_taxi(certificate, 100, 20).override_share < 0.005
    safety_filter, state, nearest = SafetyFilter(certificate), np.zeros(2), np.inf
    for _ in range(400):
        state = taxi.fly(state, safety_filter.step(state, [0.4]).command[0], np.zeros(2), 0.05)
        nearest = min(nearest, taxi.HALF_WIDTH - state[0])
    assert 0 < nearest < 0.5


def test_a_correction_of_two_inputs_leaves_the_harmless_one_alone():
    safety_filter, x = SafetyFilter(certificate_of("drone")), np.array([[7.0, 0, 1, 0]])
    changes = []
    for _ in range(40):
        command = safety_filter.step(x[0], [1, 0.3]).command
        changes.append(command - [1, 0.3])
        x = runge_kutta(lambda x, u: np.c_[x[:, 2:], u], x, command[None], 0.05)
    # Later, at the very edge, only the landing set's own escape is left, and that sets both.
    first_corrections = [change for change in changes if change.any()][:10]
    assert np.abs(first_corrections).max(axis=0).tolist() == [pytest.approx(2, abs=0.2), 0]


def test_a_format_1_certificate_filters_and_proves_nothing():
    safety_filter = SafetyFilter(Certificate.load(Path(__file__).parent / "data/cart_v1.rddh"))
    x = 0.0
    for _ in range(100):
        decision = safety_filter.step([x], [1])
        x += 0.05 * decision.command[0]
        assert (decision.proved, x <= 1) == (False, True)
    assert x > 0.9


def test_a_long_run_of_distinct_commands_keeps_the_log_bounded(certificate):
    log = CommandLog(certificate.problem)
    for k in range(10_000):
        log.add(k / 1000, np.array([np.sin(k)]))
    commands = log.view(0, 0)
    assert (commands.count[0] <= 2048, commands.times[0]) == (True, -np.inf)
    assert commands.inputs[0].ravel() == pytest.approx([-1, 1], abs=1e-3)
    assert commands.inputs[commands.count[0] - 1].ravel().tolist() == [np.sin(9999)] * 2
