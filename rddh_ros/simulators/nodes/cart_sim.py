"""`rddh_cart_sim`: the warehouse cart, with momentum, lagging brakes and bounded noise."""

from collections import deque

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from rddh_ros.nodes.shell import Shell
from rddh_ros.simulators import warehouse
from rddh_ros.simulators.floor import ANGLES, RANGE_MAX, RANGE_MIN
from rddh_ros.simulators.nodes.taxi_sim import odometry

_COMMAND_TIMEOUT = round(0.5e9)  # nanoseconds
_SCAN_PERIOD = round(0.07e9)  # the least; a scan goes out with the next odometry
_LIMITS = np.array([[0, -warehouse.TOP_TURN], [warehouse.TOP_COMMAND, warehouse.TOP_TURN]])


class CartSimNode(Shell):
    """Obeys `cmd_vel`. Publishes its pose on the map: `odom` with noise, `~/truth` without.

    Its `scan` also shows a pallet and a person, who sets off when the cart does.
    """

    def __init__(self) -> None:
        super().__init__("rddh_cart_sim")
        start = [
            self.setting("start_x", 0.8, "On the map, in metres."),
            self.setting("start_y", 0.8, "On the map, in metres."),
            self.setting("start_heading", 0.0, "In radians."),
        ]
        self._state = np.array([[*start, 0.0]])
        self._acting = np.zeros((1, 2))
        self._rng = np.random.default_rng(
            abs(self.setting("seed", 0, "Of the noise and the slip."))
        )
        self._push = self._rng.uniform(-warehouse.DISTURBANCE, warehouse.DISTURBANCE)
        self._in_flight: deque[tuple[int, np.ndarray]] = deque()
        warehouse.scene(0.0).ranges(self._state[0])  # loads its kernel before the clock is read
        self._time = self._commanded = self.get_clock().now().nanoseconds
        self._odom, self._truth = (
            self.advertise(Odometry, "odom"),
            self.advertise(Odometry, "~/truth"),
        )
        self._scan, self._scanned = self.advertise(LaserScan, "scan"), 0
        self._moved_off: int | None = None
        self.every(1 / self.positive("rate", 25.0, "Of odom, in hertz."), self._publish)
        self.listen(TwistStamped, "cmd_vel", self._on_command, depth=10)

    def _on_command(self, message: TwistStamped) -> None:
        self._commanded = self.get_clock().now().nanoseconds
        command = np.clip(
            np.nan_to_num([message.twist.linear.x, message.twist.angular.z]), *_LIMITS
        )
        self._in_flight.append((self._commanded + round(warehouse.DELAY * 1e9), command[None]))

    def _move_until(self, time: int) -> None:
        seconds = max(time - self._time, 0) / 1e9
        self._time = max(time, self._time)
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
        if self._moved_off is None and self._state[0, 3]:
            self._moved_off = now
        if abs(now - self._scanned) >= _SCAN_PERIOD:
            self._scanned = now
            self._scan.publish(self._laser_scan(now))

    def _laser_scan(self, now: int) -> LaserScan:
        scene = warehouse.scene(0.0 if self._moved_off is None else (now - self._moved_off) / 1e9)
        noise = warehouse.RANGE_NOISE * self._rng.uniform(-1, 1, len(ANGLES))
        message = LaserScan(
            angle_min=float(ANGLES[0]),
            angle_max=float(ANGLES[-1]),
            angle_increment=float(ANGLES[1] - ANGLES[0]),
            range_min=RANGE_MIN,
            range_max=RANGE_MAX,
            ranges=(scene.ranges(self._state[0]) + noise).tolist(),
        )
        message.header.frame_id = "base_link"
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(now, 10**9)
        return message


NODE = CartSimNode
