"""The monitor's logic, without ROS."""

import math

import numpy as np
import pytest
from support import cart_problem, cart_run, taxi_problem

from rddh_ros import certify
from rddh_ros.runtime.health import Figures, Level, Status, status_of
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.studies import taxi

NOW = 1000.0


@pytest.fixture
def monitor(certificate):
    return Monitor(certificate, Settings(fallback=(0.01,)))


def feed(monitor, now=NOW, state=(0, 0), command=0.1, stamp=None):
    monitor.tick(now)
    if state is not None:
        monitor.states.put("/odom", state, now, stamp)
    if command is not None:
        monitor.commands.put("/cmd_vel", [command], now)
    return monitor.cycle(now)


def assert_stopped(verdict, words):
    assert (verdict.command.tolist(), verdict.stopped, verdict.overridden) == ([0.01], True, True)
    assert words in verdict.fault


def assert_passes(verdict):
    assert (verdict.command.tolist(), verdict.overridden, verdict.fault) == ([0.1], False, "")


def test_nothing_passes_before_a_state_and_a_command(monitor):
    assert_stopped(feed(monitor, state=None), "no state on /odom has come yet")
    assert monitor.cycle(NOW).value < 0
    monitor.reset()
    assert_stopped(feed(monitor, command=None), "no nominal command has come yet")
    assert_passes(feed(monitor))


@pytest.mark.parametrize(
    ("fault", "words", "state_is_known"),
    [
        ({"state": None}, "state on /odom is stale", False),
        ({"stamp": NOW - 1}, "stale on arrival, by 2.000 s; correct the skew", False),
        ({"stamp": NOW + 1.775}, "0.775 s in the future; correct the skew", False),
        ({"stamp": 1.7e9}, "check use_sim_time", False),
        ({"stamp": 0}, "zero stamp", False),
        ({"state": (0, math.nan)}, "NaN or infinity", False),
        ({"state": (12, 0)}, "off the grid", False),
        ({"command": math.inf}, "NaN or infinity", True),
        ({"command": None}, "nominal command is stale", True),
    ],
)
def test_each_fault_stops_says_why_and_recovers(monitor, fault, words, state_is_known):
    assert_passes(feed(monitor))
    verdict = feed(monitor, NOW + 1, **fault)
    assert_stopped(verdict, words)
    assert (verdict.value >= 0) == state_is_known
    assert status_of(monitor, verdict).level == Level.ERROR
    assert_passes(feed(monitor, NOW + 1.05))


def test_a_bad_message_cancels_the_good_one_before_it(monitor):
    feed(monitor)
    monitor.states.reject("/odom", "the quaternion is zero")
    assert_stopped(monitor.cycle(NOW), "quaternion is zero")


