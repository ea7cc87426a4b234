"""The certifier, the simulator, the controller, the player and the demo, over real DDS."""

import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from support import problem_file, taxi_problem

from rddh_ros import Trajectory
from rddh_ros.simulators import taxi
from rddh_ros.simulators.bags import record
from rddh_ros.studies import example_problem

CONFIG = Path(__file__).parents[1] / "config"


def test_the_certifier_writes_the_same_bytes_as_the_api(
    probe, taxi_bags, certificate_file, tmp_path
):
    paths = {
        "problem": example_problem("taxi_steering"),
        "recordings": [str(taxi_bags)],
        "output": tmp_path / "c",
    }
    node = probe.start("certifier", "--params-file", CONFIG / "certifier.yaml", **paths)
    assert (node.wait(), "converged" in node.output) == (0, True)
    assert (tmp_path / "c").read_bytes() == certificate_file.read_bytes()


def test_the_certifier_exits_1_when_the_answer_is_no(probe, taxi_bags, tmp_path):
    problem = problem_file(tmp_path, taxi_problem(bounds__max_rate=[1, 0.1]))
    node = probe.start("certifier", problem=problem, recordings=taxi_bags, output=tmp_path / "c")
    assert (node.wait(), "contradict" in node.output, "Traceback" in node.output) == (
        1,
        True,
        False,
    )


def test_the_simulator_honours_the_speed_and_bounds_its_noise(probe):
    for topic in ("odom", "rddh_taxi_sim/truth"):
        probe.listen(Odometry, topic)
    node = probe.start("taxi_sim", "--params-file", CONFIG / "taxi.yaml")
    command = TwistStamped()
    command.twist.linear.x = 5.0
    probe.feeds = {"cmd_vel": lambda: command}
    probe.expect("rddh_taxi_sim/truth", lambda m: m.pose.pose.position.x > 2)
    command.twist.linear.x = 0.0
    parked = probe.expect("rddh_taxi_sim/truth", lambda m: m.twist.twist.linear.x == 0).pose.pose
    probe.expect("odom", in_a_row=20)
    errors = [abs(m.pose.pose.position.y - parked.position.y) for m in probe.heard["odom"][2:]]
    assert 0.05 < max(errors) <= 0.2
    assert probe.next_message("rddh_taxi_sim/truth").pose.pose == parked
    assert node.interrupt() == 0


def test_the_controller_is_the_papers_until_a_fault_is_switched_on(probe):
    def rolling():
        message = probe.odometry(p=2, theta=0.1)
        message.twist.twist.linear.x = 5.0
        return message

    probe.listen(TwistStamped, "cmd_nominal")
    probe.start("taxi_controller", "--params-file", CONFIG / "taxi.yaml", fault="none")
    probe.feeds = {"odom": rolling}
    healthy = probe.next_message("cmd_nominal").twist
    assert (healthy.linear.x, healthy.angular.z) == (
        5,
        pytest.approx(np.tan(-0.013 * 2 - 0.44 * 0.1)),
    )
    assert probe.set("rddh_taxi_controller", "fault", "drift")
    probe.expect("cmd_nominal", lambda m: m.twist.angular.z > healthy.angular.z + 0.01)
    assert probe.set("rddh_taxi_controller", "fault", "stuck")
    probe.expect("cmd_nominal", lambda m: m.twist.angular.z == 0.1)
    assert not probe.set("rddh_taxi_controller", "fault", "gremlins")


def test_a_looping_bag_drives_the_monitor_on_simulated_time(probe, certificate_file, tmp_path):
    time = np.arange(40) / 20
    states = np.column_stack([7 + taxi.SPEED * np.sin(0.3) * time, np.full(40, 0.3)])
    record(tmp_path / "run", Trajectory(time, states, np.zeros((40, 1))), taxi.SPEED)
    probe.listen_to_monitor()
    probe.listen(TwistStamped, "cmd_vel")
    probe.start("monitor", certificate=certificate_file, use_sim_time=True)
    probe.start("player", certificate=certificate_file, bag=tmp_path / "run", loop=True, rate=2)
    for _ in range(2):
        probe.expect("cmd_filtered", lambda m: m.twist.linear.x == 5 and m.twist.angular.z == 0)
        probe.expect("cmd_filtered", lambda m: m.twist.angular.z < -0.3)
    assert not probe.heard["cmd_vel"]


@pytest.mark.parametrize("example", ["taxi", pytest.param("dubins", marks=pytest.mark.long)])
def test_the_demo_loses_the_unfiltered_robot_and_keeps_the_filtered_one(probe, tmp_path, example):
    demo = probe.run([sys.executable, "-m", "rddh_ros.cli", "demo", example, "-o", tmp_path])
    assert demo.wait() == 0, demo.output
    assert "Filter off went" in demo.output
    assert "Filter on  stayed" in demo.output
    assert (tmp_path / f"{example}.png").stat().st_size > 10_000
