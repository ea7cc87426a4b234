"""What all nodes share: checked parameters, quality of service, and a clean start and end."""

import gc
import math
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.signals import SignalHandlerOptions

from rddh_ros.errors import InputError

_OVERRIDES = QoSOverridingOptions(
    [
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
    ]
)


class StoppedEarlyError(Exception):
    """A node was told to stop before it was ready."""


class Shell(Node):
    """A node that `spin` can run."""

    done = False
    stop = threading.Event()  # `spin` replaces it by the one that signals set

    def finish(self) -> None:
        """Act once more before shutting down."""

    def setting(self, name: str, default: Any, description: str, writable: bool = False) -> Any:
        """Declare a parameter of its default's type. An integer will do for a float."""
        descriptor = ParameterDescriptor(
            description=description, dynamic_typing=True, read_only=not writable
        )
        value = self.declare_parameter(name, default, descriptor).value
        if isinstance(default, float) and type(value) is int:
            value = float(value)
        if type(value) is not type(default) or (
            isinstance(value, float) and not math.isfinite(value)
        ):
            kind = {
                bool: "true or false",
                int: "a whole number",
                float: "a finite number",
                str: "text",
            }
            raise InputError(f"parameter {name}: found {value!r}. Give {kind[type(default)]}.")
        return value

    def positive(self, name: str, default: float, description: str, or_zero: bool = False) -> float:
        value = self.setting(name, default, description)
        if not (0 if or_zero else 1e-6) <= value <= 1e6:
            wanted = "of 0 or more" if or_zero else "above 0"
            raise InputError(
                f"parameter {name}: found {value:g}. Give a number {wanted}, up to 1e6."
            )
        return value

    def choice(
        self, name: str, options: Sequence[str], description: str, writable: bool = False
    ) -> str:
        """Declare a parameter whose default is the first option."""
        value = self.setting(
            name, options[0], f"{description} One of {', '.join(options)}.", writable
        )
        if value not in options:
            raise InputError(
                f"parameter {name}: found {value!r}. Give one of {', '.join(options)}."
            )
        return value

    def path(self, name: str, description: str, writable: bool = False) -> str:
        """Declare a parameter that must be given."""
        value = self.setting(name, "", description, writable)
        if not value:
            raise InputError(f"parameter {name} is not set. Give it, as in {name}:=PATH.")
        return os.path.expanduser(value)  # noqa: PTH111

    def items(self, name: str, kind: type, description: str) -> list[Any]:
        """Declare a list that is empty by default. It may also be given as text, such as [a, b].

        ROS cannot read back all that `ros2 param dump` writes: neither an empty list, nor the
        word y, which it takes for true. So those lists are kept as text.
        """
        descriptor = ParameterDescriptor(description=description, dynamic_typing=True)
        value = self.declare_parameter(name, None, descriptor).value
        given = _as_list(value)
        if any(type(item) not in ((int, float) if kind is float else (kind,)) for item in given):
            wanted = "numbers" if kind is float else "text, with each item in quotes"
            raise InputError(f"parameter {name}: found {value!r}. Give a list of {wanted}.")
        given = [kind(item) for item in given]
        as_text = any(item in ("y", "Y", "n", "N") for item in given)
        self.undeclare_parameter(name)
        descriptor.read_only = True
        stored = f"[{', '.join(given)}]" if as_text else given or ""
        self.declare_parameter(name, stored, descriptor, ignore_override=True)
        return given

    def local(self, topic: str) -> str:
        """Return a recorded topic inside this node's namespace."""
        return topic if topic.startswith(f"{self.get_namespace()}/") else topic.lstrip("/")

    def listen(
        self, kind: type, topic: str, callback: Callable[[Any], None], depth: int = 1
    ) -> Any:
        """Subscribe best effort, which any publisher matches. Only the newest message matters."""
        profile = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        return self.create_subscription(
            kind, topic, callback, profile, qos_overriding_options=_OVERRIDES
        )

    def advertise(self, kind: type, topic: str) -> Any:
        """Return a reliable publisher."""
        return self.create_publisher(kind, topic, 10, qos_overriding_options=_OVERRIDES)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """Return a timer on real time, which runs on when simulated time does not."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def _as_list(value: Any) -> list[Any]:
    if value in (None, "", "null"):
        return []
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        return [item.strip() for item in value[1:-1].split(",") if item.strip()]
    return [value] if isinstance(value, str | int | float) else list(value)


def spin(make_node: Callable[[], Shell], stop: threading.Event) -> None:
    """Run a node until it is done, or `stop` is set."""
    Shell.stop = stop
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(
            f"ROS cannot start. Check the arguments and parameter files; in a list, put quotes "
            f"round names such as y. {error}"
        ) from None
    try:
        try:
            node = make_node()
        except InvalidTopicNameException as error:
            raise InputError(f"{error}\nCorrect the topic in the problem file.") from None
        except StoppedEarlyError:
            node = None
        if node is None:
            # Freeing the unfinished node takes it out of the DDS graph. That cannot be done in the
            # `except` block, where the traceback still refers to it.
            gc.collect()
            rclpy.shutdown()
            os._exit(0)  # a plain exit would wait for the compiler, or crash under it
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not stop.is_set() and not node.done:
                executor.spin_once(timeout_sec=0.25)  # signals are handled only between waits
        finally:
            node.finish()
            executor.shutdown()
            node.destroy_node()
    finally:
        rclpy.shutdown()
