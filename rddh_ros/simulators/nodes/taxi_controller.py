"""`rddh_taxi_controller`: the paper's controller, with faults that can be switched on."""

import numpy as np
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from rddh_ros.nodes.shell import Shell
from rddh_ros.problem.fields import FieldPath, MissingValueError
from rddh_ros.simulators import taxi
from rddh_ros.simulators.nodes.taxi_sim import COMMAND_TYPES

FAULTS = ("none", "drift", "stuck")
_MOST_DRIFT = 40.0  # metres
_HEADING = FieldPath("pose.pose.orientation.yaw")


class TaxiControllerNode(Shell):
    """Answers each `odom` on `cmd_nominal`."""

    def __init__(self) -> None:
        super().__init__("rddh_taxi_controller")
        self._speed = self.setting("speed", taxi.SPEED, "In m/s.")
        self._fault = self.choice(
            "fault",
            FAULTS,
            "drift: the perceived offset runs away. stuck: so is the rudder.",
            writable=True,
        )
        self._drift_rate = self.setting("drift_rate", 2.5, "Of the perceived offset, in m/s.")
        self._stuck_turn = self.setting("stuck_turn", 0.1, "The heading rate when stuck, in rad/s.")
        self._kind = COMMAND_TYPES[
            self.choice("command_type", list(COMMAND_TYPES), "Of cmd_nominal.")
        ]
        self._fault_began: float | None = None
        self._publisher = self.advertise(self._kind, "cmd_nominal")
        self.add_on_set_parameters_callback(self._on_parameters)
        self.listen(Odometry, "odom", self._on_odometry)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        for parameter in parameters:
            if parameter.name == "fault":
                if parameter.value not in FAULTS:
                    return SetParametersResult(
                        successful=False, reason=f"fault is one of {', '.join(FAULTS)}"
                    )
                self._fault, self._fault_began = parameter.value, None
        return SetParametersResult(successful=True)

    def _on_odometry(self, odometry: Odometry) -> None:
        now = self.get_clock().now()
        if self._fault_began is None or not odometry.twist.twist.linear.x:
            self._fault_began = now.nanoseconds / 1e9  # perception drifts only while rolling
        try:
            estimate = np.array([odometry.pose.pose.position.y, _HEADING.read(odometry)])
        except MissingValueError:
            return
        if self._fault == "drift":
            drift = self._drift_rate * (now.nanoseconds / 1e9 - self._fault_began)
            estimate[0] -= np.clip(drift, -_MOST_DRIFT, _MOST_DRIFT)
        turn = np.clip(taxi.controller(estimate), -taxi.MAX_TURN, taxi.MAX_TURN)
        command = self._kind()
        twist = getattr(command, "twist", command)
        twist.linear.x = self._speed
        twist.angular.z = self._stuck_turn if self._fault == "stuck" else float(turn)
        if twist is not command:
            command.header.stamp, command.header.frame_id = now.to_msg(), "base_link"
        self._publisher.publish(command)


NODE = TaxiControllerNode
