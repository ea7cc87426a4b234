"""Replays as a bag of the monitor's topics, for PlotJuggler or Foxglove."""

from collections.abc import Sequence
from typing import Any

from rddh_ros.certificate import Certificate
from rddh_ros.recordings.bags.writer import new_message, write_bag
from rddh_ros.replay import Replay
from rddh_ros.runtime.feeds import by_topic
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike

_WRITTEN = ("geometry_msgs/msg/Twist", "ackermann_msgs/msg/AckermannDrive")  # also when stamped
_ARRAY = "std_msgs/msg/Float64MultiArray"
_PAUSE = 10**9


def write_replay_bag(path: PathLike, certificate: Certificate, replays: Sequence[Replay]) -> None:
    """Write what the monitor would have published, as a bag.

    Messages keep the recordings' own clock, but each run is moved past the one before it.
    """
    last = -_PAUSE
    with write_bag(path) as bag:
        for replay in replays:
            offset = round(replay.recording.start * 1e9)
            for row, seconds in enumerate(replay.time.tolist()):
                if offset + round(seconds * 1e9) <= max(last, -1):
                    offset = last + _PAUSE - round(seconds * 1e9)
                last = offset + round(seconds * 1e9)
                messages = {
                    "/rddh_monitor/safety_value": new_message(
                        "std_msgs/msg/Float64", data=replay.value[row]
                    ),
                    "/rddh_monitor/override": new_message(
                        "std_msgs/msg/Bool", data=bool(replay.intervenes[row])
                    ),
                    "/state": new_message(_ARRAY, data=replay.states[row].copy()),
                }
                if certificate.problem.inputs:
                    messages["/cmd_nominal"] = _command(certificate, replay.nominal[row], last)
                    messages["/cmd_filtered"] = _command(certificate, replay.command[row], last)
                    messages["/rddh_monitor/safe_control"] = _command(
                        certificate, replay.safe_control[row], last
                    )
                for topic, message in messages.items():
                    bag.write(topic, last, message)


def _command(certificate: Certificate, values: Array, stamp: int) -> Any:
    """Return the inputs in their recorded Twist or Ackermann command, or else as an array."""
    inputs = certificate.problem.inputs
    topic, *others = by_topic(inputs)
    kind = certificate.summary.types.get(topic)
    if others or kind is None or kind.removesuffix("Stamped") not in _WRITTEN:
        return new_message(_ARRAY, data=values.copy())
    return new_message(kind, {u.field or "": v for u, v in zip(inputs, values, strict=True)}, stamp)
