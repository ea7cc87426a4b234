"""`rddh_player`: plays the topics that a certificate uses from a ROS 2 bag, with `/clock`."""

import time
from collections.abc import Iterator
from typing import Any

from rosgraph_msgs.msg import Clock

from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError, suggest
from rddh_ros.nodes.messages import message_class
from rddh_ros.nodes.shell import Shell
from rddh_ros.recordings.bag import Bag, absolute
from rddh_ros.recordings.sources import find_sources
from rddh_ros.runtime.feeds import by_topic

_TICK = 0.005  # seconds
_PATIENCE = 120.0  # seconds; the monitor may have its kernels to compile


class PlayerNode(Shell):
    """Commands go to `cmd_nominal`, never to the topic that the robot obeys.

    It starts once the monitor listens, and exits at the end of the bag.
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

        self._bag = Bag(source)
        self._names = {topic: topic.lstrip("/") for topic in by_topic(problem.states)}
        for index, topic in enumerate(by_topic(problem.inputs)):
            self._names[topic] = f"cmd_nominal_{index + 1}" if index else "cmd_nominal"
        self._rewind()
        self._outputs = {}
        for topic, name in self._names.items():
            if topic not in self._bag.types:
                raise InputError(f"{path}: no topic {topic}. {suggest(topic, self._bag.types)}")
            self._outputs[topic] = self.advertise(message_class(self._bag.types[topic]), name)
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        self._created = time.monotonic()
        self.every(_TICK, self._play)

    def _rewind(self) -> None:
        self._messages: Iterator[tuple[Any, int, bytes]] = self._bag.messages(self._names)
        self._next = next(self._messages, None)
        self._origin: tuple[float, int] | None = None

    def _play(self) -> None:
        if self._next is None:
            self.done = not self._loop
            self._rewind()
            return
        wall = time.monotonic()
        if self._origin is None:
            heard = all(
                output.get_subscription_count()
                for output in (*self._outputs.values(), self._clock_out)
            )
            if not heard and wall - self._created < _PATIENCE:
                return
            self._origin = (
                wall + 0.2 / self._rate,
                self._next[1],
            )  # the clock leads the first message
        now = max(self._origin[1] + round((wall - self._origin[0]) * self._rate * 1e9), 0)
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(now, 10**9)
        self._clock_out.publish(clock)
        # Messages trail the clock by a tick, lest they overtake it and seem to be from the future.
        while self._next is not None and self._next[1] <= now - _TICK * self._rate * 1e9:
            connection, _, data = self._next
            self._outputs[absolute(connection.topic)].publish(bytes(data))
            self._next = next(self._messages, None)


NODE = PlayerNode
