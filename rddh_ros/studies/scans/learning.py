"""Sets the filter up as a user would: record a bag, draft from it, and certify the draft unedited."""

import math
import tempfile
from pathlib import Path

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.drafting.request import draft
from rddh_ros.pipeline import certify
from rddh_ros.recordings.bags.writer import new_message, write_bag
from rddh_ros.studies.floor import ANGLES, RANGE_MAX, RANGE_MIN, Floor, box
from rddh_ros.studies.scans.robots import PERIOD, SLIP, Robot, Run

_EPOCH = 1_700_000_000 * 10**9
_SCANS = 20  # recorded; the draft needs them only for the scanner's view


def learned(robot: Robot, seconds: float = 180.0) -> Certificate:
    """Return the certificate for one recorded drive."""
    corners, radius = robot.footprint.corners, robot.footprint.radius
    size = {"radius": radius} if radius else {"footprint": corners.tolist()}
    with tempfile.TemporaryDirectory() as folder:
        _record(robot, bag := Path(folder) / "drive", seconds)
        problem = draft(
            [bag], robot="differential", scan="/scan", period=PERIOD, cache=False, **size
        )
        return certify(problem, [bag], explain=False, cache=False)


def _record(robot: Robot, path: Path, seconds: float) -> None:
    """Drive on open floor with hard starts, stops and turns, while the slip changes."""
    rng, hall = np.random.default_rng(0), Floor(np.zeros((0, 3)), box(0, 0, 14, 14))
    run, command = Run(robot, hall, np.zeros(3), rng, hostile=False), np.zeros(2)
    link = new_message("geometry_msgs/msg/TransformStamped", child_frame_id="laser")
    link.header.frame_id, link.transform.rotation.w = "base_link", 1.0
    with write_bag(path) as bag:
        bag.write("/tf_static", _EPOCH, new_message("tf2_msgs/msg/TFMessage", transforms=[link]))
        for k in range(round(seconds / PERIOD)):
            if k % 50 == 0:
                command = np.clip(
                    rng.uniform(1.5 * robot.low, 1.5 * robot.top), robot.low, robot.top
                )
                command *= k % 200 > 0
                run.grip = 1 + SLIP * rng.choice([-1, 0, 1], 2)
            time, (x, y, heading, speed, turn) = _EPOCH + round(run.time * 1e9), run.estimate
            pose = {"position.x": x, "position.y": y}
            pose |= {"orientation.z": math.sin(heading / 2), "orientation.w": math.cos(heading / 2)}
            numbers = {f"pose.pose.{field}": value for field, value in pose.items()}
            numbers |= {"twist.twist.linear.x": speed, "twist.twist.angular.z": turn}
            odometry = new_message(
                "nav_msgs/msg/Odometry", numbers, time, child_frame_id="base_link"
            )
            odometry.header.frame_id = "odom"
            bag.write("/odom", time, odometry)
            twist = {"linear.x": command[0], "angular.z": command[1]}
            bag.write("/cmd_vel", time, new_message("geometry_msgs/msg/Twist", twist))
            if k < _SCANS:
                bag.write("/scan", time, _laser_scan(run, time))
            run.advance(command)


def _laser_scan(run: Run, time: int) -> object:
    numbers = {"angle_min": ANGLES[0], "angle_max": ANGLES[-1], "range_min": RANGE_MIN}
    numbers |= {"angle_increment": ANGLES[1] - ANGLES[0], "range_max": RANGE_MAX}
    ranges = run.scan().ranges.astype(np.float32)
    message = new_message("sensor_msgs/msg/LaserScan", numbers, time, ranges=ranges)
    message.header.frame_id = "laser"
    return message
