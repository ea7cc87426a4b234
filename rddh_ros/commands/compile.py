"""`rddh compile`."""

import argparse
import math
import time
from typing import Any

import numpy as np

from rddh_ros.pipeline import certify
from rddh_ros.runtime.monitor import Monitor, Settings


def add_arguments(_: argparse.ArgumentParser) -> None:
    """It has none. `NUMBA_CACHE_DIR` says where the result is kept."""


def run(_: argparse.Namespace) -> int:
    """The kernels are the same for every problem, so a small one compiles them for all."""
    began = time.monotonic()
    times = np.arange(81) / 20
    speeds = np.where(np.arange(81) // 10 % 2, -1.0, 1.0)
    runs = [(times, np.cumsum(speeds) / 20 - speeds / 20, speeds)]
    print("1/2 Compiling the bounds, the solver and the proof", flush=True)
    certify(_cart("paper"), runs)
    certificate = certify(_cart("tight"), runs)
    print("2/2 Compiling the filter and the monitor", flush=True)
    Monitor(certificate, Settings())
    # A cart that may be pushed cannot simply stop, so it needs the search for the filter's set.
    pushed = _cart("tight")
    pushed["bounds"] |= {"disturbance": [0.05], "lipschitz_disturbance": [[1]]}
    certify(pushed, runs, cache=False)  # a set from the cache would spare it that search
    poses = np.column_stack([runs[0][1], np.zeros((81, 2))])
    Monitor(certify(_scanning_cart(), [(times, poses, speeds)]), Settings())
    for look_up in (certificate.safe_control, certificate.gradient, certificate.value):
        look_up([0.0])
    print(f"Ready after {time.monotonic() - began:.0f} s.")
    return 0


def _cart(method: str) -> dict[str, Any]:
    """Return the problem of a cart between two walls, which moves at the commanded speed."""
    return {
        "states": [{"name": "x", "range": [-2, 2], "points": 41, "noise": 0.001}],
        "inputs": [{"name": "speed", "range": [-1, 1]}],
        "bounds": {"lipschitz_state": 0.1, "lipschitz_input": 1, "max_rate": 1},
        "sampling": {"method": method},
        "safety": {"constraint": {"x": [-1, 1]}},
    }


def _scanning_cart() -> dict[str, Any]:
    """Return the problem of that cart on an open floor, with a scanner."""
    heading = {"name": "heading", "range": [-math.pi, math.pi], "periodic": True, "points": 5}
    rates = {"x": "speed * cos(heading)", "y": "speed * sin(heading)", "heading": 0}
    return {
        "states": [state | {"noise": 0.001} for state in ({"name": "x"}, {"name": "y"}, heading)],
        "inputs": [{"name": "speed", "range": [-1, 1]}],
        "known": {name: {"rate": rate, "within": "abs(speed) / 9"} for name, rate in rates.items()},
        "safety": {"obstacles": [{"scan": {"states": list(rates)}, "radius": 0.3}]},
    }
