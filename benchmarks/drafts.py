"""`rddh init` on four states, against certifying its draft, and on ten times the data."""

import numpy as np

from benchmarks.measure import report, timed
from rddh_ros import certify
from rddh_ros.drafting.request import draft_with_findings
from rddh_ros.support.arrays import Array

STATES, INPUTS = ["x", "y", "vx", "vy"], ["ax", "ay"]
WALLS = {"x": [-2, 2], "y": [-2, 2]}


def flight(rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return a minute of a multirotor at a steady height, at 20 Hz, with drag and gusts."""
    place, speed, states, inputs = np.zeros(2), np.zeros(2), [], []
    for wild, gust in np.repeat(rng.uniform(-1, 1, (100, 2, 2)), 12, axis=0):
        push = np.where(
            abs(place + 0.6 * speed) < 1.8, 3 * wild, np.clip(-2 * (place + speed), -3, 3)
        )
        states.append(np.append(place, speed) + rng.uniform(-0.005, 0.005, 4))
        inputs.append(push)
        change = (push - 0.1 * speed + 0.1 * gust) / 20
        place, speed = place + (speed + change / 2) / 20, speed + change
    return np.arange(1200) / 20, np.array(states), np.array(inputs)


def main() -> None:
    rng = np.random.default_rng(0)
    runs = [flight(rng) for _ in range(100)]
    (short, draft), (long, _) = (
        timed(lambda some=some: draft_with_findings(some, STATES, INPUTS, constraint=WALLS))
        for some in (runs[:10], runs)
    )
    certifying = timed(lambda: certify(draft.document, runs[:10]))[0]
    detail = f"{short:.3g} s, {certifying:.3g} s"
    report("init on ten minutes over certifying its draft", short / certifying, detail, most=1)
    report("init on ten times the data", long / short, f"{long:.3g} s", most=12)
