"""Sets the filter up as a user would: record a bag, draft from it, and certify that unedited."""

import math
import tempfile
from pathlib import Path

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.drafting.request import draft
from rddh_ros.pipeline import certify
from rddh_ros.recordings.bags.writer import new_message, write_bag
from rddh_ros.simulators.floor import ANGLES, RANGE_MAX, RANGE_MIN, FloorPlan, box
from rddh_ros.simulators.scanning_robots import PERIOD, SLIP, TICK, Run, ScanningRobot
from rddh_ros.support.arrays import Array

_EPOCH = 1_700_000_000 * 10**9
_ODOMETRY_EVERY, _SCAN_EVERY, _CHANGE_EVERY = 2, 10, 250  # ticks
_SCANNED_FOR = 2.0  # seconds; the draft needs scans only for the scanner's view


def learned(robot: ScanningRobot, seconds: float = 180.0) -> Certificate:
    """Return the certificate for one recorded drive."""
    corners, radius = robot.footprint.corners, robot.footprint.radius
    size = {"radius": radius} if radius else {"footprint": corners.tolist()}
    with tempfile.TemporaryDirectory() as folder:
        _record(robot, bag := Path(folder) / "drive", seconds)
        problem = draft(
            [bag], robot="differential", scan="/scan", period=PERIOD, cache=False, **size
        )
        return certify(problem, [bag], explain=False, cache=False)


def _record(robot: ScanningRobot, path: Path, seconds: float) -> None:
    """Drive on open floor with hard starts, stops and turns, while the slip changes."""
    rng = np.random.default_rng(0)
    hall = FloorPlan(np.zeros((0, 3)), box(0, 0, 14, 14))
    run = Run(robot, hall, np.zeros(3), rng, hostile=False, period=TICK)
    command = np.zeros(2)
    link = new_message("geometry_msgs/msg/TransformStamped", child_frame_id="laser")
    link.header.frame_id, link.transform.rotation.w = "base_link", 1.0
    with write_bag(path) as bag:
        bag.write("/tf_static", _EPOCH, new_message("tf2_msgs/msg/TFMessage", transforms=[link]))
        for tick in range(round(seconds / TICK)):
            time = _EPOCH + round(run.time * 1e9)
            if tick % _CHANGE_EVERY == 0:
                command = np.clip(1.5 * rng.uniform(robot.low, robot.top), robot.low, robot.top)
                command *= tick % (4 * _CHANGE_EVERY) > 0
                run.grip = 1 + SLIP * rng.choice([-1, 0, 1], 2)
            if tick % _SCAN_EVERY == 0 and run.time < _SCANNED_FOR:
                bag.write("/scan", time, _laser_scan(run, time))
            if tick % _ODOMETRY_EVERY == 0:
                bag.write("/odom", time, _odometry(run.estimate, time))
            if tick % round(PERIOD / TICK) == 0:
                twist = {"linear.x": command[0], "angular.z": command[1]}
                bag.write("/cmd_vel", time, new_message("geometry_msgs/msg/Twist", twist))
            run.advance(command)


def _odometry(state: Array, time: int) -> object:
    x, y, heading, speed, turn = state.tolist()
    pose = {"position.x": x, "position.y": y}
    pose |= {"orientation.z": math.sin(heading / 2), "orientation.w": math.cos(heading / 2)}
    numbers = {f"pose.pose.{field}": value for field, value in pose.items()}
    numbers |= {"twist.twist.linear.x": speed, "twist.twist.angular.z": turn}
    message = new_message("nav_msgs/msg/Odometry", numbers, time, child_frame_id="base_link")
    message.header.frame_id = "odom"
    return message


def _laser_scan(run: Run, time: int) -> object:
    numbers = {"angle_min": ANGLES[0], "angle_max": ANGLES[-1], "range_min": RANGE_MIN}
    numbers |= {"angle_increment": ANGLES[1] - ANGLES[0], "range_max": RANGE_MAX}
    ranges = run.scan().ranges.astype(np.float32)
    message = new_message("sensor_msgs/msg/LaserScan", numbers, time, ranges=ranges)
    message.header.frame_id = "laser"
    return message
