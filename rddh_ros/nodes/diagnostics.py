"""The monitor's log and `/diagnostics`."""

import math

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from rddh_ros.nodes.shell import Shell
from rddh_ros.runtime.health import Figures, Level, Status, status_of
from rddh_ros.runtime.monitor import Monitor, Verdict

_EVERY = 0.5  # seconds
_QUIET = 2.0  # seconds without an override before the next is logged


class Diagnostics:
    """Logs each change of status, and publishes on each change and twice a second."""

    def __init__(self, node: Shell) -> None:
        self._node, self._figures = node, Figures()
        self._publisher = node.advertise(DiagnosticArray, "/diagnostics")
        self._status: Status | None = None
        self._published = self._overridden = -math.inf

    def update(self, monitor: Monitor, verdict: Verdict, wall: float, latency: float) -> None:
        self._figures.add(wall, verdict, latency)
        status = status_of(monitor, verdict)
        news = status.differs_from(self._status)
        self._status = status
        if news:
            self._log(status)
        if verdict.overridden and not verdict.stopped:
            if wall - self._overridden > _QUIET:
                self._node.get_logger().info(f"overriding: {verdict.reason}")
                news = True
            self._overridden = wall
        if news or wall - self._published >= _EVERY:
            self._published = wall
            self._publish(monitor, verdict, status)

    def _log(self, status: Status) -> None:
        logger = self._node.get_logger()  # rclpy wants each severity on a line of its own
        if status.level == Level.ERROR:
            logger.error(status.message)
        elif status.level == Level.WARN:
            logger.warning(status.message)
        else:
            logger.info(status.message)

    def _publish(self, monitor: Monitor, verdict: Verdict, status: Status) -> None:
        problem = monitor.certificate.problem
        values = self._figures.describe(verdict) | {
            "certificate": problem.source,
            "bounds": "estimated, not confirmed" if problem.bounds.estimated else "declared",
        }
        entry = DiagnosticStatus(
            level=bytes([status.level]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: safety",
            message=status.message,
            hardware_id="none",
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
