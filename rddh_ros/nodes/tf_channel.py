"""States from tf, live."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from rddh_ros.nodes.channels import Wiring
from rddh_ros.nodes.messages import message_class
from rddh_ros.nodes.shell import Shell
from rddh_ros.problem.fields import MissingValueError
from rddh_ros.recordings.transforms import Tree
from rddh_ros.runtime.feeds import Feeds

_RESTART = 0.5  # seconds
_DEPTH = 100  # as tf2's listener, since every message may hold another link


def subscribe_to_tf(node: Shell, on_message: Callable[[Any, bool], None]) -> Any:
    """Pass on each message, and whether it is static. Return the subscription to `tf`."""
    kind = message_class("tf2_msgs/msg/TFMessage")
    latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(kind, "tf_static", lambda message: on_message(message, True), latched)
    return node.listen(kind, "tf", lambda message: on_message(message, False), _DEPTH)


class TfChannel:
    """Keeps the tree of frames, and feeds a state whenever its chain has moved on.

    Like Nav2, it listens to `tf` and `tf_static` inside the node's namespace.
    """

    def __init__(self, wirings: Sequence[Wiring], renames: Mapping[str, str]) -> None:
        self._wirings, self._tree = wirings, Tree(renames)
        self._stamps: dict[str, int] = {}
        self._now = 0.0

    def subscribe(self, node: Shell, on_news: Callable[["TfChannel"], None]) -> Any:
        """Return the subscription to `tf`. `on_news` is called if any chain may have changed."""

        def on_message(message: Any, static: bool) -> None:
            self._tree.add(message, static)
            on_news(self)

        return subscribe_to_tf(node, on_message)

    def feed(self, states: Feeds, now: float, use_stamps: bool) -> bool:
        """Pass each chain's latest pose on, or why there is none. Return whether any was new."""
        if now < self._now - _RESTART:  # tf2 forgets too when time goes back
            self._tree.forget_motion()
        news, self._now, states.dispute = False, now, ""
        for wiring in self._wirings:
            assert wiring.tf is not None
            try:
                pose, stamp, slowest = self._tree.latest(*wiring.tf)
            except MissingValueError as error:
                states.reject(wiring.topic, str(error))
                self._stamps.pop(wiring.topic, None)
                continue
            states.blame[wiring.topic] = f"the link {slowest} is the furthest behind"
            states.dispute = states.dispute or self._tree.dispute(*wiring.tf)
            if stamp != self._stamps.get(wiring.topic):
                self._stamps[wiring.topic], news = stamp, True
                values = [pose.read(field) for field in wiring.fields]
                states.put(wiring.topic, values, now, stamp / 1e9 if use_stamps else None)
        return news
