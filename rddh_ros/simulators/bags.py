"""Simulated runs as real bags, with the topics that the simulator node has."""

import math
from pathlib import Path

from rddh_ros.recordings.bags.writer import new_message, write_bag
from rddh_ros.recordings.trajectory import Trajectory

_EPOCH = 1_700_000_000 * 10**9


def record(
    path: Path, run: Trajectory, speed: float, storage: str = "mcap", yaw_rate: bool = False
) -> None:
    """Write `/odom` and, if the run has a turn rate, `/cmd_vel`.

    The states are y and heading; or x, y and heading; or those and the speed. In that last case the
    pose is on a map, and the speed is the first input. With `yaw_rate`, that is one more state.
    """
    odometry = new_message("nav_msgs/msg/Odometry", child_frame_id="base_link")
    command = new_message("geometry_msgs/msg/TwistStamped", {"twist.linear.x": speed})
    pose = odometry.pose.pose
    has_speed = run.states.shape[1] == 4
    odometry.header.frame_id = "map" if has_speed else "odom"
    command.header.stamp = odometry.header.stamp
    with write_bag(path, storage) as bag:
        for row, (seconds, state) in enumerate(
            zip(run.time.tolist(), run.states.tolist(), strict=True)
        ):
            time = _EPOCH + round(seconds * 1e9)
            odometry.header.stamp.sec, odometry.header.stamp.nanosec = divmod(time, 10**9)
            if yaw_rate:
                *state, odometry.twist.twist.angular.z = state
            if has_speed:
                *state, odometry.twist.twist.linear.x = state
            pose.position.x, pose.position.y, heading = [speed * seconds, *state][-3:]
            pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
            bag.write("/odom", time, odometry)
            if run.inputs is not None:
                command.twist.angular.z = run.inputs[row, -1]
                command.twist.linear.x = run.inputs[row, 0] if has_speed else speed
                bag.write("/cmd_vel", time, command)
