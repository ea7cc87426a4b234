"""A robot that can stop is never trapped, and is never made to do what it was not asked to."""

import numpy as np
import pytest
from known_systems import runge_kutta
from premise_cases import TIME

from rddh_ros import InputError, SafetyFilter, certify

WALL, PLAY = 2.0, 0.04


@pytest.fixture(scope="module")
def robot():
    """A differential drive with slip and play, between four walls."""
    place = {"range": [-2.2, 2.2], "points": 45, "noise": 0.005, "play": PLAY}
    angle = {"range": [-np.pi, np.pi], "periodic": True, "points": 16, "noise": 0.005, "play": 0.05}
    problem = {
        "states": [place | {"name": "x"}, place | {"name": "y"}, angle | {"name": "heading"}],
        "inputs": [{"name": "v", "range": [-0.3, 0.5]}, {"name": "w", "range": [-1, 1]}],
        "known": {
            "x": {"rate": "v * cos(heading)", "within": "0.1 * abs(v)"},
            "y": {"rate": "v * sin(heading)", "within": "0.1 * abs(v)"},
            "heading": {"rate": "w", "within": "0.1 * abs(w)"},
        },
        "safety": {"constraint": {"x": [-WALL, WALL], "y": [-WALL, WALL]}},
    }
    return certify(problem, [(TIME, np.zeros((len(TIME), 3)), np.zeros((len(TIME), 2)))])


def rates(x, u):
    return np.column_stack([u[:, 0] * np.cos(x[:, 2]), u[:, 0] * np.sin(x[:, 2]), u[:, 1]])


def drive(robot, start, legs, **options):
    """Each leg is its seconds, the command, and the error of the estimated x."""
    guard, poses, decisions = SafetyFilter(robot, **options), [np.array([start], float)], []
    for seconds, nominal, error in legs:
        for _ in range(20 * seconds):
            estimate = poses[-1][0] + [error, 0, 0]
            decisions.append(guard.step(estimate, nominal, now=len(decisions) / 20))
            poses.append(runge_kutta(rates, poses[-1], decisions[-1].command[None], 0.05))
    return np.vstack(poses), decisions


@pytest.mark.parametrize("correction", ["steer", "slow"])
@pytest.mark.parametrize("error", [0.002, 0.01, PLAY])
def test_after_a_pose_correction_at_the_wall_it_backs_away_and_goes_no_deeper(
    robot, error, correction
):
    legs = [(4, [0.5, 0], 0), (1, [0.5, 0], error), (3, [-0.2, 0], error)]
    poses, decisions = drive(robot, [1, 0, 0], legs, correction=correction)
    assert WALL - 0.2 < poses[:, 0].max() <= poses[80, 0] + 0.005 < WALL
    assert poses[100, 0] - poses[-1, 0] > 0.5
    assert decisions[-1].proved


def test_outside_the_set_it_may_leave_or_turn_unproved_and_says_so(robot):
    def first(nominal):
        return SafetyFilter(robot).step([WALL + 0.05, 0, 0], nominal)

    for harmless in ([-0.2, 0], [0, 1]):
        decision = first(harmless)
        assert (decision.command.tolist(), decision.proved) == (harmless, False)
        assert "outside the safe set" in decision.reason
    assert (first([0.2, 0]).command.tolist(), "no deeper" in first([0.2, 0]).reason) == ([0, 0], 1)


def test_a_correction_lies_between_the_stop_and_the_command(robot):
    rng, corrected = np.random.default_rng(0), 0
    for _ in range(30):
        nominal, start = rng.uniform([-0.3, -1], [0.5, 1]), rng.uniform([1.7, -2, -3], [2.1, 2, 3])
        for decision in drive(robot, start, [(2, nominal, 0)])[1]:
            shares = decision.command / nominal
            assert ((shares >= 0) & (shares <= 1 + 1e-12)).all()
            corrected += decision.overridden
    assert corrected > 100


def test_slow_keeps_the_robot_on_its_arc_also_when_the_command_is_out_of_range(robot):
    poses, decisions = drive(robot, [0, 0, 0], [(8, [0.75, 0.15], 0)], correction="slow")
    speeds, turns = np.transpose([each.command for each in decisions])
    np.testing.assert_allclose(turns, 0.2 * speeds, atol=1e-12)
    assert WALL - 0.2 < poses[:, 0].max() < WALL
    assert all(each.proved for each in decisions)


def test_slow_is_refused_where_the_fallback_is_no_stop(certificate):
    with pytest.raises(InputError, match=r"`slow` needs a fallback.*Use the correction `steer`"):
        SafetyFilter(certificate, correction="slow")
    with pytest.raises(InputError, match="Give `steer` or `slow`"):
        SafetyFilter(certificate, correction="brake")
