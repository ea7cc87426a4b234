"""`rddh_player`: plays the topics that a certificate uses from a ROS 2 bag, with `/clock`."""

import time
from collections.abc import Iterator
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.serialization import deserialize_message, serialize_message
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation

from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError
from rddh_ros.nodes.messages import message_class
from rddh_ros.nodes.shell import Shell
from rddh_ros.recordings.bags.messages import Bag, absolute
from rddh_ros.recordings.bags.series import read_bag, topics_to_read
from rddh_ros.recordings.series import Request
from rddh_ros.recordings.sources import find_sources
from rddh_ros.recordings.time.clocks import choose_clock
from rddh_ros.runtime.feeds import by_topic

_TICK = 0.005  # seconds
_LEAD_IN = 0.5  # seconds for which the clock runs before the first message
_RESTART = 10**9  # a message this many nanoseconds behind the clock begins a new run
_TF = "the chains of tf"
_PATIENCE = 120.0  # seconds; the monitor may have its kernels to compile


class PlayerNode(Shell):
    """Commands go to `cmd_nominal`, never to the topic that the robot obeys.

    Every message is played, and stamped, at the time that `rddh replay` gives it, so any skew
    between the recorded clocks is gone. It starts once the monitor listens, and exits at the end.
    """

    def __init__(self) -> None:
        super().__init__("rddh_player")
        problem = Certificate.load(self.path("certificate", "It names the topics to play.")).problem
        path = self.path("bag", "The ROS 2 bag to play.")
        self._rate = self.positive("rate", 1.0, "The speed, relative to real time.")
        self._loop = self.setting("loop", False, "Start again at the end.")
        source, *others = find_sources(path)
        if others or source.kind != "ros2":
            raise InputError(f"{path}: this is not one ROS 2 bag. Give one, or use `rddh replay`.")

        request = Request.of(problem).as_sent()
        extract = read_bag(source, request)
        series, _, notes = choose_clock(path, extract, request)
        for note in extract.notes + notes:
            self.get_logger().warning(note)
        self._times = {  # by each message's place in the bag
            order: due
            for each in series.values()
            for order, due in zip(each.order.tolist(), each.time.tolist(), strict=True)
        }
        self._bag, self._topics = Bag(source), topics_to_read(source, request)
        self._poses: dict[int, dict[tuple[str, str], dict[str, float]]] = {}  # by place in the bag
        for state, signal in zip(problem.states, request.states, strict=True):
            samples = zip(
                series[signal.key].order.tolist(), series[signal.key].values.tolist(), strict=True
            )
            for order, value in samples if state.tf else ():
                self._poses.setdefault(order, {}).setdefault(state.tf or ("", ""), {})[
                    state.field or ""
                ] = value
        names = [
            (topic, self.local(topic))
            for topic in by_topic([s for s in problem.states if not s.tf])
        ]
        for index, topic in enumerate(by_topic(problem.inputs)):
            names.append((topic, f"cmd_nominal_{index + 1}" if index else "cmd_nominal"))
        self._outputs = [
            (topic, self.advertise(message_class(extract.types[topic]), name))
            for topic, name in names
        ]
        if self._poses:
            self._outputs.append(
                (_TF, self.advertise(message_class("tf2_msgs/msg/TFMessage"), "tf"))
            )
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        self._created = time.monotonic()
        self._rewind()
        self.every(_TICK, self._play)

    def _rewind(self) -> None:
        self._messages = self._read()
        self._next = next(self._messages, None)
        self._origin: tuple[float, int] | None = None

    def _read(self) -> Iterator[tuple[int, str, bytes]]:
        messages = self._bag.messages(self._topics)
        for order, (connection, _, data) in enumerate(messages):
            if order in self._poses:
                yield self._times[order], _TF, _links(self._poses[order], self._times[order])
            elif order in self._times:
                yield self._times[order], absolute(connection.topic), bytes(data)

    def _play(self) -> None:
        if self._next is None:
            self.done = not self._loop
            self._rewind()
            return
        wall = time.monotonic()
        if self._origin is None:
            outputs = [self._clock_out, *(output for _, output in self._outputs)]
            heard = all(output.get_subscription_count() for output in outputs)
            if not heard and wall - self._created < _PATIENCE:
                return
            self._origin, self._played = (wall + _LEAD_IN, self._next[0]), self._next[0]
        now = max(self._origin[1] + round((wall - self._origin[0]) * self._rate * 1e9), 0)
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(now, 10**9)
        self._clock_out.publish(clock)
        while self._next is not None and self._next[0] <= now:
            if self._next[0] < self._played - _RESTART:
                self._origin = None
                return
            self._played = max(self._played, self._next[0])
            self._publish(*self._next)
            self._next = next(self._messages, None)

    def _publish(self, due: int, topic: str, data: bytes) -> None:
        for output in (output for name, output in self._outputs if name == topic):
            try:
                message: Any = deserialize_message(data, output.msg_type)
            except RuntimeError:
                continue  # `rddh replay` drops it too
            if hasattr(message, "header"):
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(due, 10**9)
            output.publish(message)


def _links(poses: dict[tuple[str, str], dict[str, float]], stamp: int) -> bytes:
    """Return a tf message in which each chain is a single link."""
    message = message_class("tf2_msgs/msg/TFMessage")()
    for (parent, child), fields in poses.items():
        link = TransformStamped(child_frame_id=child)
        link.header.frame_id = parent
        link.header.stamp.sec, link.header.stamp.nanosec = divmod(stamp, 10**9)
        place, turn = link.transform.translation, link.transform.rotation
        place.x, place.y, place.z = (fields.get(name, 0.0) for name in "xyz")
        angles = [fields.get(name, 0.0) for name in ("roll", "pitch", "yaw")]
        turn.x, turn.y, turn.z, turn.w = Rotation.from_euler("xyz", angles).as_quat().tolist()
        message.transforms.append(link)
    return serialize_message(message)


NODE = PlayerNode
