"""The commands that were never tried. Data say nothing of those, so their bounds are wide."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rddh_ros.drafting.model import Model
from rddh_ros.drafting.regressors import Factor, without_waves
from rddh_ros.support.arrays import Array

_BINS = 40
_LEAST_SECONDS = 0.1  # in a bin, for its commands to count as tried
_LEAST_BINS = 8  # of a gap
_LEVER = 0.2  # metres from the middle to a wheel, where the data do not show it


class Untried(NamedTuple):
    """An input, by its place among all signals, was not tried between `low` and `high`."""

    signal: int
    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def depth_text(self, name: str) -> str:
        """Return an expression for how far a command is from the nearest that was tried."""
        above = _less(name, self.low)
        return f"clip(min({above}, {self.high:g} - {name}), 0, {(self.high - self.low) / 2:g})"


def gaps_of(model: Model) -> list[Untried]:
    """Return the gaps of all inputs. A vehicle is taken to stand still under zeros."""
    steps, n = model.observed.steps, len(model.rates)
    return [
        gap
        for k, commands in enumerate(steps.inputs.T, n)
        if k not in model.observed.levels
        for gap in _gaps_in(k, commands, steps.duration, zero_is_known=model.is_vehicle)
    ]


def depths_of(model: Model, ranges: list[list[float]]) -> list[tuple[int, str]]:
    """Return inputs, each with an expression for how far it is into a gap or beyond its range."""
    names = model.observed.names
    depths = [(gap.signal, gap.depth_text(names[gap.signal])) for gap in gaps_of(model)]
    for k, (low, high) in enumerate(ranges, len(model.rates)):
        depths.append((k, f"max({_less(names[k], high)}, {low:g} - {names[k]}, 0)"))
    return depths


def untried_terms(model: Model, state: int, ranges: list[list[float]]) -> list[tuple[float, str]]:
    """Return the terms of `within` for commands in gaps, and beyond the inputs' recorded ranges.

    From the nearest command that was tried, the response may be flat or twice as steep as the fit.
    A vehicle may also obey its commands in full, up to a limit.
    """
    terms, depths = model.rates[state].terms, depths_of(model, ranges)
    slopes: dict[str, float] = {}
    for (weight, term), (signal, text) in itertools.product(terms, depths):
        if (command := Factor("input", signal)) in term:
            others = tuple(factor for factor in without_waves(term) if factor != command)
            text += f" * {model.sizes.size_text_of(others)}" if others else ""
            slopes[text] = slopes.get(text, 0) + abs(weight)
    obeys = model.is_vehicle and len(terms) == 1
    found = [(max(slope, obeys * (1 - slope)), text) for text, slope in slopes.items()]
    return found + for_faster_wheels(model, state)


def for_faster_wheels(model: Model, state: int) -> list[tuple[float, str]]:
    """Speed and turn together may ask more of a wheel than either did alone, and than it can do."""
    observed = model.observed
    if not model.is_vehicle or observed.names[3:] != ["speed", "turn"]:
        return []
    if observed.responses[0].wheels:
        return []
    gains = [min(abs(rate.terms[0][0]), 1) if rate.terms else 0 for rate in model.rates[1:]]
    fastest = np.percentile(np.abs(model.signals.values[:, 3:] * gains) @ [1, _LEVER], 99.5)
    speed, turn = "abs(speed)", f"{_LEVER} * abs(turn)"
    text = f"clip({speed} + {turn} - {fastest:.3g}, 0, min({speed}, {turn}))"
    return [(1 / _LEVER if state == 2 else 1.0, text)]


def _less(name: str, number: float) -> str:
    return f"{name} {'-' if number > 0 else '+'} {abs(number):g}" if number else name


def _gaps_in(signal: int, commands: Array, seconds: Array, zero_is_known: bool) -> list[Untried]:
    """Return the gaps in (N,) commands, each held for some seconds."""
    if zero_is_known:
        commands, seconds = np.append(commands, 0.0), np.append(seconds, _LEAST_SECONDS)
    span = np.ptp(commands)
    bins = np.minimum((commands - commands.min()) / (span or 1) * _BINS, _BINS - 1).astype(int)
    tried = np.flatnonzero(np.bincount(bins, seconds) >= _LEAST_SECONDS)
    digits = 2 - math.floor(math.log10(span or 1))
    ends = (
        (commands[bins == below].max(), commands[bins == above].min())
        for below, above in itertools.pairwise(tried)
        if above - below > _LEAST_BINS
    )
    return [Untried(signal, *(round(float(end), digits) + 0.0 for end in pair)) for pair in ends]
