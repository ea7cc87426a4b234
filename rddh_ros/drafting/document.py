"""A model and its splits as the mapping of a problem file."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rddh_ros.bounds.audits.jumps import round_up
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting.fit import sum_text
from rddh_ros.drafting.model import Model
from rddh_ros.drafting.remainder import Split
from rddh_ros.drafting.splitting import HEADROOM
from rddh_ros.drafting.untried import untried_terms
from rddh_ros.problem import load_problem
from rddh_ros.problem.parts import group_signals
from rddh_ros.support.arrays import Array

_POINTS = {1: 201, 2: 101, 3: 51, 4: 25}
_MOST_FINER = 4
_STEEPER = 1.25  # than a fitted curve
_ROOM = 0.1  # of the data's span, beyond it to the constraint, and again to the grid's edge


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the problem.

    Attributes:
        constraint: a range by a state's name. Without any, each gets a little more than its data.
        period: the filter's, in seconds.
    """

    constraint: Mapping[str, Sequence[float]] = field(default_factory=dict)
    period: float | None = None


def complete(
    outline: dict[str, Any], model: Model, splits: list[Split], wishes: Wishes, untried: bool = True
) -> dict[str, Any]:
    """Return a copy of a problem's outline with ranges, rates and bounds.

    If `untried`, the bounds are wide under the commands that were never tried.
    """
    document, observed = copy.deepcopy(outline), model.observed
    steps, n, known, constraint = observed.steps, len(splits), {}, {}
    ranges = input_ranges(steps, with_stop=model.is_vehicle)
    for k, (command, ends) in enumerate(zip(document["inputs"], ranges, strict=True), n):
        command["range"] = ends
        if k in observed.levels:
            command["values"] = observed.levels[k]
    for c, (state, split) in enumerate(zip(document["states"], splits, strict=True)):
        state["points"] = _POINTS.get(n, 11)
        state["noise"] = number(observed.noise[c])
        if split.offset > 1.01 * observed.noise[c]:
            state["play"] = number(split.offset - observed.noise[c])
        values, limited = steps.states[:, c], observed.at_limit[:, c].any()
        if not state.get("periodic"):
            room = _ROOM * np.ptp(values) + 2 * split.offset
            state["range"] = outward(values, 2 * room)
            allowed = outward(values, room)
            if wished := wishes.constraint.get(state["name"]):
                state["range"] = outward(np.array(wished), np.ptp(wished) / 15)
            if limited:
                state["range"][0], allowed[0], state["limit"] = 0, 0, "low"
            constraint[state["name"]] = allowed
        elif n <= 2 and (wished := wishes.constraint.get(state["name"])):
            # Only a part of the circle matters, but the grid has to go all the way round.
            finer = np.clip(np.ptp(state["range"]) / np.ptp(wished) / 2, 1, _MOST_FINER)
            state["points"] = round(finer * (state["points"] - 1)) + 1
        sources = [*zip(split.gains, model.remainders[c].texts, strict=True)][::-1]
        sources += untried_terms(model, c, ranges) if untried else []
        known[state["name"]] = {"rate": model.rates[c].text(model.signals)}
        if not model.rates[c].curves:
            within = [(number(gain), text) for gain, text in sources if gain > 1e-12]
            known[state["name"]]["within"] = sum_text(within)
    constraint = {name: list(ends) for name, ends in wishes.constraint.items()} or constraint
    return {
        "states": document["states"],
        "inputs": document["inputs"],
        "known": known,
        "bounds": _lipschitz_bounds(model, splits) | {"estimated": True},
        "sampling": document["sampling"],
        "safety": ({"constraint": constraint} if constraint else {}) | {"horizon": "converge"},
    } | ({"filter": {"period": wishes.period}} if wishes.period else {})


def with_points_by_part(document: dict[str, Any]) -> dict[str, Any]:
    """A draft of many states may yet fall into parts, if only weak terms join those."""
    states = document["states"]
    for group in group_signals(load_problem(document, "the draft")) if len(states) > 4 else ():
        own = [states[k] for k in group if k < len(states)]
        for state in own:
            state["points"] = _POINTS.get(len(own), 11)
    return document


def input_ranges(steps: Steps, with_stop: bool) -> list[list[float]]:
    """Return the recorded range of each input; if `with_stop`, widened to hold 0."""
    n = steps.states.shape[1]
    pairs = zip(steps.low.T[n:], steps.high.T[n:], strict=True)
    return [outward(np.hstack([low, high, [0] * with_stop]), 0) for low, high in pairs]


def _lipschitz_bounds(model: Model, splits: list[Split]) -> dict[str, Any]:
    """Return the rows for rates with curves. Their slip is a slope, their push a disturbance."""
    n, values = len(splits), model.signals.values
    curved = [c for c, rate in enumerate(model.rates) if rate.curves]
    slopes = np.zeros((n, values.shape[1]))
    disturbance = []
    fastest = np.zeros(n)
    for c in curved:
        rate = model.rates[c]
        for axis, curve in rate.curves:
            slopes[c, axis] = _STEEPER * np.percentile(np.abs(curve.deriv()(values[:, axis])), 98)
        for (factor,), gain in zip(model.sources[c][1:], splits[c].gains[1:], strict=False):
            slopes[c, factor.signal] += gain
        disturbance.append(number(splits[c].gains[0]))
        fastest[c] = HEADROOM * np.abs(rate.values(model.signals)).max() + disturbance[-1]

    def rows(table: Array) -> list[Any]:
        return [np.vectorize(number)(table[c]).tolist() if c in curved else None for c in range(n)]

    by_input = {"lipschitz_input": rows(slopes[:, n:])} if curved and values.shape[1] > n else {}
    bounds = {
        "lipschitz_state": rows(slopes[:, :n]),
        "lipschitz_disturbance": rows(np.eye(n)[:, curved]),
        "disturbance": disturbance,
        "max_rate": rows(fastest),
    }
    return bounds | by_input if curved else {}


def outward(values: Array, room: float) -> list[float]:
    """Return the values' range with some room, rounded outward to three digits of its width.

    An end that a 32-bit message has rounded is taken for the number that was meant.
    """
    unit = 10.0 ** (math.floor(math.log10(np.ptp(values) + 2 * room)) - 2)
    low, high = (values.min() - room) / unit, (values.max() + room) / unit
    ends = math.floor(low + 6e-8 * abs(low)), math.ceil(high - 6e-8 * abs(high))
    return [float(f"{end * unit:.12g}") for end in ends]


def number(value: float) -> float:
    """Return a bound rounded up to three digits."""
    return float(f"{float(round_up(value)):.3g}") if value else 0.0
