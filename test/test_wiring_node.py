"""`rddh_monitor` among other nodes, wired as people wire it, over real DDS."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from dds import Probe, passes, stops
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from std_srvs.srv import SetBool, Trigger
from support import bag_of, cart_problem, cart_run, command, nanoseconds, pose, taxi_problem
from visualization_msgs.msg import MarkerArray

from rddh_ros import certify
from rddh_ros.replay import replay
from rddh_ros.studies import example_problem

CONFIG = Path(__file__).parents[1] / "config"
OK, WARN, ERROR = b"\0", b"\1", b"\2"


@pytest.fixture(scope="module")
def shared_monitor(certificate_file):
    probe = Probe()
    with probe.stack:
        probe.listen_to_monitor()
        probe.start("monitor", certificate=certificate_file, rename_frames=["left/odom:=odom"])
        yield probe


@pytest.fixture
def robot(shared_monitor):
    """A probe whose monitor is passing a safe command, with nothing to report."""
    shared_monitor.drive()
    shared_monitor.expect("cmd_filtered", passes, 3)
    shared_monitor.call(Trigger, "rddh_monitor/acknowledge")
    return shared_monitor


def stamped_command(probe, age):
    message = TwistStamped(header=probe.odometry(lead=-age).header)
    message.twist.linear.x, message.twist.angular.z = 5.0, 0.01
    return message


def longest_step(messages):
    """Return the most seconds that lie between the stamps of two messages in a row."""
    stamps = [each.header.stamp for each in messages]
    return np.diff([stamp.sec + stamp.nanosec / 1e9 for stamp in stamps]).max()


def values(status):
    return {pair.key: pair.value for pair in status.values}


@pytest.mark.parametrize("rule", ["cmd_nominal:={0}/cmd_filtered", "cmd_nominal:=~/safe_control"])
def test_it_refuses_to_hear_itself(probe, certificate_file, rule):
    probe.listen(TwistStamped, "cmd_filtered")
    monitor = probe.start(
        "monitor", "-r", rule.format(probe.namespace), certificate=certificate_file
    )
    probe.until(lambda: monitor.poll() is not None)
    assert (monitor.wait(), "would hear itself" in monitor.output) == (2, True)
    assert not probe.heard["cmd_filtered"]


@pytest.mark.parametrize(("age", "words"), [(116, "stale on arrival"), (-116, "in the future")])
def test_a_command_is_as_old_as_its_stamp(robot, age, words):
    robot.feeds["cmd_nominal"] = lambda: stamped_command(robot, age)
    message = robot.status(words).message
    assert "command_time" in message
    assert f"{robot.namespace}/cmd_nominal" in message
    robot.expect("cmd_filtered", stops, 5)
    robot.feeds["cmd_nominal"] = lambda: stamped_command(robot, 0.1)
    robot.expect("cmd_filtered", passes, 5)


def test_a_pose_in_another_frame_is_a_fault_unless_renamed(robot):
    def in_frame(name):
        message = robot.odometry()
        message.header.frame_id = name
        return message

    for accepted in ("odom", "/odom", "left/odom", ""):
        robot.feeds["odom"] = lambda: in_frame("map")
        assert "rename_frames to map:=odom" in robot.status("its frame is 'map'").message
        assert robot.next_message("rddh_monitor/safety_value").data < 0
        robot.expect("cmd_filtered", stops, 3)
        robot.feeds["odom"] = lambda name=accepted: in_frame(name)
        robot.expect("cmd_filtered", passes, 3)


def test_a_reset_in_a_gap_is_reported_until_it_is_acknowledged(robot):
    assert robot.status("filtering").level == OK
    del robot.feeds["odom"]
    robot.idle(0.8)
    robot.drive(p=4)
    robot.status("p breaks the bounds")
    robot.idle(2.1)
    assert robot.status("p breaks the bounds").level == ERROR
    assert robot.call(Trigger, "rddh_monitor/acknowledge").success
    assert values(robot.status("filtering"))["mismatch"] == ""


def test_a_second_publisher_is_named_and_topics_are_resolved(robot):
    publisher = robot.node.create_publisher(TwistStamped, "cmd_filtered", 1)
    status = robot.status(f"second publisher, {robot.namespace}/probe")
    robot.node.destroy_publisher(publisher)
    assert status.level == ERROR
    assert values(status)["inputs"] == f"{robot.namespace}/odom, {robot.namespace}/cmd_nominal"


def test_markers_expire(robot):
    robot.listen(MarkerArray, "rddh_monitor/markers")
    assert {each.lifetime.sec for each in robot.next_message("rddh_monitor/markers").markers} == {1}


def test_a_deaf_output_and_the_wrong_twist_on_either_side_are_named(probe, certificate_file):
    probe.listen(DiagnosticArray, "/diagnostics")
    probe.start("monitor", certificate=certificate_file)
    probe.drive()
    probe.feeds["cmd_nominal"] = Twist
    probe.status(
        f"nobody listens to {probe.namespace}/cmd_filtered",
        f"publishes Twist on {probe.namespace}/cmd_nominal",  # once DDS has found that publisher
    )
    probe.listen(Twist, "cmd_filtered")
    status = probe.status(f"expects Twist on {probe.namespace}/cmd_filtered")
    assert (status.level, "set command_type to Twist" in status.message) == (ERROR, True)


def test_observe_mode_sends_nothing_and_never_claims_to(probe, certificate_file):
    probe.listen_to_monitor()
    probe.start("monitor", certificate=certificate_file, mode="observe", command_time="receive")
    assert "fallback" not in probe.status("has come yet").message
    probe.drive()
    probe.feeds["cmd_nominal"] = lambda: stamped_command(probe, 116)
    assert not probe.call(SetBool, "rddh_monitor/set_filtering", data=True).success
    assert not probe.set("rddh_monitor", "filtering", True)
    assert probe.status("only observing").level == OK
    assert not probe.heard["cmd_filtered"]
    assert not any(message.data for message in probe.heard["rddh_monitor/override"])


@pytest.mark.parametrize("hertz", [10, pytest.param(40, marks=pytest.mark.long)])
def test_a_coarse_clock_stops_no_command(probe, certificate_file, hertz):
    probe.listen_to_monitor()
    monitor = probe.start("monitor", certificate=certificate_file, use_sim_time=True)
    now, sent = probe.simulate_time(hertz), probe.heard["cmd_filtered"]
    probe.drive()
    probe.feeds["odom"] = lambda: probe.odometry(stamp=now())
    for _ in range(3):
        probe.expect("cmd_filtered", passes, 50)
        sent.clear()
        probe.until(lambda: len(sent) > 300)
        # If the machine pauses, the clock jumps, and the monitor is right to stop the robot.
        if longest_step(sent) < 0.25:
            break
        probe.idle(2)  # until the monitor has forgotten that jump
    assert all(map(passes, sent)), monitor.output


def test_idle_it_goes_quiet_and_shares_the_topic(probe, certificate_file):
    probe.listen_to_monitor()
    probe.start("monitor", certificate=certificate_file, idle_timeout=0.5)
    probe.node.create_publisher(TwistStamped, "cmd_filtered", 1)
    probe.drive()
    probe.expect("cmd_filtered", passes)  # until then, it is still looking for other publishers
    probe.until(lambda: probe.status("second publisher").level == WARN, 5)
    del probe.feeds["cmd_nominal"]
    probe.expect("cmd_filtered", stops, 3)
    probe.expect("/diagnostics", lambda m: m.status[0].message.endswith("sends nothing"))
    probe.heard["cmd_filtered"].clear()
    assert probe.status("idle").level == OK
    assert not probe.heard["cmd_filtered"]
    probe.drive()
    probe.expect("cmd_filtered", passes)


def test_it_passes_commands_only_while_active(probe, certificate_file):
    def change(number):
        transition = Transition(id=number)
        return probe.call(ChangeState, "rddh_monitor/change_state", transition=transition).success

    def is_silent():
        probe.status("inactive")
        probe.heard["cmd_filtered"].clear()
        probe.expect("rddh_monitor/safety_value", in_a_row=20)
        return not probe.heard["cmd_filtered"]

    probe.listen_to_monitor()
    probe.start("monitor", certificate=certificate_file, autostart=False)
    probe.drive()
    assert is_silent()
    assert not change(Transition.TRANSITION_ACTIVATE)  # and it survives that
    assert probe.set("rddh_monitor", "certificate", "absent.rddh")
    assert not change(Transition.TRANSITION_CONFIGURE)
    assert probe.set("rddh_monitor", "certificate", str(certificate_file))
    assert change(Transition.TRANSITION_CONFIGURE)
    assert is_silent()
    for ending in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVE_SHUTDOWN):
        assert change(Transition.TRANSITION_ACTIVATE)
        probe.expect("cmd_filtered", passes, 3)
        assert change(ending)
        probe.until(lambda: stops(probe.heard["cmd_filtered"][-1]), patience=5)
        assert is_silent()


def test_it_activates_itself_by_default(robot):
    assert robot.call(GetState, "rddh_monitor/get_state").current_state.label == "active"


def uncommented(name, folder):
    text, count = re.subn(r"# ([\w./]+: \S)", r"\1", (CONFIG / name).read_text())
    assert count
    (folder / name).write_text(text)
    return folder / name


def dump(probe):
    """Return what `ros2 param dump` writes."""
    names = sorted(probe.call(ListParameters, "rddh_monitor/list_parameters").result.names)
    found = probe.call(GetParameters, "rddh_monitor/get_parameters", names=names).values
    parameters = {}
    for name, value in zip(names, found, strict=True):
        *parents, last = name.split(".")
        place = parameters
        for part in parents:
            place = place.setdefault(part, {})
        place[last] = parameter_value_to_python(value)
    return yaml.dump({f"{probe.namespace}/rddh_monitor": {"ros__parameters": parameters}})


def test_the_uncommented_config_starts_and_so_does_its_dump(
    probe, taxi_runs, tmp_path, monkeypatch
):
    problem = taxi_problem(
        states__0__name="x",
        states__1__name="y",
        safety__constraint={"x": [-10, 10]},
        states__0__type="nav_msgs/Odometry",
        inputs__0__type="geometry_msgs/TwistStamped",
    )
    certify(problem, taxi_runs).save(tmp_path / "c.rddh")
    monkeypatch.setenv("HOME", str(tmp_path))
    probe.listen_to_monitor()
    probe.drive()
    file = uncommented("monitor.yaml", tmp_path)
    monitor = probe.start("monitor", "--params-file", file, certificate="~/c.rddh")
    probe.expect("cmd_filtered", passes)
    file.write_text(dump(probe))
    assert monitor.interrupt() == 0
    probe.idle(0.2)
    monitor = probe.start("monitor", "--params-file", file)
    probe.expect("cmd_filtered", passes, 3)
    assert dump(probe) == file.read_text()
    assert "marker_states" not in monitor.output


def test_the_certifiers_uncommented_config_starts(probe, taxi_bags, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(example_problem("taxi_steering"), tmp_path / "p.yaml")
    (tmp_path / "bags").symlink_to(taxi_bags)
    file = uncommented("certifier.yaml", tmp_path)
    paths = {"problem": "~/p.yaml", "recordings": ["~/bags"], "output": "~/c.rddh"}
    node = probe.start("certifier", "--params-file", file, **paths)
    assert (node.wait(), (tmp_path / "c.rddh").exists()) == (0, True)


@pytest.mark.parametrize("gain", [1.0, 0.3])
def test_a_played_bag_with_skewed_stamps_is_judged_as_rddh_replay_does(probe, tmp_path, gain):
    """The cart leaves the set. With a gain of 0.3 it also breaks the bounds."""
    rows = []
    for t in np.arange(50) / 20:
        u = 0.5 if t < 1.5 else -0.5
        x = 0.8 + gain * 0.5 * min(t, 3 - t)
        rows += [pose(t, x, nanoseconds(t + 0.775)), command(t, u)]
    types = {
        "states__0__type": "geometry_msgs/PointStamped",
        "inputs__0__type": "geometry_msgs/TwistStamped",
    }
    certificate, bag = certify(cart_problem(**types), [cart_run()]), bag_of(tmp_path / "run", rows)
    certificate.save(tmp_path / "c")
    (offline,) = replay(certificate, [bag])
    probe.listen_to_monitor()
    monitor = probe.start("monitor", certificate=tmp_path / "c", use_sim_time=True, mode="shadow")
    for topic in ("rddh_monitor/safety_value", "cmd_filtered"):
        probe.expect(topic)
    player = probe.start("player", certificate=tmp_path / "c", bag=bag)
    probe.until(lambda: player.poll() is not None)
    judged = [m.data for m in probe.heard["rddh_monitor/safety_value"] if m.data > -4]
    assert min(judged) == pytest.approx(offline.value.min(), abs=0.03)
    assert any(m.twist.linear.x < -0.5 for m in probe.heard["cmd_filtered"])
    assert ("no longer behaves" not in monitor.output) == offline.obeys_bounds == (gain == 1)


def test_a_crash_does_not_exit_1(probe):
    script = (
        "import sys; from rddh_ros.nodes import __main__, certifier;"
        "certifier.NODE = lambda: 1 / 0; sys.exit(__main__.certifier())"
    )
    node = probe.run([sys.executable, "-c", script])
    assert (node.wait(), "internal error: ZeroDivisionError" in node.output) == (3, True)


def test_proved_is_on_a_topic_and_in_the_diagnostics_with_its_reason(robot):
    robot.expect("rddh_monitor/proved", lambda message: message.data, 5)
    robot.expect("/diagnostics", lambda m: values(m.status[0])["proved"] == "true")
    robot.drive(lead=-0.35)
    robot.call(Trigger, "rddh_monitor/acknowledge")
    status = robot.status("not proved: the estimate is too old: max_age is 0.25 s")
    assert (status.level, values(status)["proved"]) == (WARN, "false")
    assert not robot.next_message("rddh_monitor/proved").data


def test_a_timing_that_cannot_be_held_is_refused_unless_advisory(probe, certificate_file):
    monitor = probe.start("monitor", certificate=certificate_file, max_age=30.0)
    assert (monitor.wait(), "This would work: period" in monitor.output) == (2, True)
    probe.listen_to_monitor()
    probe.start("monitor", certificate=certificate_file, max_age=30.0, advisory=True)
    probe.drive()
    probe.status("not proved: this timing cannot be held")
    probe.expect("cmd_filtered", passes)


def test_pass_fallback_passes_a_whole_stop_and_nothing_else(probe, certificate_file):
    probe.listen_to_monitor()
    probe.start("monitor", certificate=certificate_file, pass_fallback=True)
    probe.drive(p=9.7, theta=0.3, turn=0)
    probe.expect("cmd_filtered", lambda message: message.twist.angular.z < -0.3, 5)
    probe.drive(p=9.7, theta=0.3, turn=0, speed=0)
    probe.expect("cmd_filtered", stops, 5)
    assert not probe.next_message("rddh_monitor/override").data
    assert not probe.next_message("rddh_monitor/proved").data
