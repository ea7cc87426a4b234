"""The commands that were never tried, between two that were. Data say nothing of those."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rddh_ros.support.arrays import Array

_BINS = 40
_LEAST_SECONDS = 0.1  # in a bin, for its commands to count as tried
_LEAST_BINS = 8  # of a gap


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
        above = f"{name} {'-' if self.low > 0 else '+'} {abs(self.low):g}" if self.low else name
        return f"clip(min({above}, {self.high:g} - {name}), 0, {(self.high - self.low) / 2:g})"


def gaps_in(signal: int, commands: Array, seconds: Array, zero_is_known: bool) -> list[Untried]:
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
