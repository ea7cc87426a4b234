"""Reading a bag against a bare rosbags loop, and its memory beside images."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

from benchmarks.measure import fastest, in_new_process, memory, report
from rddh_ros.problem import load_problem
from rddh_ros.recordings import read_recordings
from rddh_ros.recordings.bags.writer import new_message, write_bag
from rddh_ros.studies import example_problem

PROBLEM = load_problem(example_problem("taxi_steering"))
SAMPLES = 30_000


def write(path: Path, storage: str, images: int = 0) -> Path:
    odometry = new_message("nav_msgs/msg/Odometry", {"pose.pose.orientation.w": 1})
    command = new_message("geometry_msgs/msg/TwistStamped")
    image = new_message("sensor_msgs/msg/Image", data=np.zeros(10**6, dtype=np.uint8))
    command.header = odometry.header
    with write_bag(path, storage) as bag:
        for index in range(SAMPLES):
            time = 10**18 + index * 10**7
            odometry.header.stamp.sec, odometry.header.stamp.nanosec = divmod(time, 10**9)
            bag.write("/odom", time, odometry)
            bag.write("/cmd_vel", time, command)
            if images and index % (SAMPLES // images) == 0:
                bag.write("/image", time, image)
    return path


def bare(path: Path) -> None:
    with AnyReader([path]) as reader:
        wanted = [c for c in reader.connections if c.topic in ("/odom", "/cmd_vel")]
        for connection, _, data in reader.messages(wanted):
            reader.deserialize(data, connection.msgtype)


def main() -> None:
    for storage in ("mcap", "sqlite3"):
        with tempfile.TemporaryDirectory() as folder:
            plain, heavy = (
                write(Path(folder, "plain"), storage),
                write(Path(folder, "heavy"), storage, 500),
            )
            ours, theirs = fastest(
                lambda p=plain: read_recordings(PROBLEM, [p], cache=False), lambda p=plain: bare(p)
            )
            report(
                f"{storage}, over a bare loop",
                ours / theirs,
                f"{ours:.3g} s, {theirs:.3g} s",
                most=1.3,
            )
            without, beside = (in_new_process("benchmarks.reading", bag) for bag in (plain, heavy))
            report(
                f"{storage}, peak memory beside 500 MB of images",
                beside / without,
                f"{without:.0f} MB, {beside:.0f} MB",
                most=1.1,
            )


if __name__ == "__main__":
    read_recordings(PROBLEM, sys.argv[1:], cache=False)
    print(json.dumps(memory()))
