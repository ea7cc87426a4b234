"""The monitor's log and `/diagnostics`."""

import math
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from rddh_ros.nodes.graph import wiring_faults
from rddh_ros.nodes.rivals import Rivals
from rddh_ros.nodes.shell import Shell
from rddh_ros.runtime.health import Figures, Level, Status, status_of
from rddh_ros.runtime.monitor import Monitor, Verdict

_EVERY = 0.5  # seconds
_DISCOVERY = 2.0  # seconds that the nodes take to find each other
_QUIET = 2.0  # seconds without an override before the next is logged


class Diagnostics:
    """Logs each change of status, and publishes on each change and twice a second.

    Args:
        inputs: the subscriptions to states and nominal commands.
        outputs: the publishers that the robot should obey.
        rivals: what else publishes on each of them.
    """

    def __init__(
        self, node: Shell, inputs: Sequence[Any], outputs: Sequence[Any], rivals: Sequence[Rivals]
    ) -> None:
        self._node, self._figures = node, Figures()
        self._inputs, self._outputs, self._rivals = inputs, outputs, rivals
        self._wiring_faults: list[Status] = []
        self._began = math.inf
        self._publisher = node.advertise(DiagnosticArray, "/diagnostics")
        self._status: Status | None = None
        self._checked = self._overridden = -math.inf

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
        if wall - self._checked >= _EVERY:
            self._checked = wall
            self._check_wiring(monitor, verdict, wall)
        if news or self._checked == wall:
            self._publish(monitor, verdict, [status, *self._wiring_faults])

    def _check_wiring(self, monitor: Monitor, verdict: Verdict, wall: float) -> None:
        self._began = min(self._began, wall)
        if wall - self._began < _DISCOVERY:
            return
        outputs = [] if verdict.silent else self._outputs
        found = wiring_faults(self._node, self._inputs, outputs, monitor.settings.idle_timeout > 0)
        bypasses = (each.bypass for each in self._rivals if each.bypass != verdict.fault)
        found += [Status(Level.ERROR, bypass) for bypass in bypasses if bypass]  # also while idle
        if monitor.states.dispute and monitor.states.dispute not in verdict.mismatch:
            found.append(Status(Level.WARN, monitor.states.dispute))
        for fault in found:
            if fault not in self._wiring_faults:
                self._log(fault)
        self._wiring_faults = found

    def _log(self, status: Status) -> None:
        logger = self._node.get_logger()  # rclpy wants each severity on a line of its own
        if status.level == Level.ERROR:
            logger.error(status.message)
        elif status.level == Level.WARN:
            logger.warning(status.message)
        else:
            logger.info(status.message)

    def _publish(self, monitor: Monitor, verdict: Verdict, findings: list[Status]) -> None:
        problem = monitor.certificate.problem
        values = self._figures.describe(verdict) | {
            "certificate": problem.source,
            "bounds": "estimated, not confirmed" if problem.bounds.estimated else "declared",
            "safe_set": "proved" if monitor.certificate.proved else "unproved",
            "max_age": f"{monitor.timing.max_age:g}",
            "inputs": ", ".join(each.topic_name for each in self._inputs),
            "outputs": ", ".join(each.topic_name for each in self._outputs),
        }
        values |= monitor.scans.guard.describe(monitor.clock.likely) if monitor.scans else {}
        entry = DiagnosticStatus(
            level=bytes([max(each.level for each in findings)]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: safety",
            message="; ".join(each.message for each in findings),
            hardware_id="none",
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
