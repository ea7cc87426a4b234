"""How the cost grows with the number of independent parts, on an arm of like joints."""

import json
import sys
import tracemalloc
from typing import Any

import numpy as np

from benchmarks.measure import fastest, in_new_process, note, report
from rddh_ros import SafetyFilter, certify
from rddh_ros.support.arrays import Array

PERIOD, SAMPLES = 0.05, 4000


def arm(joints: int) -> tuple[dict[str, Any], list[tuple[Array, Array, Array]]]:
    """Return the problem, and a recording. Each joint obeys an acceleration."""
    names = [(f"q{j}", f"v{j}", f"a{j}") for j in range(joints)]
    grid = {"points": 101, "noise": 0.005}
    problem = {
        "states": [{"name": q, "range": [-2.2, 2.2]} | grid for q, _, _ in names]
        + [{"name": v, "range": [-4, 4]} | grid for _, v, _ in names],
        "inputs": [{"name": a, "range": [-3, 3]} for _, _, a in names],
        "known": {q: {"rate": v, "within": 0.01} for q, v, _ in names}
        | {v: {"rate": a, "within": 0.05} for _, v, a in names},
        "safety": {"constraint": {q: [-2, 2] for q, _, _ in names}},
    }
    rng, states, inputs = np.random.default_rng(0), [np.zeros((2, joints))], []
    for _ in range(SAMPLES):
        angle, rate = states[-1]
        inputs.append(np.clip(rng.uniform(-3, 3, joints) - angle - rate, -3, 3))
        change = PERIOD * inputs[-1]
        states.append(np.array([angle + PERIOD * (rate + change / 2), rate + change]))
    run = PERIOD * np.arange(SAMPLES), np.reshape(states[:-1], (SAMPLES, -1)), np.array(inputs)
    return problem, [run]


def measure(joints: int) -> dict[str, float]:
    """Return the seconds of `certify` and of a step, and the peak MB that `certify` allocates."""
    problem, runs = arm(joints)
    certify(*arm(1), cache=False)  # load the kernels
    (seconds,) = fastest(lambda: certify(problem, runs, cache=False), rounds=2)
    tracemalloc.start()
    step = SafetyFilter(certify(problem, runs, cache=False)).step
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    (each,) = fastest(lambda: step(np.zeros(2 * joints), np.zeros(joints)), rounds=1000)
    return {"certify": seconds, "memory": peak, "step": each}


def main() -> None:
    one, seven = (in_new_process("benchmarks.parts", joints) for joints in (1, 7))
    note("one joint: {certify:.3g} s, {memory:.3g} MB, and {step:.3g} s a step".format(**one))
    for what in one:
        report(
            f"seven joints over one, {what}", seven[what] / one[what], f"{seven[what]:.3g}", most=7
        )


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
