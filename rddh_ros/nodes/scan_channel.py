"""Scans and their mounts, live."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message

from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError
from rddh_ros.nodes.messages import message_class
from rddh_ros.nodes.shell import Shell
from rddh_ros.nodes.tf_channel import subscribe_to_tf
from rddh_ros.problem.fields import MissingValueError
from rddh_ros.problem.scans import Mount, Scan
from rddh_ros.recordings.bags.messages import header_stamp
from rddh_ros.recordings.scans.messages import LASER_SCAN, beams_of
from rddh_ros.recordings.scans.mounts import DEFAULT_FRAME, DisputedMountError, Mounts
from rddh_ros.runtime.monitor import Monitor


def scan_wiring(certificate: Certificate) -> list[tuple[str, str]]:
    """Return the topic and the message type of each scan."""
    found = []
    for scan in certificate.problem.safety.scans:
        if not scan.topic:
            raise InputError(
                f"{certificate.problem.source}: to run live, each scan needs a `topic`. Add it to "
                "the problem file, and certify again."
            )
        recorded = certificate.summary.scanners.get(scan.topic)
        found.append((scan.topic, scan.type or (recorded.type if recorded else LASER_SCAN)))
    return found


class ScanChannel:
    """Feeds the monitor with each scan, from where its scanner is mounted.

    That is as the problem says; or else as tf does; or until tf does, as it was recorded.
    """

    def __init__(self, certificate: Certificate, renames: Mapping[str, str]) -> None:
        self._certificate, self._mounts = certificate, Mounts(renames)

    def subscribe(self, node: Shell, on_scan: Callable[[int, Any], None]) -> list[Any]:
        """Return the subscriptions to the scans. `on_scan` gets each one's index and message."""
        scans, recorded = self._certificate.problem.safety.scans, self._certificate.summary.scanners
        if any(not (scan.mount or scan.topic in recorded) for scan in scans):
            subscribe_to_tf(node, self._mounts.add)
        elif not all(scan.mount for scan in scans):
            with suppress(InputError):  # tf2_msgs is not installed
                subscribe_to_tf(node, self._mounts.add)
        subscriptions = []
        for index, (topic, name) in enumerate(scan_wiring(self._certificate)):
            kind = message_class(name)
            deserialize_message(serialize_message(kind()), kind)  # loads its converter now
            subscriptions.append(node.listen(kind, node.local(topic), partial(on_scan, index)))
        return subscriptions

    def feed(self, monitor: Monitor, index: int, message: Any, now: float, stamped: bool) -> None:
        """Pass a message on, or why it is unusable. It never raises."""
        assert monitor.scans is not None
        scan = monitor.certificate.problem.safety.scans[index]
        try:
            mount = scan.mount or self._mount(monitor.certificate, scan, message.header.frame_id)
            stamp = header_stamp(message) / 1e9 if stamped else None
            monitor.scans.put(index, beams_of(message, mount, scan.heights), now, stamp)
        except Exception as error:  # whatever it is, the scan before must not stay in force
            monitor.scans.reject(index, str(error).rstrip("."))

    def _mount(self, certificate: Certificate, scan: Scan, frame: str) -> Mount:
        recorded = certificate.summary.scanners.get(scan.topic)
        chain = certificate.problem.states[scan.states[0]].tf
        usual = recorded.robot_frame if recorded else chain[1] if chain else DEFAULT_FRAME
        try:
            return self._mounts.of(scan.frame or usual, frame)
        except DisputedMountError:
            raise
        except MissingValueError as error:
            if recorded and recorded.frame == frame.lstrip("/"):
                return recorded.mount
            raise InputError(f"it is not known where its scanner is: {error}") from None
