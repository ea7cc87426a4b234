"""How soon a filter and the monitor first answer, and how long compiling takes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import rclpy
from geometry_msgs.msg import TwistStamped

from benchmarks.latency import taxi_certificate
from benchmarks.measure import note, report, timed
from rddh_ros.simulators.nodes.demo_run import isolate, running

_VALUE, _STEP = "certificate.value([0, 0])", "rddh_ros.SafetyFilter(certificate).step([0, 0], [0])"


def main() -> None:
    isolate()
    with tempfile.TemporaryDirectory() as folder:
        taxi_certificate().save(path := Path(folder, "taxi.rddh"))
        with patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
            # Now and then DDS takes three seconds to discover a node, so take the best of three.
            cold, stopping = min(_start(path) for _ in range(3))
            command = [sys.executable, "-m", "rddh_ros.cli", "compile"]
            compiling = timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]
            warm = min(_start(path)[0] for _ in range(3))
            value, step = (min(_first(call, path) for _ in range(3)) for call in (_VALUE, _STEP))
    detail = f"{step:.3g} s, {value:.3g} s"
    report("a new process's first filtered step over its first value", step / value, detail, most=2)
    report(
        "first fallback, nothing compiled over all",
        cold / warm,
        f"{cold:.3g} s, {warm:.3g} s",
        most=2,
    )
    note(f"Ctrl-C while it compiles: {stopping:.2g} s; `rddh compile`: {compiling:.0f} s")


def _first(call: str, certificate: Path) -> float:
    """Return the seconds that a new process takes to load a certificate and make one call."""
    script = f"import sys, rddh_ros; certificate = rddh_ros.Certificate.load(sys.argv[1]); {call}"
    return timed(lambda: subprocess.run([sys.executable, "-c", script, certificate], check=True))[0]


def _start(certificate: Path) -> tuple[float, float]:
    """Return the seconds until the monitor's first command, and from Ctrl-C to its exit."""
    rclpy.init(args=[])
    node, heard = rclpy.create_node("listener"), []
    node.create_subscription(TwistStamped, "cmd_filtered", heard.append, 1)
    began = time.perf_counter()
    with running("monitor", {"certificate": certificate}) as monitor:
        while not heard and monitor.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.01)
        first = time.perf_counter() - began
        time.sleep(1)
        interrupted = time.perf_counter()  # leaving this block sends Ctrl-C, and waits
    stopping = time.perf_counter() - interrupted
    rclpy.shutdown()
    return first, stopping
