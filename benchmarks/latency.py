"""From a state to the filtered command over DDS, against a bare echo; and the filter alone."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from benchmarks import scans
from benchmarks.measure import report, timed
from rddh_ros import Certificate, SafetyFilter, certify
from rddh_ros.problem import load_problem
from rddh_ros.simulators import taxi
from rddh_ros.simulators.nodes.demo_run import isolate, running
from rddh_ros.studies import example_problem
from rddh_ros.studies.adversary import Plant
from rddh_ros.studies.plants import PLANTS

RATE = 200
PINGS = 4000


class Pinger:
    """Publishes in one namespace, and waits for the command that answers."""

    def __init__(self, node: Node, executor: SingleThreadedExecutor, space: str) -> None:
        self._node, self._executor, self._answered = node, executor, 0.0
        self.states = node.create_publisher(Odometry, f"{space}/odom", 1)
        self.commands = node.create_publisher(TwistStamped, f"{space}/cmd_nominal", 1)
        node.create_subscription(TwistStamped, f"{space}/cmd_filtered", self._on_answer, 10)
        self._odometry, self.nominal = Odometry(), TwistStamped()
        self.nominal.twist.linear.x = 5.0

    def _on_answer(self, message: TwistStamped) -> None:
        self._answered = time.perf_counter() if message.twist.linear.x else self._answered

    def idle(self, until: float) -> None:
        while (left := until - time.perf_counter()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def command(self) -> None:
        self.commands.publish(self.nominal)

    def ping(self, offset: float) -> float:
        """Return the seconds until the answer to a state, or NaN if none comes."""
        self._odometry.pose.pose.position.y = offset
        self._odometry.header.stamp = self._node.get_clock().now().to_msg()
        sent = time.perf_counter()
        self.states.publish(self._odometry)
        while self._answered < sent and time.perf_counter() < sent + 1:
            self._executor.spin_once(timeout_sec=1)
        return self._answered - sent if self._answered > sent else np.nan


def taxi_certificate(runs: int = 40) -> Certificate:
    problem = load_problem(example_problem("taxi_steering")).document
    problem["states"][0]["type"], problem["inputs"][0]["type"] = (
        "nav_msgs/Odometry",
        "geometry_msgs/TwistStamped",
    )
    return certify(problem, taxi.steered_runs(np.random.default_rng(0), runs))


def offset_at(index: int) -> float:
    """Drift slowly between the middle of the runway, and its edge, where the filter overrides."""
    return 9.9 * float(np.sin(index / RATE / 100 + 1.3))


@contextmanager
def monitor_and_echo() -> Iterator[tuple[Pinger, Pinger, int]]:
    """Yield a pinger for each, and the monitor's process id."""
    isolate()
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "taxi.rddh")
        taxi_certificate().save(path)
        monitor = stack.enter_context(
            running("monitor", {"certificate": path}, "-r", "__ns:=/monitor")
        )
        stack.callback(
            stack.enter_context(subprocess.Popen([sys.executable, "-m", "benchmarks.echo"])).kill
        )
        rclpy.init(args=[])
        stack.callback(rclpy.shutdown)
        node, executor = rclpy.create_node("pinger"), SingleThreadedExecutor()
        executor.add_node(node)
        pingers = [Pinger(node, executor, space) for space in ("/monitor", "/echo")]
        while (
            not all(pinger.states.get_subscription_count() for pinger in pingers)
            and monitor.poll() is None
        ):
            executor.spin_once(timeout_sec=0.1)
        # Let this process answer itself, or the first message would pay for its cold start too.
        mirror = Pinger(node, executor, "/mirror")
        answer = node.create_publisher(TwistStamped, "/mirror/cmd_filtered", 1)
        node.create_subscription(
            Odometry, "/mirror/odom", lambda _: answer.publish(mirror.nominal), 1
        )
        mirror.idle(time.perf_counter() + 2)
        for _ in range(50):
            mirror.ping(0.0)
        yield *pingers, monitor.pid


def main() -> None:
    times = np.empty((PINGS, 2))
    with monitor_and_echo() as (monitor, echo, _):
        for index in range(PINGS):
            if index % 20 == 0:
                monitor.command()
                monitor.idle(time.perf_counter() + 0.5 / RATE)
            for column, pinger in enumerate((monitor, echo)):
                due = time.perf_counter() + 0.5 / RATE
                times[index, column] = pinger.ping(np.sin(index / RATE / 100))
                pinger.idle(due)
    (median, slow), first = np.nanpercentile(times, [50, 99], axis=0) * 1e3, times[0] * 1e3
    detail = "{:.2f} ms, {:.2f} ms; 99th percentile {:.2f} ms, {:.2f} ms".format(*median, *slow)
    report(
        "median latency well inside the set, over the echo's",
        median[0] / median[1],
        f"{detail}; {np.isnan(times).sum()} lost",
        most=1.25,
    )
    report(
        "first message over the median",
        first[0] / median[0],
        "{:.2f} ms; the echo's first {:.2f} ms".format(*first),
        most=1.5,
    )

    for runs in (40, 400):
        step = SafetyFilter(taxi_certificate(runs)).step
        each = np.array([timed(lambda step=step: step([0, 0], [0]))[0] for _ in range(20_000)])
        label = f"a step well inside over the echo, {runs} bags"
        report(label, each.mean() * 1e3 / median[1], f"mean {each.mean() * 1e3:.3f} ms", most=0.1)
    for name in ("taxi", "drone"):
        middle, slowest = np.percentile(steps_at_the_edge(PLANTS[name]), [50, 99]) * 1e3
        label = f"99th percentile of a step at the edge over the echo, {name}"
        report(label, slowest / median[1], f"{slowest:.2f} ms; median {middle:.2f} ms", most=1)
    scans.compare_with(median[1] / 1e3)


def steps_at_the_edge(plant: Plant) -> list[float]:
    """Return the seconds of each step in which a hostile controller was overridden."""
    rng, certificate, seconds = np.random.default_rng(0), plant.certificate(), []
    problem, safety_filter = certificate.problem, SafetyFilter(certificate)
    for _ in range(20):
        safety_filter.reset()
        state = np.zeros((1, len(problem.states)))
        nominal = problem.input_ranges[:, 1] * rng.choice([-1, 1], len(problem.inputs))
        for _ in range(400):
            estimate = state[0] + problem.noise * rng.uniform(-1, 1, state.size)
            taken, decision = timed(partial(safety_filter.step, estimate, nominal))
            seconds += [taken] * decision.overridden
            push = plant.disturbance * rng.uniform(-1, 1, state.shape)
            state = plant.advance(state, decision.command[None], push, safety_filter.period)
    return seconds