def test_its_own_exception_stops_the_robot(monitor, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("rddh_ros.runtime.filter.SafetyFilter.step", lambda *_: 1 / 0)
        assert_stopped(feed(monitor), "internal error: ZeroDivisionError")
    assert_passes(feed(monitor))


def test_a_clock_that_jumps_back_forgets_everything(monitor):
    feed(monitor, state=(9, 0))
    assert_stopped(monitor.cycle(NOW - 0.1), "has come yet")
    verdict = feed(monitor, NOW - 0.05)
    assert_passes(verdict)
    assert not verdict.mismatch


def test_a_clock_that_stops_is_a_fault(monitor):
    feed(monitor)
    assert_passes(monitor.cycle(NOW + 0.01, wall=5.0))
    assert_stopped(monitor.cycle(NOW + 0.01, wall=6.5), "clock has stopped")
    assert_passes(monitor.cycle(NOW + 0.02, wall=6.6))


def test_every_state_topic_must_be_fresh(taxi_runs):
    monitor = Monitor(
        certify(taxi_problem(states__1__topic="/imu"), taxi_runs), Settings(fallback=(0.01,))
    )
    monitor.states.put("/imu", [0], NOW)
    values = [feed(monitor, NOW + age, state=[9]) for age in (0, 0.4, 0.6)]
    assert values[0].value > values[1].value
    assert_stopped(values[2], "state on /imu is stale")


def test_observing_passes_commands_but_still_judges(monitor):
    monitor.filtering = False
    verdict = feed(monitor, state=(9.9, 0.3))
    assert_passes(verdict)
    assert (verdict.intervenes, status_of(monitor, verdict).level) == (True, Level.WARN)
    assert_stopped(feed(monitor, command=math.nan), "NaN")


def test_a_certificate_that_cannot_filter_monitors_and_passes_nothing_unasked():
    monitor = Monitor(certify(cart_problem(safety__horizon=1), [cart_run()]), Settings())
    monitor.states.put("/pose", [0], NOW)
    monitor.commands.put("/cmd", [0.5], NOW)
    verdict = monitor.cycle(NOW)
    assert (verdict.stopped, verdict.value > 0, "cannot filter" in verdict.fault) == (
        True,
        True,
        True,
    )
    monitor.filtering = False
    assert monitor.cycle(NOW).command == 0.5
    assert "monitoring only" in status_of(monitor, monitor.cycle(NOW)).message


def drive(monitor, seconds, rudder=1.0, wind=1.0):
    """Return the verdicts of a closed loop, with noise and wind at their bounds."""
    rng, state, verdicts = np.random.default_rng(0), np.zeros(2), []
    for k in range(round(seconds / 0.05)):
        estimate = state + taxi.NOISE * rng.choice([-1, 1], 2)
        verdicts.append(feed(monitor, NOW + 0.05 * k, estimate, 0.3 * np.cos(0.04 * k)))
        state = taxi.fly(state, rudder * verdicts[-1].command[0], wind * taxi.DISTURBANCE, 0.05)
    return verdicts


def test_a_robot_that_obeys_its_bounds_raises_no_alarm(monitor):
    assert not any(verdict.mismatch for verdict in drive(monitor, 120))


@pytest.mark.parametrize("change", [{"rudder": 0.0}, {"rudder": 0.5}, {"wind": 8.0}])
def test_a_robot_that_no_longer_behaves_as_recorded_does(monitor, change):
    verdict = drive(monitor, 2, **change)[-1]
    assert "no longer behaves as recorded" in verdict.mismatch
    assert status_of(monitor, verdict).level == Level.ERROR


def test_stop_on_mismatch_holds_until_it_is_cleared(certificate):
    monitor = Monitor(certificate, Settings(fallback=(0.01,), stop_on_mismatch=True))
    assert_stopped(drive(monitor, 6, rudder=0.0)[-1], "no longer behaves")
    monitor.clear_mismatch()
    assert_passes(feed(monitor, NOW + 6))


def test_a_wavering_figure_is_no_news():
    first, second = (
        Status(Level.ERROR, f"stamped {skew} s in the future") for skew in (0.77, 0.781)
    )
    assert not second.differs_from(first)
    assert second.differs_from(Status(Level.ERROR, "stale"))


def test_figures_cover_the_last_seconds(monitor):
    figures, calm, pushed = Figures(), feed(monitor), feed(monitor, command=9)
    for k in range(400):
        figures.add(k / 10, pushed if k < 200 or k % 4 == 0 else calm, 0.001)
    found = figures.describe(calm)
    assert float(found["override_share"]) == pytest.approx(0.25, abs=0.01)
    assert float(found["switches_per_second"]) == pytest.approx(5, abs=0.1)


def test_a_new_certificate_inherits_a_stopped_clock(monitor, certificate):
    feed(monitor)
    monitor.cycle(NOW + 0.01, wall=5.0)
    successor = Monitor(certificate, monitor.settings)
    successor.take_over(monitor)
    assert_stopped(successor.cycle(NOW + 0.01, wall=6.5), "clock has stopped")
    assert_passes(successor.cycle(NOW + 0.02, wall=6.6))


def test_a_new_certificate_does_not_release_a_stop_on_mismatch(certificate):
    settings = Settings(fallback=(0.01,), stop_on_mismatch=True)
    monitor, successor = Monitor(certificate, settings), Monitor(certificate, settings)
    drive(monitor, 6, rudder=0.0)
    successor.take_over(monitor)
    assert_stopped(feed(successor, NOW + 6), "no longer behaves")
