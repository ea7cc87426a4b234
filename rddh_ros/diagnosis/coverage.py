"""Where the recordings never went."""

from collections.abc import Sequence

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.problem import Input, Problem, State
from rddh_ros.support.arrays import Array

_NOTICEABLE = 0.15  # of a range


def never_covered(problem: Problem, steps: Steps, extent: Sequence[Sequence[float]]) -> list[str]:
    """Return phrases such as "x above 1.2", for the states and inputs that no recording reached.

    Args:
        problem: each of its inputs is judged over its whole range.
        steps: the data.
        extent: (n, 2) the part of each state that is judged.
    """
    signals: list[State | Input] = [*problem.states, *problem.inputs]
    ranges, phrases = [*extent, *problem.input_ranges], []
    for k, (signal, (low, high)) in enumerate(zip(signals, ranges, strict=True)):
        least, values = _NOTICEABLE * np.ptp(signal.range), steps.mean[:, k]
        if isinstance(signal, State) and signal.unbounded:
            continue
        if isinstance(signal, State) and signal.periodic:
            parts = _widest_arc(signal, values, least)
        else:
            parts = [f"below {values.min():.3g}"] if values.min() - low > least else []
            parts += [f"above {values.max():.3g}"] if high - values.max() > least else []
        phrases += [f"{signal.name} {' or '.join(parts)}"] if parts else []
    return phrases


def _widest_arc(state: State, values: Array, least: float) -> list[str]:
    angles = np.sort((values - state.range[0]) % state.width) + state.range[0]
    gaps = np.diff(angles, append=angles[0] + state.width)
    start, end = angles.take(gaps.argmax() + np.arange(2), mode="wrap")
    return [f"from {start:.3g} round to {end:.3g}"] if gaps.max() > least else []
