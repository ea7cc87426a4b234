"""The bond by which Nav2's lifecycle manager knows that a node is alive."""

import uuid
from typing import Any

from rclpy.duration import Duration

from rddh_ros.nodes.shell import Shell

_PERIOD, _TIMEOUT = 0.1, 4.0  # seconds, as Nav2's own nodes have them


class Heartbeat:
    """A managed node's end of the bond. As in Nav2's own nodes, it never times the manager out.

    It needs only the messages of the package `bond`. bondpy would beat from a thread of its own,
    and so go on while the node hangs. This beats from the node's executor.

    Raises:
        ImportError: those messages are not installed.
    """

    def __init__(self, node: Shell) -> None:
        from bond.msg import Status

        self._node, self._publisher = node, node.advertise(Status, "bond")
        self._status: Any = Status(
            id=node.get_name(), heartbeat_period=_PERIOD, heartbeat_timeout=_TIMEOUT
        )
        self._timer = node.every(_PERIOD, self._beat)
        self._timer.cancel()

    def start(self) -> None:
        """Form a new bond."""
        self._status.instance_id, self._status.active = str(uuid.uuid4()), True
        self._timer.reset()
        self._beat()

    def stop(self) -> None:
        """Break the bond, if there is one."""
        if self._status.active:
            self._status.active = False
            self._timer.cancel()
            self._beat()

    def close(self) -> None:
        """Break the bond, and give that a moment to arrive before the publisher is destroyed."""
        self.stop()
        self._publisher.wait_for_all_acked(Duration(seconds=0.5))

    def _beat(self) -> None:
        self._status.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(self._status)
