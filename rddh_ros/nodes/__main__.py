"""The nodes' entry points. `python -m rddh_ros.nodes NAME --ros-args ...` runs one too."""

import signal
import sys
import threading
from functools import partial
from importlib import import_module

from rddh_ros.errors import exit_code_of

_SIMULATED = ("cart_sim", "cessna_sim", "taxi_controller", "taxi_sim")
_CRASHED = 3  # unlike a refused configuration, worth starting again

NO_ROS = (
    "rclpy is missing. Source your ROS 2 installation, or install rddh_ros with the extra `ros`."
)


def run(name: str) -> int:
    """Run a node until it is done or told to stop, and return the exit code."""
    # Set before the slow imports, so that Ctrl-C is clean at any moment. rclpy's own handler
    # would shut the context down before the monitor could send its last command.
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    try:
        shell = import_module("rddh_ros.nodes.shell")
    except ImportError:
        print(f"rddh_{name}: {NO_ROS}", file=sys.stderr)
        return 2

    def work() -> int:
        package = "simulators.nodes" if name in _SIMULATED else "nodes"
        shell.spin(import_module(f"rddh_ros.{package}.{name}").NODE, stop)
        return 0

    return exit_code_of(f"rddh_{name}", work, on_crash=_CRASHED)


cart_sim = partial(run, "cart_sim")
certifier = partial(run, "certifier")
cessna_sim = partial(run, "cessna_sim")
monitor = partial(run, "monitor")
player = partial(run, "player")
taxi_controller = partial(run, "taxi_controller")
taxi_sim = partial(run, "taxi_sim")

if __name__ == "__main__":
    sys.exit(run(sys.argv.pop(1)))
