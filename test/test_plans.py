"""True bounds and kept timing, in the odd cases where a filter could still claim too much."""

import math
from functools import cache

import numpy as np
import pytest
from premise_cases import TIME, problem_of, steady
from support import changed

from rddh_ros import InputError, SafetyFilter, certify


@cache
def on_a_line(growth=0.0, **command):
    """dx/dt = u + growth x, between walls at -1 and 1."""
    state, known = {"range": [-1.2, 1.2], "points": 61}, {"x": (f"u + {growth} * x", 0)}
    problem = problem_of([state], known, {"constraint": {"x": [-1, 1]}})
    problem["inputs"][0] |= command
    return certify(problem, [steady(0, 0, 0)], filter_set=False)


def furthest(guard, growth, nominal=lambda k: 1, reading=None, clock=None, in_flight=0):
    """Drive at the wall for 5 s, and return the greatest x and the decisions."""
    x, most, sent, decisions = 0.0, 0.0, [0.0] * in_flight, []
    for k in range(100):
        estimate, now = reading(k, x) if reading else x, clock(k) if clock else 0.05 * k
        decisions.append(guard.step([estimate], [nominal(k)], now=now))
        sent.append(decisions[-1].command[0])
        u, gain = sent.pop(0), math.expm1(0.05 * growth) / growth if growth else 0.05
        x += gain * (u + growth * x)
        most = max(most, abs(x))
    return most, decisions


def test_the_plan_is_followed_while_the_controller_sends_nan():
    guard = SafetyFilter(on_a_line(0.5))
    most, decisions = furthest(guard, 0.5, nominal=lambda k: 1 if k < 40 else math.nan)
    assert 0.9 < most <= 1
    assert all(each.fault and "nominal" in each.reason for each in decisions[40:])


@pytest.mark.parametrize("wild", [50.0, math.nan, -0.9])
def test_the_plan_is_followed_through_a_useless_reading(wild):
    guard = SafetyFilter(on_a_line(0.5))
    most, decisions = furthest(guard, 0.5, reading=lambda k, x: wild if k == 60 else x)
    assert 0.9 < most <= 1
    assert [k for k, each in enumerate(decisions) if not each.proved] == [60]


@pytest.mark.parametrize("jump", [-0.051, -1000.0, 1000.0])
@pytest.mark.parametrize("at", [14, 20, 60])
def test_commands_stay_in_flight_when_the_clock_steps(jump, at):
    guard = SafetyFilter(on_a_line(delay=0.3))
    most, decisions = furthest(guard, 0, clock=lambda k: 0.05 * k + jump * (k >= at), in_flight=6)
    assert (0.9 < most <= 1, decisions[-1].proved) == (True, True)


def test_jitter_counts_against_the_drives_timeout():
    certificate = on_a_line(timeout=0.1)
    assert SafetyFilter(certificate, 0.06, jitter=0.04).step([0], [0]).proved
    with pytest.raises(InputError, match=r"jitter of 0\.05 s are over.*add up to 0\.1 s"):
        SafetyFilter(certificate, 0.06, jitter=0.05)


def test_without_a_time_a_jump_starts_a_new_run_and_with_one_it_is_ridden_out():
    commands = []
    for timed in (False, True):
        guard, x = SafetyFilter(on_a_line()), 0.0
        for k in range(61):
            x *= k < 60
            decision = guard.step([x], [1], now=0.05 * k if timed else None)
            x += 0.05 * decision.command[0]
        commands.append((decision.command[0] == 1, decision.proved))
    assert commands == [(True, True), (False, False)]


def test_a_fallback_outside_the_range_proves_nothing_while_it_is_in_flight():
    """The lower end is a limit only for commands in range. Zeros take x from 0.55 to 0.3."""
    problem = problem_of([{"range": [0.5, 2]}], {"x": ("2 * (u - x)", 0)}, {}, (0.5, 2))
    certificate = certify(changed(problem, inputs__0__delay=0.3), [steady(1, 0, 1)])
    assert not SafetyFilter(certificate).step([0.55], [1], now=0).proved
    assert SafetyFilter(certificate, fallback=[1]).step([0.55], [1], now=0).proved


def with_a_speed(first, safety, speeds=(-2, 2)):
    states = [first, {"name": "v", "range": list(speeds), "points": 41}]
    problem = problem_of(states, {"x": ("v", 0), "v": ("u", 0.01)}, safety)
    return problem, [(TIME, np.column_stack([TIME**2 / 2, TIME]), np.ones(len(TIME)))]


def test_an_angle_may_count_on_past_any_number_of_turns():
    angle = {"range": [-math.pi, math.pi], "periodic": True}
    guard = SafetyFilter(certify(*with_a_speed(angle, {"constraint": {"v": [2, 10]}}, (0, 12))))
    x, v = 1e4, 9.0
    for k in range(200):
        decision = guard.step([x, v], [1], now=0.05 * k)
        x, v = x + 0.05 * v + decision.command[0] * 0.05**2 / 2, v + 0.05 * decision.command[0]
        assert (decision.proved, v <= 10) == (True, True)
    assert v > 9.5


@pytest.mark.parametrize("topics", [False, True])
def test_with_states_of_different_ages_no_proved_step_is_outside(topics):
    position = {"range": [-1.2, 1.2], "points": 61} | ({"topic": "/pose"} if topics else {})
    certificate = certify(*with_a_speed(position, {"constraint": {"x": [-0.5, 0.5]}}))
    guard, past, v, proved = SafetyFilter(certificate, max_age=0.2, jitter=0.01), [0.0], 0.0, []
    for k in range(200):
        late = min(k, 4)
        decision = guard.step([past[k - late], v], [0.2], np.array([late, 0]) / 20, now=k / 20)
        assert abs(past[-1]) <= 0.5 or not decision.proved
        past.append(past[-1] + 0.05 * v + decision.command[0] * 0.05**2 / 2)
        v += 0.05 * decision.command[0]
        proved.append(decision.proved)
    assert all(proved) or not topics
    assert 0.2 < max(past) <= 0.5


@pytest.mark.parametrize("jump", [-100, 0.075, 100])
def test_the_plan_is_followed_when_the_clock_steps_during_a_useless_reading(jump):
    most, _ = furthest(
        SafetyFilter(on_a_line(0.5)),
        0.5,
        reading=lambda k, x: math.nan if k == 60 else x,
        clock=lambda k: 0.05 * k + jump * (k >= 60),
    )
    assert 0.9 < most <= 1
