"""`rddh_cessna_sim`: JSBSim's Cessna 172 on a taxiway."""

import math

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from rddh_ros.nodes.shell import Shell
from rddh_ros.simulators import cessna
from rddh_ros.simulators.nodes.taxi_sim import odometry

_TICK = round(cessna.TICK * 1e9)  # nanoseconds
_COMMAND_TIMEOUT = round(0.5e9)


class CessnaSimNode(Shell):
    """Publishes `odom` with noise and `~/truth` without. It waits for a speed on `cmd_vel`."""

    def __init__(self) -> None:
        super().__init__("rddh_cessna_sim")
        rng = np.random.default_rng(abs(self.setting("seed", 0, "Of the noise and the gusts.")))
        wind = self.positive("wind", cessna.WIND, "Across the taxiway, in m/s.", or_zero=True)
        self._aircraft = cessna.Cessna(rng, wind)
        self._aircraft.start(self.setting("start_y", 0.0, "From the centre line, in metres."), 0.0)
        self._speed, self._turn, self._rolling = 0.0, 0.0, False
        self._time = self._commanded = self.get_clock().now().nanoseconds
        self._odom = self.advertise(Odometry, "odom")
        self._truth = self.advertise(Odometry, "~/truth")
        self.every(1 / self.positive("rate", 25.0, "Of odom, in hertz."), self._publish)
        self.listen(TwistStamped, "cmd_vel", self._on_command)

    def _advance(self) -> None:
        ticks = max((self.get_clock().now().nanoseconds - self._time) // _TICK, 0)
        self._time += ticks * _TICK
        if self._time - self._commanded > _COMMAND_TIMEOUT:
            self._speed = self._turn = 0.0
        if self._rolling:
            self._aircraft.roll(self._turn, min(ticks * cessna.TICK, 1.0), self._speed)

    def _on_command(self, message: TwistStamped) -> None:
        self._advance()
        speed, turn = message.twist.linear.x, message.twist.angular.z
        self._speed, self._turn = (speed, turn) if math.isfinite(speed + turn) else (0.0, 0.0)
        self._commanded, self._rolling = self._time, self._rolling or self._speed > 0

    def _publish(self) -> None:
        self._advance()
        aircraft = self._aircraft
        for publisher, state in (
            (self._odom, aircraft.estimate()),
            (self._truth, aircraft.state()),
        ):
            message = odometry(np.append(aircraft.pose()[0], state[:2]), "odom", self._time)
            message.twist.twist.linear.x = aircraft.speed() * self._rolling
            message.twist.twist.angular.z = float(state[2])
            publisher.publish(message)


NODE = CessnaSimNode
