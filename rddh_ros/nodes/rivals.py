"""Other nodes that publish on the monitor's output.

The drive obeys whichever command came last. So while another node commands it, nothing is proved,
and any motion that the monitor sent could undo that node's stop. That includes a fallback that is
not zero.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy

from rddh_ros.nodes.channels import CommandChannel
from rddh_ros.nodes.graph import node_name
from rddh_ros.nodes.shell import Shell
from rddh_ros.problem.fields import MissingValueError

_EVERY = 0.1  # seconds between two looks at the graph
_MATCHING = 0.3  # seconds from finding one publisher of a process to hearing its others
_NAMING = 10.0  # the most seconds to wait for a publisher's name
_UNNAMED = "_NODE_NAME_UNKNOWN_"
_DEPTH = 100


class _Command(NamedTuple):
    """What tells two commands apart. The inputs have 32 bits, as in the narrowest message."""

    stamp: float | None
    inputs: bytes
    is_stop: bool
    has_more: bool  # its inputs are a stop, but another field is not zero


class Rivals:
    """Watches one output, in the graph and on the topic itself.

    A node that only advertises the topic, as Nav2's docking server does between dockings, is no
    rival until it sends something.

    Args:
        node: the monitor.
        channel, publisher: those of the output.
        nominal_topic: where the commands for this output come from.
        discovered: when the nodes that were running should have been found, on the steady clock.
        timeout: for how many seconds another node's command is taken to act.
        on_heard: called when another node has sent a command.

    Attributes:
        bypass: names a node that passes the same commands to the drive, or is empty. Its silence
            may be a stop: the collision monitor ceases to send one after `stop_pub_timeout`.
    """

    def __init__(
        self,
        node: Shell,
        channel: CommandChannel,
        publisher: Any,
        nominal_topic: str,
        discovered: float,
        timeout: float,
        on_heard: Callable[[], None],
    ) -> None:
        self._node, self._channel, self._topic = node, channel, publisher.topic_name
        self._publisher = publisher
        self._nominal_topic = node.resolve_topic_name(nominal_topic)
        self._discovered, self._timeout, self._on_heard = discovered, timeout, on_heard
        self._found_nominal = math.inf
        self._sent: deque[_Command] = deque(maxlen=2 * _DEPTH)  # and not yet heard back
        self._heard, self._stop_stands, self._discovering = -math.inf, False, True
        self._left_stopped = False  # by another node, and no command has passed since
        self._has_sent = False  # since it last repeated a stop, or two monitors would never end
        self._stop_to_repeat: Any = None
        self._names: set[str] = set()
        self.bypass = ""
        profile = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(channel.kind, self._topic, self._on_command, profile)
        node.every(_EVERY, self._survey)

    def note_sent(self, message: Any, passed: bool) -> None:
        """Remember one of the monitor's own commands, since a message does not name its sender."""
        self._sent.append(self._command_in(message))
        self._left_stopped = self._left_stopped and not passed
        self._has_sent, self._stop_to_repeat = True, None

    def may_drive(self, wall: float) -> bool:
        """Whether another node's command may be in force at a steady-clock time."""
        unnamed = self._discovering and any(name.endswith(_UNNAMED) for name in self._names)
        recent = wall - self._heard <= self._timeout
        return bool(self.bypass) or self._left_stopped or recent or unnamed

    def repeat_stop(self) -> None:
        """Send another node's stop once more, if a command of the monitor's may have crossed it."""
        if (stop := self._stop_to_repeat) is not None:
            self._publisher.publish(stop)
            self.note_sent(stop, passed=False)
            self._has_sent = False

    def objection(self, wall: float, asks_for_motion: Callable[[], bool]) -> str:
        """Say why no command may pass at a steady-clock time, or return an empty string.

        Args:
            wall: that time.
            asks_for_motion: whether a nominal command is in force, and is no stop. Another
                node's stop stands for as long as that holds.
        """
        self._stop_stands = self._stop_stands and asks_for_motion()
        if self.bypass:
            return self.bypass
        if self._stop_stands or wall - self._heard <= self._timeout:
            who = " or ".join(sorted(self._names)) or "another node"
            if self._stop_stands:
                return (
                    f"{who} has sent a stop on {self._topic}, which stands until the nominal "
                    f"command stops too; to filter its commands, have it publish before the monitor"
                )
            return (
                f"{who} is also sending commands on {self._topic}; end that, or have it publish "
                "before the monitor"
            )
        if self._discovering:
            return f"the monitor is starting, and looks for other publishers on {self._topic}"
        return ""

    def _command_in(self, message: Any) -> _Command:
        try:
            with np.errstate(over="ignore"):
                inputs = np.array(self._channel.read(message), np.float32)
            has_more = not inputs.any() and self._channel.asks_beyond_inputs(message)
        except MissingValueError:  # it commands none of the inputs
            inputs, has_more = np.zeros(0, np.float32), False
        return _Command(self._channel.stamp(message), inputs.tobytes(), not inputs.any(), has_more)

    def _on_command(self, message: Any) -> None:
        command = self._command_in(message)
        if command in self._sent:
            while self._sent.popleft() != command:  # any before it were lost
                pass
            return
        self._heard, self._stop_stands = time.monotonic(), command.is_stop
        self._left_stopped = command.is_stop
        crossed = self._has_sent and self._channel.is_zero(message)
        self._stop_to_repeat = message if crossed else None
        if not self._names:
            self._survey()
        self._on_heard()

    def _survey(self) -> None:
        """Look at the graph. A killed monitor lingers there, so its own name is exempt."""
        node = self._node
        self._names, self.bypass = set(), ""
        if node.count_publishers(self._topic) > 1:
            self._names = set(map(node_name, node.get_publishers_info_by_topic(self._topic)))
            self._names.discard(node.get_fully_qualified_name())
        else:
            self._stop_stands = self._left_stopped = False  # its sender has gone
        named = {name for name in self._names if not name.endswith(_UNNAMED)}
        if named:
            readers = map(node_name, node.get_subscriptions_info_by_topic(self._nominal_topic))
            beside = named.intersection(readers) | {n for n in named if "collision_monitor" in n}
            self.bypass = self._describe_bypass(min(beside)) if beside else ""
        if self._discovering:
            self._discovering = not self._has_settled(all_named=named == self._names)

    def _has_settled(self, all_named: bool) -> bool:
        """Whether the graph can be believed. DDS may deliver commands before it shows their peers.

        It takes the time for discovery, a moment since the nominal commands' own publisher was
        found, and a name for every publisher on the output.
        """
        wall = time.monotonic()
        if self._node.count_publishers(self._nominal_topic):
            self._found_nominal = min(self._found_nominal, wall)
        settles = max(self._discovered, self._found_nominal + _MATCHING)
        return wall >= settles + (0 if all_named else _NAMING)

    def _describe_bypass(self, name: str) -> str:
        return (
            f"{name} passes commands to {self._topic} beside the monitor, whose motion would undo "
            "its stops; give it another output topic and make that the monitor's nominal_topic, "
            "as config/nav2_chain.yaml does for Nav2's collision monitor"
        )
