"""`rddh_taxi_sim`: the paper's aircraft, with bounded noise and disturbance."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry

from rddh_ros.nodes.shell import Shell
from rddh_ros.simulators import taxi
from rddh_ros.support.arrays import Array

COMMAND_TYPES = {"TwistStamped": TwistStamped, "Twist": Twist}
_COMMAND_TIMEOUT = 0.5  # seconds


class TaxiSimNode(Shell):
    """Publishes `odom` with noise and `~/truth` without. It stands still until `cmd_vel` comes."""

    def __init__(self) -> None:
        super().__init__("rddh_taxi_sim")
        self._pose = np.array(
            [
                self.setting("start_x", 0.0, "Along the runway, in metres."),
                self.setting("start_y", 0.0, "From the centre line, in metres."),
                self.setting("start_heading", 0.0, "In radians."),
            ]
        )
        position = self.positive("position_noise", 0.2, "The bound, in metres.", or_zero=True)
        heading = self.positive("heading_noise", 0.034, "The bound, in radians.", or_zero=True)
        self._noise = np.array([position, position, heading])
        self._wind = taxi.DISTURBANCE * self.positive(
            "disturbance", 1.0, "As a share of 0.1 m/s sideways and 0.01 rad/s.", or_zero=True
        )
        self._max_turn = self.positive("max_turn", taxi.MAX_TURN, "The rudder's limit, in rad/s.")
        self._rng = np.random.default_rng(
            abs(self.setting("seed", 0, "Of the noise and the wind."))
        )
        kind = COMMAND_TYPES[self.choice("command_type", list(COMMAND_TYPES), "Of cmd_vel.")]
        rate = self.positive("rate", 20.0, "Of odom, in hertz.")

        self._speed = self._turn = 0.0
        self._push = np.zeros(2)
        self._time = self._commanded = self._gust = self.get_clock().now().nanoseconds
        self._odom, self._truth = (
            self.advertise(Odometry, "odom"),
            self.advertise(Odometry, "~/truth"),
        )
        self.every(1 / rate, self._publish)
        self.listen(kind, "cmd_vel", self._on_command)

    def _advance(self) -> None:
        now = self.get_clock().now().nanoseconds
        dt = max(min(now, self._commanded + round(_COMMAND_TIMEOUT * 1e9)) - self._time, 0) / 1e9
        self._time = now
        if now - self._gust > 1e9:
            self._gust, self._push = now, self._rng.uniform(-self._wind, self._wind)
        rolling = min(abs(self._speed) / taxi.SPEED, 1.0)  # the brakes hold against the wind
        heading = self._pose[2]
        self._pose[1:] = taxi.fly(self._pose[1:], self._turn, self._push * rolling, dt, self._speed)
        self._pose[0] += self._speed * dt * math.cos((heading + self._pose[2]) / 2)

    def _on_command(self, message: Any) -> None:
        self._advance()
        twist = getattr(message, "twist", message)
        usable = math.isfinite(twist.linear.x) and math.isfinite(twist.angular.z)
        self._speed = twist.linear.x if usable else 0.0
        self._turn = min(max(twist.angular.z, -self._max_turn), self._max_turn) if usable else 0.0
        self._commanded = self._time

    def _publish(self) -> None:
        self._advance()
        self._odom.publish(
            self._odometry(self._pose + self._rng.uniform(-self._noise, self._noise))
        )
        self._truth.publish(self._odometry(self._pose))

    def _odometry(self, pose: Array) -> Odometry:
        message = odometry(pose, "odom", self._time)
        if self._time - self._commanded < _COMMAND_TIMEOUT * 1e9:
            message.twist.twist.linear.x, message.twist.twist.angular.z = self._speed, self._turn
        return message


def odometry(pose: Array, frame: str, stamp: int) -> Odometry:
    """Return a message for (x, y, heading), with a stamp in nanoseconds."""
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    place = message.pose.pose
    x, y, heading = pose.tolist()
    place.position.x, place.position.y = x, y
    place.orientation.z, place.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    return message


NODE = TaxiSimNode
