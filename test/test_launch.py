"""The launch files under the real `ros2 launch`, from a colcon workspace."""

import os
import shutil
import signal
import sys
from importlib.util import find_spec

import pytest
import yaml
from dds import CollisionMonitor, Probe, TfRobot, passes, stops
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from scanning import scan_certificate
from std_msgs.msg import Bool
from std_srvs.srv import SetBool
from support import in_workspace
from test_scan_node import MOUNT, Robot

from rddh_ros import Certificate
from rddh_ros.replay import replay
from rddh_ros.studies import example_problem

# This project's own launch/ folder imports as an empty package, so ask for launch_ros.
pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and find_spec("launch_ros")), reason="`ros2 launch` is not installed"
)


@pytest.fixture
def launch(workspace):
    def run(probe, name, **arguments):
        pairs = [f"{key}:={value}" for key, value in arguments.items()]
        return probe.run(
            in_workspace(workspace, "ros2", "launch", "rddh_ros", f"{name}.launch.py", *pairs),
            cwd=workspace,
        )

    return run


def test_certify(probe, launch, taxi_bags, tmp_path):
    arguments = {"problem": example_problem("taxi_steering"), "output": tmp_path / "c"}
    bags = ",".join(str(taxi_bags / f"run_{index}") for index in range(10))
    process = launch(probe, "certify", recordings=bags, **arguments)
    assert process.wait() == 0, process.output
    assert len(Certificate.load(tmp_path / "c").summary.sources) == 10
    failing = launch(probe, "certify", recordings="absent", **arguments)
    assert (failing.wait(), "absent: no such file" in failing.output) == (1, True)


def test_two_monitors_side_by_side_one_filtering_and_one_observing(probe, launch, certificate_file):
    other = Probe()
    with other.stack:
        process = launch(
            probe,
            "monitor",
            certificate=certificate_file,
            namespace=probe.namespace,
            remap="odom:=ekf",
        )
        launch(
            other,
            "monitor",
            certificate=certificate_file,
            namespace=other.namespace,
            mode="observe",
        )
        probe.listen(TwistStamped, "cmd_vel")
        probe.drive()
        probe.feeds["ekf"] = probe.feeds.pop("odom")
        probe.expect("cmd_vel", passes, 5)

        other.listen_to_monitor()
        other.drive(p=9.9, theta=0.3)
        other.feeds["cmd_vel"] = other.feeds.pop("cmd_nominal")
        other.status("only observing")
        assert other.next_message("rddh_monitor/safety_value").data < 0
        assert not other.call(SetBool, "rddh_monitor/set_filtering", data=True).success
        assert other.node.count_publishers(f"{other.namespace}/cmd_vel") == 1  # the probe's own
    assert (process.interrupt(), "Traceback" in process.output) == (0, False)


@pytest.mark.parametrize("mode", ["filter", "observe"])
def test_taxi(probe, launch, certificate_file, mode):
    probe.listen(Odometry, "rddh_taxi_sim/truth")
    probe.listen(Bool, "rddh_monitor/override")
    process = launch(
        probe,
        "taxi",
        certificate=certificate_file,
        namespace=probe.namespace,
        fault="stuck",
        command_topic="drive",
        nominal_topic="pilot",
        mode=mode,
    )
    poses = probe.heard["rddh_taxi_sim/truth"]
    probe.until(
        lambda: (
            poses
            and max(poses[-1].pose.pose.position.x - 55, poses[-1].pose.pose.position.y - 10) > 0
        )
    )
    assert (max(message.pose.pose.position.y for message in poses) < 10) == (mode == "filter")
    assert (process.interrupt(), "Traceback" in process.output) == (0, False)


def test_replay(probe, launch, certificate_file, taxi_bags):
    probe.listen_to_monitor()
    process = launch(
        probe,
        "replay",
        certificate=certificate_file,
        bag=taxi_bags / "run_0",
        namespace=probe.namespace,
        rate=3,
    )
    probe.until(lambda: process.poll() is not None)
    moving = [message for message in probe.heard["cmd_filtered"] if message.twist.linear.x == 5]
    assert (process.wait(), "Traceback" in process.output) == (0, False)
    assert len({message.header.stamp.sec for message in moving}) > 3
    assert abs(moving[0].header.stamp.sec - 1_700_000_000) <= 10
    (offline,) = replay(Certificate.load(certificate_file), [taxi_bags / "run_0"])
    values = [message.data for message in probe.heard["rddh_monitor/safety_value"]]
    assert max(values) == pytest.approx(offline.value.max(), abs=0.1)
    assert ("no longer behaves" in process.output, offline.obeys_bounds) == (False, True)


def child(process, name):
    return next(pid for pid, line in process.survivors().items() if f"/{name}\0" in line)


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("monitor", {"nominal_topic": "/cmd_vel"}, "would hear itself"),
        ("monitor", {"certificate": "absent", "respawn": "true"}, "absent: cannot read it"),
        ("taxi", {"certificate": "absent"}, "absent: cannot read it"),
        ("taxi", {"taxi_params_file": "absent"}, "absent: no such file"),
        ("replay", {"bag": "absent"}, "absent: no such file"),
        ("monitor", {"rviz": "true"}, "rviz2"),
    ],
)
def test_a_failure_exits_1_and_leaves_nothing(
    probe, launch, certificate_file, monkeypatch, name, arguments, words
):
    monkeypatch.delenv("DISPLAY", raising=False)  # so that RViz fails even where it is installed
    process = launch(probe, name, **({"certificate": certificate_file} | arguments))
    assert (process.wait(), words in process.output, process.survivors()) == (1, True, {})


