"""Runs simulator, controller and monitor as real processes over DDS, and records what happens."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import rclpy
import yaml
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Bool

from rddh_ros.errors import RddhError
from rddh_ros.problem.fields import FieldPath
from rddh_ros.recordings.bags.messages import header_stamp

_START_SECONDS = 120  # the monitor may have its kernels to compile
_SPACES = {False: "/filter_off", True: "/filter_on"}
_POSE = [FieldPath(f"pose.pose.{part}") for part in ("position.x", "position.y", "orientation.yaw")]


@dataclass
class Track:
    """The true (x, y, heading) since the robot moved off, and for each pose some more.

    That is whether the filter had overridden, the seconds since the first pose, and the speed.
    """

    poses: list[list[float]] = field(default_factory=list)
    overridden: list[bool] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    speeds: list[float] = field(default_factory=list)
    seconds: float = 0.0
    _began: float | None = None
    _overriding: bool | None = None
    _simulating: bool = False

    def is_ready(self) -> bool:
        return self._simulating and self._overriding is not None

    def on_override(self, message: Bool) -> None:
        self._overriding = message.data

    def on_truth(self, message: Odometry) -> None:
        self._simulating = True
        speed, stamp = message.twist.twist.linear.x, header_stamp(message) / 1e9
        if speed or self._began:
            self._began = self._began or stamp
            self.seconds = stamp - self._began
            self.times.append(self.seconds)
            self.speeds.append(speed)
            self.poses.append([path.read(message) for path in _POSE])
            self.overridden.append(bool(self._overriding) and len(self.poses) > 2)  # past the start


def isolate() -> None:
    """Keep this process's DDS traffic, and its children's, on loopback in a domain of its own."""
    for name in (
        "ROS_STATIC_PEERS",
        "ROS_DISCOVERY_SERVER",
        "ROS_LOCALHOST_ONLY",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "CYCLONEDDS_URI",
    ):
        os.environ.pop(name, None)
    domain = 50 + os.getpid() % 50
    os.environ["ROS_DOMAIN_ID"] = str(domain + (os.environ.get("ROS_DOMAIN_ID") == str(domain)))
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # which knows only the older switch
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


@contextmanager
def running(
    name: str, parameters: Mapping[str, Any], *arguments: str
) -> Iterator[subprocess.Popen[bytes]]:
    """Run one of this package's nodes. If it fails, raise with what it printed."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file, tempfile.TemporaryFile() as log:
        texts = {
            key: f"{value}" if isinstance(value, os.PathLike) else value
            for key, value in parameters.items()
        }
        yaml.safe_dump({"/**": {"ros__parameters": texts}}, file)
        file.flush()
        command = [
            sys.executable,
            "-m",
            "rddh_ros.nodes",
            name,
            "--ros-args",
            "--params-file",
            file.name,
            *arguments,
        ]
        process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        try:
            yield process
        finally:
            failed = process.poll() is not None
            process.send_signal(signal.SIGINT)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        if failed:
            log.seek(0)
            raise RddhError(
                f"rddh_{name} ended early: {log.read().decode(errors='replace')[-1000:]}"
            )


def run_trial(
    monitor: Mapping[str, Any],
    simulator: Mapping[str, Any],
    controller: Mapping[str, Any],
    seconds: float,
    simulator_node: str = "taxi_sim",
) -> dict[bool, Track]:
    """Run two simulated robots side by side over DDS, one filtered and one not.

    Args:
        monitor, simulator, controller: the parameters of those three nodes.
        seconds: for how long.
        simulator_node: taxi_sim, cessna_sim or cart_sim.

    Returns:
        The track of the filtered robot under True, and that of the other under False.
    """
    isolate()
    tracks = {False: Track(), True: Track()}
    with ExitStack() as stack:
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        node = rclpy.create_node("rddh_demo", context=context)
        executor = SingleThreadedExecutor(context=context)
        stack.callback(node.destroy_node)
        executor.add_node(node)
        processes = []

        def start(name: str, space: str, parameters: Mapping[str, Any]) -> None:
            remaps = "-r", f"__ns:={space}", "-r", "cmd_filtered:=cmd_vel"
            processes.append(stack.enter_context(running(name, parameters, *remaps)))

        def spin_until(condition: Callable[[Track], bool], patience: float) -> bool:
            deadline = time.monotonic() + patience
            while not all(map(condition, tracks.values())):
                if any(process.poll() is not None for process in processes):
                    return False  # leaving `running` says why
                if time.monotonic() > deadline:
                    raise RddhError(
                        "the nodes do not hear each other. Check that DDS can use loopback."
                    )
                executor.spin_once(timeout_sec=0.1)
            return True

        for filtering, track in tracks.items():
            space = _SPACES[filtering]
            node.create_subscription(
                Odometry, f"{space}/rddh_{simulator_node}/truth", track.on_truth, 100
            )
            node.create_subscription(Bool, f"{space}/rddh_monitor/override", track.on_override, 100)
            start("monitor", space, {**monitor, "filtering": filtering})
            start(simulator_node, space, simulator)
        if spin_until(Track.is_ready, _START_SECONDS):
            for space in _SPACES.values():
                start("taxi_controller", space, controller)
            spin_until(lambda track: track.seconds > seconds, _START_SECONDS + seconds)
    return tracks
