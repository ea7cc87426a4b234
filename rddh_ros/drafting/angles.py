"""Which states are angles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rddh_ros.drafting.fit import Windows, fit_rates
from rddh_ros.drafting.regressors import Signals, general_groups
from rddh_ros.problem.fields import ANGLES
from rddh_ros.support.arrays import Array

GOES_ROUND = 0.3  # of a turn: an angle that spans this much is drafted as periodic
_CLEARLY_BETTER = 0.7  # in the logarithm of the squared errors


def declared_turns(states: Sequence[dict[str, Any]], angles: Sequence[str]) -> Array:
    """Return (n,) a full turn for each state that its field, its unit or the user marks as one."""
    turns = []
    for state in states:
        unit, field = state.get("unit", "").lower(), state.get("field") or ""
        in_degrees = unit in ("deg", "degree", "degrees", "°")
        named = field.rpartition(".")[2] in ANGLES or state["name"] in angles
        if in_degrees:
            turns.append(360.0)
        else:
            turns.append(math.tau if named or unit == "rad" else 0.0)
    return np.array(turns)


def fitted_turns(
    signals: Signals, windows: list[Windows], periodic: Array, unitless: Array
) -> Array:
    """Return the turns, with each `unitless` state whose sine and cosine explain clearly more."""

    def misfit(turns: Array) -> float:
        tried, wraps = replace(signals, turns=turns), periodic | (turns != signals.turns)
        rates = fit_rates(general_groups(tried, wraps), windows, tried)
        return sum(math.log(rate.unexplained) for rate in rates)

    turns, spans = signals.turns, np.ptp(signals.values[:, : len(periodic)], axis=0)
    for c in np.flatnonzero(unitless & (turns == 0) & (spans > GOES_ROUND * math.tau)):
        tried = np.where(np.arange(len(turns)) == c, math.tau, turns)
        turns = tried if misfit(tried) < misfit(turns) - _CLEARLY_BETTER else turns
    return turns
