"""`rddh_cart_sim`: the warehouse cart, with momentum, lagging brakes and bounded noise."""

from collections import deque

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from rddh_ros.nodes.shell import Shell
from rddh_ros.nodes.taxi_sim import odometry
from rddh_ros.studies import warehouse

_COMMAND_TIMEOUT = round(0.5e9)  # nanoseconds
_LIMITS = np.array([[0, -warehouse.TOP_TURN], [warehouse.TOP_COMMAND, warehouse.TOP_TURN]])


class CartSimNode(Shell):
    """Obeys `cmd_vel`. Publishes its pose on the map: `odom` with noise, `~/truth` without."""

    def __init__(self) -> None:
        super().__init__("rddh_cart_sim")
        start = [
            self.setting("start_x", 0.8, "On the map, in metres."),
            self.setting("start_y", 0.8, "On the map, in metres."),
            self.setting("start_heading", 0.0, "In radians."),
        ]
        self._state, self._acting = np.array([[*start, 0.0]]), np.zeros((1, 2))
        self._rng = np.random.default_rng(
            abs(self.setting("seed", 0, "Of the noise and the slip."))
        )
        self._push = self._rng.uniform(-warehouse.DISTURBANCE, warehouse.DISTURBANCE)
        self._in_flight: deque[tuple[int, np.ndarray]] = deque()
        self._time = self._commanded = self.get_clock().now().nanoseconds
        self._odom, self._truth = (
            self.advertise(Odometry, "odom"),
            self.advertise(Odometry, "~/truth"),
        )
        self.every(1 / self.positive("rate", 25.0, "Of odom, in hertz."), self._publish)
        self.listen(TwistStamped, "cmd_vel", self._on_command, depth=10)

    def _on_command(self, message: TwistStamped) -> None:
        self._commanded = self.get_clock().now().nanoseconds
        command = np.clip(
            np.nan_to_num([message.twist.linear.x, message.twist.angular.z]), *_LIMITS
        )
        self._in_flight.append((self._commanded + round(warehouse.DELAY * 1e9), command[None]))

    def _move_until(self, time: int) -> None:
        seconds, self._time = max(time - self._time, 0) / 1e9, max(time, self._time)
        self._state = warehouse.advance(self._state, self._acting, self._push, min(seconds, 1.0))

    def _publish(self) -> None:
        now = self.get_clock().now().nanoseconds
        while self._in_flight and self._in_flight[0][0] <= now:
            due, command = self._in_flight.popleft()
            self._move_until(due)
            self._acting = command
        self._move_until(now)
        if now - self._commanded > _COMMAND_TIMEOUT:
            self._acting = np.zeros((1, 2))
        noise = self._rng.uniform(-warehouse.NOISE, warehouse.NOISE)
        for publisher, state in (
            (self._odom, self._state[0] + noise),
            (self._truth, self._state[0]),
        ):
            message = odometry(state[:3], "map", now)
            message.twist.twist.linear.x = float(state[3])
            publisher.publish(message)


NODE = CartSimNode
