"""`rddh_monitor` on a map: its pose from tf, and other commands than Twists, over real DDS."""

import itertools

import numpy as np
import pytest
from dds import TfRobot, passes, stops
from geometry_msgs.msg import Point, PointStamped
from sensor_msgs.msg import JointState
from support import bag_of, cart_problem, cart_run, nanoseconds, pose
from visualization_msgs.msg import MarkerArray

from rddh_ros import Certificate, certify
from rddh_ros.recordings.bags.writer import new_message


def test_a_pose_from_tf_is_filtered_drawn_and_blamed_on_its_link(probe, interfaces, room):
    probe.listen_to_monitor()
    probe.listen(MarkerArray, "rddh_monitor/markers")
    probe.start("monitor", certificate=room / "room.rddh")
    robot = TfRobot(probe)
    robot.localised = False
    probe.status("the link map -> odom is missing")
    probe.expect("cmd_filtered", stops, 3)

    robot.localised = True
    probe.expect("rddh_monitor/proved", lambda message: message.data, 3)
    expected = Certificate.load(room / "room.rddh").value([1, 1, 0])
    assert expected - 0.05 < probe.next_message("rddh_monitor/safety_value").data <= expected
    markers = {each.ns: each for each in probe.next_message("rddh_monitor/markers").markers}
    assert markers["map"].header.frame_id == "map"
    assert any(abs(point.x - 2) + abs(point.y) < 1e-6 for point in markers["map"].points)
    assert markers["state"].pose.position.x == pytest.approx(1)

    robot.localised = False
    probe.status("the link map -> odom is the furthest behind")
    probe.expect("cmd_filtered", stops, 3)


def test_two_localisers_are_named_by_their_link_and_not_as_the_robot(probe, interfaces, room):
    probe.listen_to_monitor()
    probe.start("monitor", certificate=room / "room.rddh", stop_on_mismatch=True)
    robot = TfRobot(probe)
    robot.corrections = itertools.cycle([0.5, 0.5, 0.9, 0.9])
    status = probe.status("breaks the bounds because the link map -> odom jumps back and forth")
    assert "robot" not in status.message.replace(probe.namespace, "")
    probe.expect("cmd_filtered", stops, 3)


def test_a_command_that_departs_from_an_assumed_field_is_unproved(probe, certificate_file):
    probe.listen_to_monitor()
    probe.start("monitor", certificate=certificate_file)
    probe.drive(turn=0.0)
    probe.expect("rddh_monitor/proved", lambda message: message.data, 3)
    probe.drive(turn=0.0, speed=-5.0)
    probe.status("twist.linear.x = -5, but the certificate assumes 5")
    probe.expect("rddh_monitor/proved", lambda message: not message.data, 5)
    probe.drive()
    probe.expect("cmd_filtered", passes, 3)


def guard_a_cart(probe, folder, field, recorded, nominal):
    """Start a monitor for a cart that stands at its wall, and is told to drive on."""
    samples = zip(*cart_run(), strict=True)
    rows = [row for t, x, u in samples for row in (pose(t, x), ("/cmd", t, recorded(t, u)))]
    certify(cart_problem(inputs__0__field=field), [bag_of(folder / "b", rows)]).save(folder / "c")
    probe.listen_to_monitor(type(nominal))
    probe.feeds = {
        "pose": lambda: PointStamped(header=probe.odometry().header, point=Point(x=0.97)),
        "cmd_nominal": lambda: nominal,
    }


def test_an_ackermann_command_is_filtered_without_its_stamp_too(probe, interfaces, tmp_path):
    from ackermann_msgs.msg import AckermannDrive

    def recorded(time, u):
        numbers = {"drive.speed": u, "drive.jerk": 0.5}
        return new_message("ackermann_msgs/msg/AckermannDriveStamped", numbers, nanoseconds(time))

    guard_a_cart(probe, tmp_path, "drive.speed", recorded, AckermannDrive(speed=1.0, jerk=0.5))
    probe.start("monitor", certificate=tmp_path / "c", command_type="AckermannDrive")
    probe.expect("cmd_filtered", lambda message: message.speed < 0.9 and message.jerk == 0.5)
    del probe.feeds["pose"]
    probe.expect("cmd_filtered", lambda message: message == AckermannDrive(), 3)


def test_a_joint_command_is_filtered_by_name_and_its_fallback_moves_no_joint(probe, tmp_path):
    def recorded(time, u):
        fields = {"name": ["slide"], "velocity": np.array([u])}
        return new_message("sensor_msgs/msg/JointState", {}, nanoseconds(time), **fields)

    nominal = JointState(name=["lift", "slide"], velocity=[0.25, 1.0], position=[0.7, 0.7])
    guard_a_cart(probe, tmp_path, "velocity[slide]", recorded, nominal)
    probe.start("monitor", certificate=tmp_path / "c")
    probe.expect("cmd_filtered", lambda m: list(m.velocity[:1]) == [0.25] and m.velocity[1] < 0.9)
    del probe.feeds["pose"]
    assert not probe.expect("cmd_filtered", lambda m: list(m.velocity) == [0, 0], 3).position
