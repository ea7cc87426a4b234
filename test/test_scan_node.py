"""`rddh_monitor` with a scanner, over real DDS."""

import math
import time

import numpy as np
import pytest
from dds import stops
from geometry_msgs.msg import TransformStamped, TwistStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from scanning import ALL_ROUND, scan_certificate, true_ranges
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_srvs.srv import SetBool
from visualization_msgs.msg import Marker, MarkerArray

from rddh_ros.runtime.monitor import Monitor, Settings

MOUNT = np.array([-0.1, 0.0, math.pi])
PALLET = [(0.9, 0.0, 0.2)]
DOCK = {"name": "dock", "zone": [[0, -1], [2, -1], [2, 1], [0, 1]], "enabled": False}


class Robot:
    """Drives along x as the monitor tells it."""

    def __init__(self, probe, nominal_topic="cmd_nominal", obeyed_topic="cmd_filtered"):
        self.x, self._speed, self._time, self._probe = 0.0, 0.0, time.monotonic(), probe
        self.nominal = TwistStamped()
        self.nominal.twist.linear.x = 0.3
        probe.node.create_subscription(TwistStamped, obeyed_topic, self._obey, 10)
        probe.feeds = {"odom": self.odometry, nominal_topic: lambda: self.nominal}

    def _move(self):
        self.x += self._speed * min(time.monotonic() - self._time, 0.05)
        self._time = time.monotonic()

    def _obey(self, message):
        self._move()
        self._speed = message.twist.linear.x

    def odometry(self):
        self._move()
        message = self._probe.odometry()
        message.pose.pose.position.x = self.x
        return message

    def scan(self):
        message = LaserScan(header=self.odometry().header, range_min=0.05, range_max=8.0)
        message.header.frame_id = "laser"
        message.angle_min, message.angle_increment = -math.pi, math.tau / len(ALL_ROUND)
        message.ranges = true_ranges(np.array([self.x, 0, 0]), PALLET, ALL_ROUND, MOUNT).tolist()
        return message


def start(probe, folder, **scan):
    certificate = scan_certificate("direct", scans=(scan,))
    certificate.save(folder / "robot.rddh")
    Monitor(certificate, Settings())  # compile here, not in the node that the test is waiting for
    probe.listen_to_monitor()
    probe.listen(MarkerArray, "rddh_monitor/markers")
    probe.start("monitor", certificate=folder / "robot.rddh")
    return Robot(probe)


def test_it_drives_at_a_pallet_stops_short_and_docks_when_told(probe, interfaces, tmp_path):
    from tf2_msgs.msg import TFMessage

    robot = start(probe, tmp_path, mount=None, exclude=[DOCK])
    probe.status("no scan on /scan has come yet")
    probe.feeds["scan"] = robot.scan
    probe.status("it is not known where its scanner is")
    assert robot.x == 0

    link = TransformStamped(child_frame_id="laser")
    link.header.frame_id, link.transform.translation.x = "base_link", MOUNT[0]
    link.transform.rotation.z, link.transform.rotation.w = 1.0, 0.0
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    probe.node.create_publisher(TFMessage, "tf_static", latched).publish(
        TFMessage(transforms=[link])
    )
    probe.until(lambda: robot.x > 0.3)
    probe.expect("cmd_filtered", stops, 30)
    assert 0.3 < robot.x < 0.4

    def shows_the_return(message):
        return any(m.ns == "limiting_return" and m.action == Marker.ADD for m in message.markers)

    markers = {m.ns: m for m in probe.expect("rddh_monitor/markers", shows_the_return).markers}
    assert markers["limiting_return"].pose.position.x == pytest.approx(0.7, abs=0.03)
    assert max(p.x for p in markers["swept_footprint"].points) == pytest.approx(
        robot.x + 0.3, abs=0.03
    )

    assert probe.call(SetBool, "rddh_monitor/exclude/dock", data=True).success
    probe.until(lambda: robot.x > 0.4)
    robot.nominal.twist.linear.x = 0.0
    assert {each.key: each.value for each in probe.status("").values}["excluded"] == "dock"

    del probe.feeds["scan"]
    probe.status("the scan on /scan is stale")


def test_a_point_cloud_is_one_more_source(probe, tmp_path):
    robot = start(probe, tmp_path, type="sensor_msgs/PointCloud2", heights=[0.1, 1.0])

    def cloud():
        floor = np.column_stack([np.cos(ALL_ROUND) / 3, np.sin(ALL_ROUND) / 3, 0 * ALL_ROUND])
        wall = [(0.6 - robot.x, y, 0.5) for y in np.linspace(-0.5, 0.5, 100)]
        points = np.vstack([floor, wall]).astype("<f4")
        fields = [
            PointField(name=n, offset=4 * k, datatype=7, count=1) for k, n in enumerate("xyz")
        ]
        sizes = {"height": 1, "width": len(points), "point_step": 12, "row_step": points.nbytes}
        header = robot.odometry().header
        return PointCloud2(header=header, fields=fields, data=points.tobytes(), **sizes)

    probe.feeds["scan"] = cloud
    probe.until(lambda: robot.x > 0.2)
    probe.expect("cmd_filtered", stops, 30)
    assert 0.2 < robot.x < 0.3
