"""`rddh_monitor`: topics in, `runtime.Monitor`, topics out."""

import gc
import threading
import time
from dataclasses import dataclass
from functools import partial
from os.path import expanduser
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import JumpThreshold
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
from rddh_ros.nodes.graph import refuse_loops
from rddh_ros.nodes.lifecycle import ManagedShell
from rddh_ros.nodes.markers import Markers
from rddh_ros.nodes.monitor_parameters import declare_certificate, declare_parameters
from rddh_ros.nodes.rivals import Rivals
from rddh_ros.nodes.scan_channel import ScanChannel, scan_wiring
from rddh_ros.nodes.standby import while_preparing
from rddh_ros.nodes.tf_channel import TfChannel
from rddh_ros.recordings.fleet.agreement import frame_name
from rddh_ros.runtime.monitor import Monitor, Verdict, standby_verdict

_TIMER_SHARE = 0.8  # of the period, which leaves room for a late timer
_OBSERVING = "in observe mode it sends no commands; start it with mode:=filter"


@dataclass(frozen=True)
class _Output:
    """The publishers for the inputs that were recorded on one topic."""

    channel: CommandChannel
    nominal_topic: str
    filtered: Any  # None in observe mode
    safe_control: Any


class MonitorNode(ManagedShell):
    """Decides on every state, every nominal command, and whenever a period would pass without."""

    def __init__(self) -> None:
        super().__init__("rddh_monitor")
        began = time.monotonic()
        self._rivals: dict[_Output, Rivals] = {}
        self._loaded = declare_certificate(self)
        certificate = Certificate.load(self._loaded)
        self._given = given = declare_parameters(self, certificate.problem)
        self._discovered = began + given.discovery_time
        self._warn_of_maps(certificate)
        self._wiring = wire(certificate, given.command_type)
        self._outputs = self._advertise_commands(certificate)
        self._value, self._value_out = Float64(), self.advertise(Float64, "~/safety_value")
        self._override, self._override_out = Bool(), self.advertise(Bool, "~/override")
        self._proved, self._proved_out = Bool(), self.advertise(Bool, "~/proved")
        refuse_loops(self, [output.nominal_topic for output in self._outputs])

        self._monitor = while_preparing(
            self,
            lambda: Monitor(certificate, given.settings, given.filtering),
            partial(self._stand_by, certificate),
            _TIMER_SHARE * given.settings.period,
        )
        self._monitor.active, self._silent = False, True
        if self._monitor.why_not_held and self._monitor.filtering:
            raise InputError(
                f"{self._loaded}: {self._monitor.why_not_held}. With the parameter advisory "
                "it runs unproved."
            )
        if self._monitor.why_not_slowing:
            self.get_logger().warning(f"{self._monitor.why_not_slowing}, so the filter steers.")
        self.set_parameters([Parameter("filtering", value=self._monitor.filtering)])

        self._markers = Markers(self, given.marker_frame, given.marker_states, certificate)
        inputs = self._subscribe()
        refuse_loops(self)
        obeyed = self._outputs if given.settings.mode == "filter" else []
        self._rivals = {output: self._watch(output) for output in obeyed}
        self._diagnostics = Diagnostics(
            self, inputs, [output.filtered for output in obeyed], list(self._rivals.values())
        )
        self._timer = self.every(_TIMER_SHARE * given.settings.period, self._cycle)
        any_tick = JumpThreshold(min_forward=Duration(nanoseconds=1), min_backward=None)
        self._ticks = self.get_clock().create_jump_callback(any_tick, post_callback=self._on_tick)

        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(SetBool, "~/set_filtering", self._set_filtering)
        self.create_service(Trigger, "~/acknowledge", self._acknowledge)
        for name in self._monitor.scans.guard.exclusions if self._monitor.scans else ():
            self.create_service(SetBool, f"~/exclude/{name}", partial(self._exclude, name))
        # In a group of its own, so that messages are handled while it waits for the file.
        self.create_service(
            Trigger,
            "~/load_certificate",
            self._load,
            callback_group=MutuallyExclusiveCallbackGroup(),
        )
        gc.freeze()  # or a full collection would walk all of numba in the middle of a cycle
        if given.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def _warn_of_maps(self, certificate: Certificate) -> None:
        for warning in certificate.summary.doubts_of_maps(certificate.problem):
            self.get_logger().warning(warning)

    def _stand_by(self, certificate: Certificate, seconds: float) -> None:
        """Until the filter is ready, act as if no message had come."""
        settings, stamp = self._given.settings, self.get_clock().now().nanoseconds
        quiet = 0 < settings.idle_timeout <= seconds or not self._given.autostart
        verdict = standby_verdict(certificate.problem, settings, quiet)
        self._command(verdict, stamp)
        self._inform(verdict, stamp)

    def _advertise_commands(self, certificate: Certificate) -> list[_Output]:
        outputs, sends = [], not self._observes()
        assumed = certificate.summary.assumed
        for index, wiring in enumerate(self._wiring[1]):
            channel = CommandChannel(
                wiring, {} if index else self._given.fallback_fields, assumed.get(wiring.topic, {})
            )
            suffix = f"_{index + 1}" if index else ""
            filtered = self.advertise(channel.kind, f"cmd_filtered{suffix}") if sends else None
            safe_control = self.advertise(channel.kind, f"~/safe_control{suffix}")
            outputs.append(_Output(channel, f"cmd_nominal{suffix}", filtered, safe_control))
        return outputs

    def _subscribe(self) -> list[Any]:
        commands: dict[str, Any] = {}
        states: dict[str, Any] = {}
        # A command that the robot obeys directly must not be missed, or it looks like a mismatch.
        depth = 1 if self._given.settings.mode == "filter" else 10
        for channel, topic in ((each.channel, each.nominal_topic) for each in self._outputs):
            callback = partial(self._cycle, channel)
            commands[channel.topic] = self.listen(channel.kind, topic, callback, depth)
        chains = [wiring for wiring in self._wiring[0] if wiring.tf]
        if chains:
            subscription = TfChannel(chains, self._given.rename_frames).subscribe(self, self._on_tf)
            states |= {wiring.topic: subscription for wiring in chains}
        for source in (Channel(wiring) for wiring in self._wiring[0] if not wiring.tf):
            # Load its converter now, not on the first message.
            deserialize_message(serialize_message(source.kind()), source.kind)
            callback = partial(self._cycle, source)
            states[source.topic] = self.listen(source.kind, self.local(source.topic), callback)
        for feeds, found in ((self._monitor.commands, commands), (self._monitor.states, states)):
            feeds.resolved = {topic: each.topic_name for topic, each in found.items()}
        self._scans = ScanChannel(self._monitor.certificate, self._given.rename_frames)
        scans = self._scans.subscribe(self, self._on_scan)
        return list(dict.fromkeys([*states.values(), *commands.values(), *scans]))

    def _watch(self, output: _Output) -> Rivals:
        return Rivals(
            self,
            output.channel,
            output.filtered,
            output.nominal_topic,
            self._discovered,
            self._given.settings.command_timeout,
            self._cycle,
        )

    def _objection(self, now: float, wall: float) -> str:
        """Say why another publisher on an output keeps every command from passing, if one does."""
        commands = self._monitor.commands

        def asks_for_motion() -> bool:
            others = (output.channel.asks_beyond_inputs() for output in self._outputs)
            return not commands.trouble(now) and bool(commands.values.any() or any(others))

        found = [each.objection(wall, asks_for_motion) for each in self._rivals.values()]
        return next(filter(None, found), "")

    def _on_tf(self, channel: TfChannel) -> None:
        """Decide only if a chain has moved on, since tf also carries many other links."""
        if channel.feed(self._monitor.states, self._tick(), self._uses_state_stamps()):
            self._cycle()

    def _on_scan(self, index: int, message: Any) -> None:
        self._scans.feed(self._monitor, index, message, self._tick(), self._uses_state_stamps())
        self._cycle()

    def _tick(self) -> float:
        """Tell the monitor the time, and return it."""
        now = self.get_clock().now().nanoseconds / 1e9
        self._monitor.clock.simulated = self.get_clock().ros_time_is_active
        self._monitor.tick(now, time.monotonic())
        return now

    def _on_tick(self, jump: Any) -> None:
        """Tell the monitor how coarse simulated time is, and keep the period on that clock."""
        clock = self._monitor.clock
        clock.ticked(jump.delta.nanoseconds / 1e9, time.monotonic())
        seconds = _TIMER_SHARE * self._given.settings.period / max(clock.speed, 1.0)
        self._timer.timer_period_ns = max(round(seconds * 1e9), 10**6)

    def _cycle(self, channel: Channel | None = None, message: Any = None) -> None:
        clock = self.get_clock()
        wall, stamp = time.monotonic(), clock.now().nanoseconds
        try:
            self._monitor.clock.simulated = clock.ros_time_is_active
            if channel is not None:
                self._take(channel, message, stamp / 1e9, wall)
            self._monitor.objection = self._objection(stamp / 1e9, wall)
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
            self._markers.update(self._monitor, verdict, wall)
        except Exception as error:  # reporting must never take the commands down with it
            self.get_logger().error(f"cannot report: {error!r}", throttle_duration_sec=10)

    def _take(self, channel: Channel, message: Any, now: float, wall: float) -> None:
        monitor = self._monitor
        monitor.tick(now, wall)
        feeds = monitor.commands if isinstance(channel, CommandChannel) else monitor.states
        try:
            if isinstance(channel, CommandChannel):
                stamp = channel.stamp(message) if self._given.command_time == "header" else None
                feeds.put(channel.topic, channel.accept(message), now, stamp or None)
                departure = channel.departure()
                like_fallback = (
                    departure or self._given.settings.pass_fallback
                ) and channel.is_like_fallback()
                feeds.note_other_fields(channel.topic, departure, bool(like_fallback))
            else:
                self._check_frame(channel, message)
                stamp = channel.stamp(message) if self._uses_state_stamps() else None
                feeds.put(channel.topic, channel.read(message), now, stamp)
        except Exception as error:  # whatever it is, the message before must not stay in force
            feeds.reject(channel.topic, str(error).rstrip("."))

    def _uses_state_stamps(self) -> bool:
        """With `auto`, follow the certificate in force. A player's stamps are always good."""
        chosen = self._given.state_time
        if chosen == "auto" and not (
            self._given.settings.mode == "shadow" and self._monitor.clock.simulated
        ):
            chosen = self._monitor.certificate.problem.sampling.time
        return chosen != "receive"

    def _check_frame(self, channel: Channel, message: Any) -> None:
        recorded = self._monitor.certificate.summary.frames.get(channel.topic)
        if recorded:
            frame = frame_name(channel.frame(message), {})
            if frame and recorded not in (frame, frame_name(frame, self._given.rename_frames)):
                raise InputError(
                    f"its frame is {frame!r}, but {recorded!r} was recorded; if the two are one "
                    f"frame, set rename_frames to {frame}:={recorded}"
                )

    def _command(self, verdict: Verdict, stamp: int) -> None:
        self._silent = verdict.silent
        for output in [] if verdict.silent else self._outputs:
            build = output.channel.fallback if verdict.stopped else output.channel.filtered
            message = build(verdict.command, stamp)
            rivals = self._rivals.get(output)
            if verdict.stopped and self._is_shared(output) and not output.channel.is_zero(message):
                if rivals:
                    rivals.repeat_stop()
                continue
            output.filtered.publish(message)
            if rivals:
                rivals.note_sent(message, passed=not verdict.stopped)

    def _is_shared(self, output: _Output) -> bool:
        """Whether the drive may be under another node's command, which may be a stop."""
        if self._given.settings.mode != "filter":
            return False
        wall = time.monotonic()
        if wall < self._discovered:
            return True
        if output in self._rivals:
            return self._rivals[output].may_drive(wall)
        return self.count_publishers(output.filtered.topic_name) > 1  # it is still starting

    def _inform(self, verdict: Verdict, stamp: int) -> None:
        self._value.data = verdict.value
        self._override.data = verdict.overridden and bool(self._outputs)
        self._value_out.publish(self._value)
        self._override_out.publish(self._override)
        self._proved.data = verdict.proved
        self._proved_out.publish(self._proved)
        for output in self._outputs:
            output.safe_control.publish(output.channel.bare(verdict.safe_control, stamp))

    def configure(self) -> None:
        """Load the certificate, if the parameter now names another."""
        path = self._certificate_path()
        if path != self._loaded:
            self._adopt(Monitor(Certificate.load(path), self._given.settings), path)

    def set_active(self, active: bool) -> None:
        """Leave the drive with the fallback, never with the last command that passed."""
        if not active and not self._silent:
            self._command(self._monitor.blind("deactivated"), self.get_clock().now().nanoseconds)
        self._monitor.active = active

    def finish(self) -> None:
        """Send the fallback, unless others have the robot, and give it a moment to arrive."""
        verdict = self._monitor.blind("shutting down")
        stamp = self.get_clock().now().nanoseconds
        self._inform(verdict, stamp)
        if not self._silent:
            self._command(verdict, stamp)
            for output in self._outputs:
                output.filtered.wait_for_all_acked(Duration(seconds=0.5))

    def _certificate_path(self) -> str:
        return expanduser(self.get_parameter("certificate").value)  # noqa: PTH111

    def _acknowledge(self, _request: Any, response: Any) -> Any:
        self._monitor.clear_mismatch()
        response.success, response.message = True, "the mismatch, if there was one, is cleared"
        return response

    def _exclude(self, name: str, request: Any, response: Any) -> Any:
        scans = self._monitor.scans
        response.success = scans is not None and name in scans.guard.exclusions
        response.message = f"the certificate in force has no exclusion {name}"
        if scans and response.success:
            scans.guard.exclude(name, request.data)
            response.message = f"returns in {name} are {'ignored' if request.data else 'obstacles'}"
            self.get_logger().info(response.message)
        return response

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        for parameter in parameters:
            kind = {"filtering": bool, "certificate": str}.get(parameter.name)
            if kind and not isinstance(parameter.value, kind):
                return SetParametersResult(
                    successful=False, reason=f"{parameter.name} takes a {kind.__name__}"
                )
            if parameter.name == "filtering" and parameter.value and self._observes():
                return SetParametersResult(successful=False, reason=_OBSERVING)
        for parameter in parameters:
            if parameter.name == "filtering":
                self._monitor.filtering = parameter.value
                self._monitor.clear_mismatch()
        return SetParametersResult(successful=True)

    def _observes(self) -> bool:
        return self._given.settings.mode == "observe"

    def _set_filtering(self, request: Any, response: Any) -> Any:
        why_not = _OBSERVING if self._observes() else self._monitor.why_no_filter
        why_not = why_not if request.data else None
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
        path = self._certificate_path()
        loaded = Future(executor=self.executor)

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
            response.success = False
            response.message = f"{error} The old certificate stays in force."
            self.get_logger().error(response.message)
        return response

    def _adopt(self, new: Monitor, path: str) -> None:
        old, why_not = self._monitor, new.why_no_filter
        has_same_scans = scan_wiring(new.certificate) == scan_wiring(old.certificate)
        if wire(new.certificate, self._given.command_type) != self._wiring or not has_same_scans:
            raise InputError(
                f"{path}: its topics, types or fields differ. Restart the monitor to use it."
            )
        if why_not and old.filtering and not old.why_no_filter:
            raise InputError(f"{path}: it cannot filter: {why_not}. Turn filtering off first.")
        for output in self._outputs:
            output.channel.assume(new.certificate.summary.assumed.get(output.channel.topic, {}))
        self._warn_of_maps(new.certificate)
        new.take_over(old)
        self._monitor, self._loaded = new, path


NODE = MonitorNode
