"""A model and its splits as the mapping of a problem file."""

import copy
import math
from typing import Any

import numpy as np

from rddh_ros.bounds.jumps import round_up
from rddh_ros.drafting.fit import sum_text
from rddh_ros.drafting.model import Model
from rddh_ros.drafting.remainder import Split
from rddh_ros.support.arrays import Array

_POINTS = {1: 201, 2: 101, 3: 51, 4: 25}
_ROOM = 0.1  # of the data's span, beyond it to the constraint, and again to the grid's edge


def complete(
    outline: dict[str, Any], model: Model, splits: list[Split], stops: bool
) -> dict[str, Any]:
    """Return a copy of a problem's outline with ranges, rates and bounds.

    With `stops`, every input's range holds 0, whether that was recorded or not.
    """
    document, observed = copy.deepcopy(outline), model.observed
    steps, n, known, constraint = observed.steps, len(splits), {}, {}
    for c, (state, split) in enumerate(zip(document["states"], splits, strict=True)):
        state["points"], state["noise"] = _POINTS.get(n, 11), _number(observed.noise[c])
        if split.offset > 1.01 * observed.noise[c]:
            state["play"] = _number(split.offset - observed.noise[c])
        values, limited = steps.states[:, c], observed.at_limit[:, c].any()
        if not state.get("periodic"):
            room = _ROOM * np.ptp(values) + 2 * split.offset
            state["range"], allowed = outward(values, 2 * room), outward(values, room)
            if limited:
                state["range"][0], allowed[0], state["limit"] = 0, 0, "low"
            constraint[state["name"]] = allowed
        sources = [*zip(split.gains, model.remainders[c].texts, strict=True)][::-1] + model.untried(
            c
        )
        within = [(_number(gain), text) for gain, text in sources if gain > 1e-12]
        known[state["name"]] = {
            "rate": model.rates[c].text(model.signals),
            "within": sum_text(within),
        }
    for k, command in enumerate(document["inputs"], n):
        command["range"] = outward(np.hstack([steps.low[:, k], steps.high[:, k], [0] * stops]), 0)
    return {
        "states": document["states"],
        "inputs": document["inputs"],
        "known": known,
        "bounds": {"estimated": True},
        "sampling": document["sampling"],
        "safety": ({"constraint": constraint} if constraint else {}) | {"horizon": "converge"},
    }


def outward(values: Array, room: float) -> list[float]:
    """Return the values' range with some room, rounded outward to three digits of its width.

    An end that a 32-bit message has rounded is taken for the number that was meant.
    """
    unit = 10.0 ** (math.floor(math.log10(np.ptp(values) + 2 * room)) - 2)
    low, high = (values.min() - room) / unit, (values.max() + room) / unit
    ends = math.floor(low + 6e-8 * abs(low)), math.ceil(high - 6e-8 * abs(high))
    return [float(f"{end * unit:.12g}") for end in ends]


def _number(value: float) -> float:
    return float(f"{float(round_up(value)):.3g}")
