"""Real nodes in processes of their own, and a probe that talks to them over DDS."""

import gc
import itertools
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from pathlib import Path

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, Float64

PATIENCE = 90  # seconds; a first start may compile the kernels
_GRACE = 10  # seconds that a process has to obey Ctrl-C
_names = (f"/robot{index}" for index in itertools.count())


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, **options):
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self._popen = subprocess.Popen(
            [str(part) for part in command],
            stdout=self._log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            **options,
        )
        self.poll = self._popen.poll

    @property
    def output(self):
        self._log.seek(0)
        return self._log.read()

    def wait(self):
        return self._popen.wait(PATIENCE)

    def interrupt(self):
        """Press Ctrl-C, and return the exit code."""
        if self.poll() is None:
            os.killpg(self._popen.pid, signal.SIGINT)
        return self.wait()

    def survivors(self):
        """Return the ids and command lines of the processes that still run in its group."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if os.getpgid(int(folder.name)) == self._popen.pid:
                    found[int(folder.name)] = (folder / "cmdline").read_text()
        return {pid: line for pid, line in found.items() if line}

    def close(self):
        """End the group with Ctrl-C, and kill only what does not obey.

        A killed node may hold a lock in Fast DDS's shared memory. Its peers then stall for a
        second, and one that closes its own node in that time can crash.
        """
        for number in (signal.SIGINT, signal.SIGKILL):
            deadline = time.monotonic() + _GRACE
            if self.survivors():
                with suppress(ProcessLookupError):
                    os.killpg(self._popen.pid, number)
            while self.survivors() and time.monotonic() < deadline:
                time.sleep(0.05)
        self.wait()
        self._log.close()


class Probe:
    """Lives in a namespace of its own, and starts nodes there."""

    def __init__(self):
        # A full collection would walk all of numba, for so long that the probe's messages go stale.
        gc.collect()
        gc.freeze()
        self.stack, self.namespace = ExitStack(), next(_names)
        self.heard, self.feeds, self.processes = defaultdict(list), {}, []
        self._context, self._publishers = rclpy.Context(), {}
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self._context)
        self.executor = SingleThreadedExecutor(context=self._context)
        self.executor.add_node(self.node)
        self.node.create_timer(0.02, self._feed)
        self.stack.callback(self._context.try_shutdown)
        self.stack.callback(self.node.destroy_node)
        self.stack.callback(self.executor.shutdown)

    def add_node(self, name):
        """Return another node in the same namespace, which is spun along with the probe."""
        node = rclpy.create_node(name, namespace=self.namespace, context=self._context)
        self.executor.add_node(node)
        self.stack.callback(node.destroy_node)
        return node

    def run(self, command, **options):
        self.processes.append(Process(command, **options))
        self.stack.callback(self.processes[-1].close)
        return self.processes[-1]

    def start(self, name, *arguments, **parameters):
        values = {key: str(v) if isinstance(v, os.PathLike) else v for key, v in parameters.items()}
        pairs = [
            ("-p", f"{k}:={yaml.safe_dump([v], default_flow_style=True, width=9999)[1:-2]}")
            for k, v in values.items()
        ]
        command = [
            sys.executable,
            "-m",
            "rddh_ros.nodes",
            name,
            "--ros-args",
            "-r",
            f"__ns:={self.namespace}",
        ]
        return self.run([*command, *arguments, *itertools.chain(*pairs)])

    def listen(self, kind, topic):
        self.node.create_subscription(kind, topic, self.heard[topic].append, 1000)

    def listen_to_monitor(self, command_type=TwistStamped):
        self.listen(Float64, "rddh_monitor/safety_value")
        self.listen(Bool, "rddh_monitor/override")
        self.listen(Bool, "rddh_monitor/proved")
        self.listen(DiagnosticArray, "/diagnostics")
        for topic in ("cmd_filtered", "rddh_monitor/safe_control"):
            self.listen(command_type, topic)

    def _feed(self):
        """Publish what each of `feeds`, a function by topic, returns."""
        for topic, make in self.feeds.items():
            message = make()
            if topic not in self._publishers:
                self._publishers[topic] = self.node.create_publisher(type(message), topic, 10)
            self._publishers[topic].publish(message)

    def until(self, condition, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while not condition():
            assert time.monotonic() < deadline, "\n".join(p.output[-3000:] for p in self.processes)
            self.executor.spin_once(timeout_sec=0.02)

    def idle(self, seconds):
        deadline = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > deadline)

    def expect(self, topic, condition=lambda _: True, in_a_row=1):
        """Wait until some new messages in a row meet a condition, and return the last."""
        heard = self.heard[topic]
        heard.clear()
        self.until(lambda: len(heard) >= in_a_row and all(map(condition, heard[-in_a_row:])))
        return heard[-1]

    def next_message(self, topic):
        """Return a message that is sent from now on. On a slow machine, older ones are queued."""
        heard, count = self.heard[topic], None
        while count != len(heard):
            count = len(heard)
            for _ in range(2 * len(self.heard) + 2):  # a turn for each subscription and timer
                self.executor.spin_once(timeout_sec=0)
        return self.expect(topic)

    def status(self, *phrases):
        """Wait for this namespace's monitor to say all of some phrases at once."""

        def says_them(message):
            status = message.status[0]
            is_mine = status.name.startswith(f"{self.namespace[1:]}/rddh_monitor")
            return is_mine and all(phrase in status.message for phrase in phrases)

        return self.expect("/diagnostics", says_them).status[0]

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        self.idle(0.2)  # the server may not have matched the client yet
        future = client.call_async(kind.Request(**request))
        self.until(future.done)
        return future.result()

    def set(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return (
            self.call(SetParameters, f"{node}/set_parameters", parameters=parameters)
            .results[0]
            .successful
        )

    def odometry(self, p=0.0, theta=0.0, lead=0.0, stamp=None, norm=1.0):
        message = Odometry()
        now = self.node.get_clock().now().nanoseconds if stamp is None else round(stamp * 1e9)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(
            now + round(lead * 1e9), 10**9
        )
        pose = message.pose.pose
        pose.position.y = float(p)
        pose.orientation.z, pose.orientation.w = (
            norm * math.sin(theta / 2),
            norm * math.cos(theta / 2),
        )
        return message

    def simulate_time(self, hertz, start=100.0):
        """Publish `/clock`, and return a function that gives the true simulated time."""
        origin, publisher = time.monotonic() - start, self.node.create_publisher(Clock, "/clock", 1)

        def tick():
            message = Clock()
            nanoseconds = round(1e9 * (time.monotonic() - origin))
            message.clock.sec, message.clock.nanosec = divmod(nanoseconds, 10**9)
            publisher.publish(message)

        self.node.create_timer(1 / hertz, tick)
        return lambda: time.monotonic() - origin

    def drive(self, turn=0.01, speed=5.0, **state):
        """Keep publishing one state and one nominal command."""
        command = TwistStamped()
        command.twist.linear.x, command.twist.angular.z = float(speed), float(turn)
        self.feeds = {"odom": lambda: self.odometry(**state), "cmd_nominal": lambda: command}


class TfRobot:
    """Stands in the room at (x, y), and says so as AMCL, odometry and a static mount would."""

    def __init__(self, probe, command_topic="cmd_nominal"):
        from tf2_msgs.msg import TFMessage

        self.x, self.y, self.speed, self.localised, self._probe = 1.0, 1.0, 0.001, True, probe
        self.corrections = itertools.repeat(0.5)  # the localiser's, along x
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        mount = self._link("base_footprint", "base_link", 0.1, 0.0, lead=-1000)
        probe.node.create_publisher(TFMessage, "tf_static", latched).publish(
            TFMessage(transforms=[mount])
        )
        probe.feeds = {
            "tf": lambda: TFMessage(transforms=self._links()),
            command_topic: self.command,
        }

    def _links(self):
        links = [self._link("/odom", "base_footprint", self.x - 0.6, self.y)]
        fix = self._link("map", "odom", next(self.corrections), 0.0, lead=1.0)
        return links + [fix] * self.localised

    def _link(self, parent, child, x, y, lead=0.0):
        link = TransformStamped(header=self._probe.odometry(lead=lead).header, child_frame_id=child)
        link.header.frame_id = parent
        link.transform.translation.x, link.transform.translation.y = x, y
        return link

    def command(self):
        message = TwistStamped()
        message.twist.linear.x = self.speed
        return message


class CollisionMonitor:
    """Speaks the topics of Nav2's collision monitor, whose parameters it takes.

    It passes each command on. Before an obstacle it sends a stop, and
    after `stop_pub_timeout` nothing at all.
    """

    def __init__(
        self,
        probe,
        name="collision_monitor",
        cmd_vel_in_topic="cmd_vel_smoothed",
        cmd_vel_out_topic="cmd_vel",
        stop_pub_timeout=0.3,
    ):
        self.obstacle, self.silent, self._stopped = False, False, None
        self._timeout, self.node = stop_pub_timeout, probe.add_node(name)
        self._publisher = self.node.create_publisher(TwistStamped, cmd_vel_out_topic, 1)
        self._input = self.node.create_subscription(TwistStamped, cmd_vel_in_topic, self._pass, 1)

    def _pass(self, message):
        now = time.monotonic()
        self._stopped = (self._stopped or now) if self.obstacle else None
        self.silent = self.obstacle and now - self._stopped > self._timeout
        if not self.silent:
            self._publisher.publish(TwistStamped() if self.obstacle else message)

    def close(self):
        self.node.destroy_subscription(self._input)
        self.node.destroy_publisher(self._publisher)


def passes(message):
    return (message.twist.linear.x, message.twist.angular.z) == (5, 0.01)


def stops(message):
    return message.twist == TwistStamped().twist