def test_the_taxi_does_not_drive_on_without_its_monitor(probe, launch, certificate_file):
    probe.listen(TwistStamped, "cmd_vel")
    process = launch(probe, "taxi", certificate=certificate_file, namespace=probe.namespace)
    probe.expect("cmd_vel", lambda message: message.twist.linear.x == 5)
    os.kill(child(process, "rddh_monitor"), signal.SIGKILL)
    assert (process.wait(), process.survivors()) == (1, {})


def test_respawn_brings_a_killed_monitor_back(probe, launch, certificate_file):
    probe.listen(TwistStamped, "cmd_vel")
    process = launch(
        probe, "monitor", certificate=certificate_file, namespace=probe.namespace, respawn="true"
    )
    probe.drive()
    probe.expect("cmd_vel", passes)
    os.kill(child(process, "rddh_monitor"), signal.SIGKILL)
    probe.idle(0.5)
    probe.expect("cmd_vel", passes, 3)
    assert process.interrupt() == 0


def test_the_parameter_file_holds_unless_an_argument_is_given(
    probe, launch, certificate_file, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(certificate_file, tmp_path / "c.rddh")
    parameters = {"certificate": "~/c.rddh", "use_sim_time": True, "filtering": False}
    document = {f"{probe.namespace}/rddh_monitor": {"ros__parameters": parameters}}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(document))
    common = {"params_file": "~/p.yaml", "namespace": probe.namespace}
    probe.listen_to_monitor()
    probe.listen(TwistStamped, "cmd_vel")
    probe.drive()
    process = launch(probe, "monitor", **common)
    probe.status("simulated time is not running")
    probe.expect("cmd_vel", stops, 3)
    process.interrupt()
    process = launch(probe, "monitor", use_sim_time="false", **common)
    probe.status("commands pass unchecked")
    process.interrupt()
    launch(probe, "monitor", use_sim_time="false", mode="filter", **common)
    probe.status("filtering")


def test_nav2(probe, launch, interfaces, room):
    probe.listen(TwistStamped, "cmd_vel")
    process = launch(probe, "nav2", certificate=room / "room.rddh", namespace=probe.namespace)
    robot = TfRobot(probe, "cmd_vel_smoothed")
    probe.expect("cmd_vel", lambda message: message.twist.linear.x == robot.speed, 3)
    del probe.feeds["cmd_vel_smoothed"]
    probe.expect("cmd_vel", stops)
    probe.idle(2.0)
    probe.heard["cmd_vel"].clear()
    probe.idle(0.5)
    assert not probe.heard["cmd_vel"]
    assert (process.interrupt(), "Traceback" in process.output) == (0, False)


def test_nav2_with_a_scanner_stops_short_of_a_pallet(probe, launch, interfaces, tmp_path):
    scan_certificate("direct", scans=({"mount": MOUNT.tolist()},)).save(tmp_path / "robot.rddh")
    probe.listen(TwistStamped, "cmd_vel")
    launch(probe, "nav2", certificate=tmp_path / "robot.rddh", namespace=probe.namespace)
    robot = Robot(probe, "cmd_vel_smoothed", "cmd_vel")
    probe.feeds["scan"] = robot.scan
    probe.until(lambda: robot.x > 0.3)
    probe.expect("cmd_vel", stops, 30)
    assert robot.x < 0.4


def test_nav2_beside_a_stock_collision_monitor_and_then_after_it(
    probe, launch, interfaces, room, workspace
):
    def moves(message):
        return message.twist.linear.x == robot.speed

    common = {"certificate": room / "room.rddh", "namespace": probe.namespace}
    probe.listen(TwistStamped, "cmd_vel")
    probe.listen(DiagnosticArray, "/diagnostics")
    robot, stock = TfRobot(probe, "cmd_vel_smoothed"), CollisionMonitor(probe)
    stock.obstacle = True
    process = launch(probe, "nav2", **common)
    probe.status("config/nav2_chain.yaml")
    probe.idle(4.0)  # until `discovery_time` is over
    assert all(map(stops, probe.heard["cmd_vel"]))
    assert process.interrupt() == 0

    stock.close()
    chain = workspace / "install/rddh_ros/share/rddh_ros/config/nav2_chain.yaml"
    parameters = yaml.safe_load(chain.read_text())["collision_monitor"]["ros__parameters"]
    chained = CollisionMonitor(probe, "chained_collision_monitor", **parameters)
    launch(probe, "nav2", nominal_topic=parameters["cmd_vel_out_topic"], **common)
    probe.expect("cmd_vel", moves, 3)
    chained.obstacle = True
    probe.expect("cmd_vel", stops, 3)


def test_cessna(probe, launch, tmp_path):
    pytest.importorskip("jsbsim")
    demo = probe.run([sys.executable, "-m", "rddh_ros.cli", "demo", "cessna", "-o", tmp_path])
    probe.until(lambda: demo.poll() is not None, 600)
    assert (demo.poll(), "Filter off went" in demo.output) == (0, True), demo.output
    probe.listen(Odometry, "rddh_cessna_sim/truth")
    probe.listen(Bool, "rddh_monitor/proved")
    certificate = tmp_path / "cessna.rddh"
    process = launch(probe, "cessna", certificate=certificate, namespace=probe.namespace)
    poses = probe.heard["rddh_cessna_sim/truth"]
    probe.until(lambda: poses and poses[-1].pose.pose.position.x > 70)
    assert 4 < max(message.pose.pose.position.y for message in poses) < 7.5
    assert any(message.data for message in probe.heard["rddh_monitor/proved"])
    assert (process.interrupt(), "Traceback" in process.output) == (0, False)
