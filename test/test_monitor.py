"""The monitor's logic, without ROS."""

import math

import numpy as np
import pytest
from support import cart_problem, cart_run, taxi_problem

from rddh_ros import InputError, SafetyFilter, certify
from rddh_ros.runtime.health import Figures, Level, Status, status_of
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.simulators import taxi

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
        patch.setattr("rddh_ros.runtime.filter.SafetyFilter.step", lambda *_, **__: 1 / 0)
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
    certificate = certify(taxi_problem(states__1__topic="/imu"), taxi_runs)
    monitor = Monitor(certificate, Settings(fallback=(0.01,), max_age=0.025))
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


def test_an_odometry_reset_during_a_gap_is_noticed(monitor):
    feed(monitor, command=0)
    for k in range(1, 16):
        last = feed(monitor, NOW + 0.05 * k, state=None, command=0)
    assert_stopped(last, "stale")
    first = feed(monitor, NOW + 0.8, (4, 0), 0)
    assert (first.proved, "wild reading of p" in first.why_unproved) == (False, True)
    assert "p breaks the bounds" in feed(monitor, NOW + 0.85, (4, 0), 0).mismatch


@pytest.mark.parametrize("brakes", [False, True])
def test_a_gap_alone_is_no_mismatch_whether_or_not_the_fallback_halts_the_robot(monitor, brakes):
    state = np.array([-5.0, 0.3])
    for k in range(60):
        verdict = feed(monitor, NOW + 0.05 * k, None if 10 < k < 50 else state, 0)
        if not (brakes and verdict.stopped):
            state = taxi.fly(state, verdict.command[0], np.zeros(2), 0.05)
    assert (verdict.fault, verdict.mismatch) == ("", "")


@pytest.mark.parametrize("step", [0.001, 0.3, 500])
def test_no_step_of_the_clock_releases_a_stop_on_mismatch(certificate, step):
    monitor = Monitor(certificate, Settings(fallback=(0.01,), stop_on_mismatch=True))
    drive(monitor, 6, rudder=0.0)
    assert_stopped(feed(monitor, NOW + 5.95 - step), "no longer behaves")


def test_a_small_step_back_keeps_the_messages_their_ages_and_the_watch(monitor):
    feed(monitor, command=None)
    feed(monitor, NOW + 0.4, state=None)
    verdict = monitor.cycle(NOW + 0.37)
    assert_passes(verdict)
    assert verdict.age == pytest.approx(0.4)
    assert "wild" in feed(monitor, NOW + 0.38, (4, 0)).why_unproved


def test_a_mismatch_stays_through_faults_until_it_is_acknowledged(monitor):
    drive(monitor, 2, rudder=0.0)
    assert monitor.cycle(NOW + 100).mismatch
    verdict = feed(monitor, NOW + 200)
    assert_passes(verdict)
    assert status_of(monitor, verdict).level == Level.ERROR
    monitor.clear_mismatch()
    assert status_of(monitor, feed(monitor, NOW + 200.01, command=0)).level == Level.OK


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("speed", [0.5, 1, 3])
@pytest.mark.parametrize("tick", [0.1, 0.025])
def test_a_coarse_simulated_clock_stops_nothing_and_hides_no_age(monitor, tick, speed, stamped):
    monitor.clock.simulated, state, reading, verdicts = True, np.zeros(2), 0.0, []
    for k in range(2000):  # steps of 5 ms
        true_time = NOW + 0.005 * k
        wall = 0.005 * k / speed
        if k % round(tick / 0.005) == 0:
            monitor.clock.ticked(true_time - reading, wall)
            reading = true_time
        monitor.tick(reading, wall)
        if k % 7 == 0:
            monitor.states.put("/odom", state, reading, true_time if stamped else None)
            monitor.commands.put("/cmd_vel", [0.3 * np.cos(k / 200)], reading, true_time)
            measured = true_time
        verdicts.append(monitor.cycle(reading, wall))
        assert not verdicts[-1].age < true_time - measured
        state = taxi.fly(state, verdicts[-1].command[0], np.zeros(2), 0.005)
    assert "check /clock" in verdicts[0].fault
    assert [v.reason + v.mismatch for v in verdicts[30:] if v.overridden or v.mismatch] == []
    monitor.states.put("/odom", state, reading, true_time + 0.3)
    assert_stopped(monitor.cycle(reading, wall), "in the future")


def test_it_goes_quiet_after_the_idle_timeout_but_never_on_bad_commands(certificate):
    monitor = Monitor(certificate, Settings(fallback=(0.01,), idle_timeout=1.0))
    feed(monitor, command=0)
    stopping, quiet = (feed(monitor, NOW + seconds, command=None) for seconds in (1.4, 1.6))
    assert (stopping.stopped, stopping.silent, quiet.silent) == (True, False, True)
    assert [status_of(monitor, each).level for each in (stopping, quiet)] == [Level.OK] * 2
    for seconds in range(2, 6):
        verdict = feed(monitor, NOW + seconds, command=math.nan)
        assert (verdict.silent, "NaN" in verdict.fault) == (False, True)
    assert_passes(feed(monitor, NOW + 6))


@pytest.mark.parametrize("mode", ["observe", "shadow"])
def test_a_monitor_outside_the_loop_follows_the_nominal_commands(certificate, mode):
    monitor, state = Monitor(certificate, Settings(mode=mode)), np.array([7.0, 0.2])
    verdicts = []
    for k in range(40):
        verdicts.append(feed(monitor, NOW + 0.05 * k, state, 0.1))
        state = taxi.fly(state, 0.1, np.zeros(2), 0.05)
    assert any(v.intervenes for v in verdicts)
    assert not any(v.mismatch or "filtering" in status_of(monitor, v).message for v in verdicts)
    assert {v.silent for v in verdicts} == {mode == "observe"}
    for seconds in (2, 2.05):
        feed(monitor, NOW + seconds, (0, 0))
    assert monitor.cycle(NOW + 2.2).mismatch


def test_a_timeout_under_the_period_is_never_accepted_in_silence():
    certificate = certify(cart_problem(inputs__0__timeout=0.04), [cart_run(rate=50)])
    assert "`timeout` of 0.04 s" in str(certificate)
    with pytest.raises(InputError, match=r"Use a period of 0\.04 s or less"):
        SafetyFilter(certificate)
    assert not SafetyFilter(certificate, 0.04).step([0], [1]).overridden
    assert "`timeout`" in Monitor(certificate, Settings()).why_no_filter
