import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from support import bag_of, cart_problem, cart_rows, cart_run, command, pose

from rddh_ros import Trajectory, certify
from rddh_ros.replay import replay
from rddh_ros.report.replays import describe
from rddh_ros.simulators import taxi
from rddh_ros.simulators.bags import record


def straight(theta, seconds=6):
    time = np.arange(20 * seconds + 1) / 20
    states = np.column_stack([taxi.SPEED * np.sin(theta) * time, np.full(len(time), theta)])
    return Trajectory(time, states, np.zeros((len(time), 1)))


@pytest.fixture
def judge(rddh, certificate_file, tmp_path):
    def run(trajectory, *options):
        bag = tmp_path / f"=run{len(list(tmp_path.iterdir()))}"
        record(bag, trajectory, taxi.SPEED)
        return rddh("replay", certificate_file, bag, *options)

    return run


def test_a_safe_run_passes(judge):
    code, output = judge(straight(0.1))
    assert (code, "PASS" in output) == (0, True)


def test_a_run_off_the_runway_fails_with_its_times(judge):
    code, output = judge(straight(0.3, seconds=7), "--json")
    (found,) = json.loads(output)["recordings"]
    worst_case = straight(0.3, 7).states + taxi.NOISE
    exact_exit = np.argmax(taxi.exact_margin(worst_case) < 0) / 20
    assert (code, found["stayed_safe"], found["obeys_bounds"]) == (1, False, True)
    assert found["overrides"][0]["start"] < found["outside"][0]["start"] <= exact_exit
    assert found["seconds_outside"] == pytest.approx(7 - exact_exit, abs=0.3)
    assert found["lowest_value_time"] == 7


def test_a_failed_rudder_breaks_the_bounds_inside_the_safe_set(judge):
    run = straight(0.0)
    code, output = judge(replace(run, inputs=0.3 * (run.time[:, None] > 3)), "--json")
    (found,) = json.loads(output)["recordings"]
    assert (code, found["stayed_safe"], found["obeys_bounds"]) == (1, True, False)
    assert 3 < found["mismatch_times"][0] < 3.7


def test_overrides_fail_only_on_request(judge):
    run = straight(0.0)
    run.inputs[-1] = 9
    assert [judge(run, *option)[0] for option in ([], ["--fail-on-override"])] == [0, 1]


def test_the_recordings_behind_a_certificate_obey_it(certificate, taxi_bags):
    assert [each.obeys_bounds for each in replay(certificate, [taxi_bags])] == [True] * 40


def test_states_are_judged_even_while_no_command_is_in_force(tmp_path):
    certificate = certify(cart_problem(inputs__0__timeout=0.5), [cart_run()])
    rows = [command(0, 1)] + [pose(t, t) for t in np.arange(30) / 20]
    (result,) = replay(certificate, [bag_of(tmp_path / "run", rows)])
    assert (len(result.time), result.stayed_safe, result.obeys_bounds) == (30, False, True)


def test_an_isolated_jump_is_noted_and_many_break_the_bounds(tmp_path):
    certificate, rows = certify(cart_problem(), [cart_run()]), cart_rows(20)
    rows[100] = pose(2.5, -0.8)
    (one,) = replay(certificate, [bag_of(tmp_path / "one", rows)])
    rows[200:240:4] = [pose(t, -0.8) for t in 5 + np.arange(10) / 10]
    (many,) = replay(certificate, [bag_of(tmp_path / "many", rows)])
    assert (one.obeys_bounds, many.obeys_bounds) == (True, False)
    assert "jump(s) beyond max_rate" in one.notes[0]


def test_csv_and_bag_hold_every_sample(rddh, tmp_path, monkeypatch, certificate_file):
    monkeypatch.chdir(tmp_path)
    record(tmp_path / "=1+1", straight(0.3, 7), taxi.SPEED)
    rddh("replay", certificate_file, "=1+1", "--csv", "out.csv", "--bag", "out")
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["recording"], rows[-1]["override"]) == (141, "'=1+1", "1")
    assert float(rows[-1]["omega_filtered"]) < 0 == float(rows[-1]["omega"])
    topics = {
        topic["name"]: topic for topic in json.loads(rddh("inspect", "out", "--json")[1])["topics"]
    }
    assert topics["/cmd_filtered"]["type"] == "geometry_msgs/msg/TwistStamped"
    assert topics["/rddh_monitor/safety_value"]["fields"][0]["min"] == pytest.approx(
        float(rows[-1]["value"])
    )
    assert rddh("replay", certificate_file, "=1+1", "--bag", "out")[0] == 2


def test_runs_with_a_clock_each_are_named(certificate):
    (result,) = replay(certificate, [straight(0.1), straight(0.3, 7)])
    assert dict(describe(result))["Lowest value"].endswith("at 7.00 s of run 1")
