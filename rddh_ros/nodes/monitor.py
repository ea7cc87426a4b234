"""`rddh_monitor`: topics in, `runtime.Monitor`, topics out."""

import gc
import threading
import time
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future
from std_msgs.msg import Bool, Float64
from std_srvs.srv import SetBool, Trigger

from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError
from rddh_ros.nodes.channels import Channel, CommandChannel, wire
from rddh_ros.nodes.diagnostics import Diagnostics
from rddh_ros.nodes.markers import Markers
from rddh_ros.nodes.monitor_parameters import declare_parameters
from rddh_ros.nodes.shell import Shell
from rddh_ros.runtime.monitor import Monitor, Verdict

_TIMER_SHARE = 0.8  # of the period, which leaves room for a late timer


class MonitorNode(Shell):
    """Decides on every state, every nominal command, and whenever a period would pass without."""

    def __init__(self) -> None:
        super().__init__("rddh_monitor")
        self._given = given = declare_parameters(self)
        certificate = Certificate.load(given.certificate)
        self._wiring = states, commands = wire(certificate, given.command_type)
        self._monitor = Monitor(certificate, given.settings, given.filtering)

        self._outputs = []
        for index, wiring in enumerate(commands):
            channel = CommandChannel(wiring, {} if index else given.fallback_fields)
            suffix = f"_{index + 1}" if index else ""
            filtered = self.advertise(channel.kind, f"cmd_filtered{suffix}")
            self._outputs.append(
                (channel, filtered, self.advertise(channel.kind, f"~/safe_control{suffix}"))
            )
        self._value, self._value_out = Float64(), self.advertise(Float64, "~/safety_value")
        self._override, self._override_out = Bool(), self.advertise(Bool, "~/override")
        self._diagnostics = Diagnostics(self)
        self._markers = Markers(self, given.marker_frame, given.marker_states, certificate)
        self._timer = self.every(_TIMER_SHARE * given.settings.period, self._cycle)

        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(SetBool, "~/set_filtering", self._set_filtering)
        # In a group of its own, so that messages are handled while it waits for the file.
        self.create_service(
            Trigger,
            "~/load_certificate",
            self._load,
            callback_group=MutuallyExclusiveCallbackGroup(),
        )
        for index, (channel, _, _) in enumerate(self._outputs):
            topic = f"cmd_nominal_{index + 1}" if index else "cmd_nominal"
            self.listen(channel.kind, topic, partial(self._cycle, channel))
        for source in map(Channel, states):
            deserialize_message(
                serialize_message(source.kind()), source.kind
            )  # loads its converter
            self.listen(source.kind, self._local(source.topic), partial(self._cycle, source))
        gc.freeze()  # or a full collection would walk all of numba in the middle of a cycle

    def _uses_stamps(self) -> bool:
        """With `auto`, follow the certificate that is in force now."""
        chosen = self._given.state_time
        if chosen == "auto":
            chosen = self._monitor.certificate.problem.sampling.time
        return chosen != "receive"

    def _local(self, topic: str) -> str:
        """Return a recorded topic inside this node's namespace."""
        return topic if topic.startswith(f"{self.get_namespace()}/") else topic.lstrip("/")

    def _cycle(self, channel: Channel | None = None, message: Any = None) -> None:
        wall, stamp = time.monotonic(), self.get_clock().now().nanoseconds
        try:
            if channel is not None:
                self._take(channel, message, stamp / 1e9, wall)
            verdict = self._monitor.cycle(stamp / 1e9, wall)
            self._command(verdict, stamp)
        except Exception as error:
            verdict = self._monitor.failed(error)
            self._command(verdict, stamp)
        latency = time.monotonic() - wall
        self._timer.reset()
        try:
            self._inform(verdict, stamp)
            self._diagnostics.update(self._monitor, verdict, wall, latency)
            self._markers.update(self._monitor.certificate, verdict, wall)
        except Exception as error:  # reporting must never take the commands down with it
            self.get_logger().error(f"cannot report: {error!r}", throttle_duration_sec=10)

    def _take(self, channel: Channel, message: Any, now: float, wall: float) -> None:
        self._monitor.tick(now, wall)
        feeds = (
            self._monitor.commands if isinstance(channel, CommandChannel) else self._monitor.states
        )
        try:
            if isinstance(channel, CommandChannel):
                feeds.put(channel.topic, channel.accept(message), now)
            else:
                stamp = message.header.stamp if self._uses_stamps() and channel.has_header else None
                feeds.put(
                    channel.topic,
                    channel.read(message),
                    now,
                    stamp and stamp.sec + stamp.nanosec / 1e9,
                )
        except Exception as error:  # whatever it is, the message before must not stay in force
            feeds.reject(channel.topic, str(error).rstrip("."))

    def _command(self, verdict: Verdict, stamp: int) -> None:
        for channel, filtered, _ in self._outputs:
            build = channel.fallback if verdict.stopped else channel.filtered
            filtered.publish(build(verdict.command, stamp))

    def _inform(self, verdict: Verdict, stamp: int) -> None:
        self._value.data, self._override.data = (
            verdict.value,
            verdict.overridden and bool(self._outputs),
        )
        self._value_out.publish(self._value)
        self._override_out.publish(self._override)
        for channel, _, safe_control in self._outputs:
            safe_control.publish(channel.bare(verdict.safe_control, stamp))

    def finish(self) -> None:
        """Send the fallback, and give it a moment to arrive."""
        verdict, stamp = self._monitor.blind("shutting down"), self.get_clock().now().nanoseconds
        self._command(verdict, stamp)
        self._inform(verdict, stamp)
        for _, filtered, _ in self._outputs:
            filtered.wait_for_all_acked(Duration(seconds=0.5))

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        for parameter in parameters:
            kind = {"filtering": bool, "certificate": str}.get(parameter.name)
            if kind and not isinstance(parameter.value, kind):
                return SetParametersResult(
                    successful=False, reason=f"{parameter.name} takes a {kind.__name__}"
                )
        for parameter in parameters:
            if parameter.name == "filtering":
                self._monitor.filtering = parameter.value
                self._monitor.clear_mismatch()
        return SetParametersResult(successful=True)

    def _set_filtering(self, request: Any, response: Any) -> Any:
        why_not = self._monitor.certificate.why_no_filter if request.data else None
        if not why_not:
            self.set_parameters([Parameter("filtering", value=request.data)])
        response.success = not why_not
        response.message = (
            f"cannot filter: {why_not}"
            if why_not
            else f"filtering is {'on' if request.data else 'off'}"
        )
        return response

    async def _load(self, _request: Any, response: Any) -> Any:
        path, loaded = self.get_parameter("certificate").value, Future(executor=self.executor)

        def prepare() -> None:
            try:
                loaded.set_result(Monitor(Certificate.load(path), self._given.settings))
            except Exception as error:
                loaded.set_exception(error)

        threading.Thread(target=prepare, daemon=True).start()
        try:
            self._adopt(await loaded, path)
            response.success, response.message = True, f"loaded {path}"
            self.get_logger().info(response.message)
        except Exception as error:
            response.success, response.message = (
                False,
                f"{error} The old certificate stays in force.",
            )
            self.get_logger().error(response.message)
        return response

    def _adopt(self, new: Monitor, path: str) -> None:
        old, why_not = self._monitor, new.certificate.why_no_filter
        if wire(new.certificate, self._given.command_type) != self._wiring:
            raise InputError(
                f"{path}: its topics, types or fields differ. Restart the monitor to use it."
            )
        if why_not and old.filtering and not old.certificate.why_no_filter:
            raise InputError(f"{path}: it cannot filter: {why_not}. Turn filtering off first.")
        new.take_over(old)
        self._monitor = new


NODE = MonitorNode
