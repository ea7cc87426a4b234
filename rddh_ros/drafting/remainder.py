"""Splits what a fitted rate leaves over into an offset, slip and a push. Over every window,

    |change of state - integral of the rate| <= 2 offset + integral of (push + slip * |speed|)

That is linear in the three, so a linear program finds the cheapest split. An offset covers noise,
jumps and lag; slip grows with a command or a speed; a push moves even a parked robot.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from rddh_ros.bounds.audits.within import Window, worst_window
from rddh_ros.support.arrays import Array

_MOST_CUTS = 200


class Prices(NamedTuple):
    """For how many seconds a push and a slip must act, to do the harm of twice the offset."""

    push: float
    slip: float


Blend = tuple[Prices, ...]  # the mean of the cheapest splits at these prices, which fits as well


@dataclass(frozen=True, eq=False)
class Split:
    """An offset, and (k,) multiples of the remainder's sources. The first source is the push."""

    offset: float
    gains: Array


@dataclass(frozen=True, eq=False)
class Remainder:
    """What one state's rate leaves over, in N steps.

    Attributes:
        duration, departure: (N,) each step's seconds, and its change that is not explained.
        sources: (N, k) the sizes that it may grow with. The first is 1, for the push.
        texts: each source as an expression; the first is empty.
        usable: (N,) the steps that count.
        weights: (k,) the share of each source's recorded size that matters to a filter.
    """

    duration: Array
    departure: Array
    sources: Array
    texts: list[str]
    usable: Array
    weights: Array

    @staticmethod
    def join(parts: "list[Remainder]") -> "Remainder":
        """Return remainders with sources of the same kinds as one, to share a split."""
        names = ("duration", "departure", "sources", "usable")
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **joined)  # type: ignore[arg-type]

    def worst(self, gains: Array, offset: float = 0.0) -> Window:
        """Return the window that most exceeds what some gains and an offset allow."""
        allowance = self.sources @ gains * self.duration
        return worst_window(self.departure, allowance, offset, self.usable)

    def excursions(self, split: Split, damping: float) -> Array:
        """Return (N,) how far the state is ahead of one that obeys the gains, and follows it.

        The two draw together by `damping` per second. The result is stretched to the split's
        offset, which allows for more than has been recorded.
        """
        allowances, ahead, found = self.sources @ split.gains * self.duration, 0.0, []
        columns = self.departure, allowances, np.exp(-damping * self.duration), self.usable
        for departure, allowance, kept, usable in np.column_stack(columns).tolist():
            before, ahead = ahead, (ahead * kept + departure) * usable
            ahead -= min(max(ahead, -allowance), allowance)
            found.append((before + ahead) / 2)
        return np.array(found) * max(split.offset / (np.abs(found).max() or np.inf), 1)

    def _unit_costs(self, prices: Prices) -> Array:
        """Return (k,) what a unit of each source is worth in offset."""
        sizes = np.maximum(np.percentile(self.sources, 98, axis=0), 0.3 * self.sources.max(axis=0))
        sizes = sizes * self.weights + 1e-30
        return sizes * np.append(prices.push, np.full(len(sizes) - 1, prices.slip)) / 2

    def cost(self, split: Split, prices: Prices) -> float:
        return split.offset + float(self._unit_costs(prices) @ split.gains)

    def cheapest(
        self, prices: Prices, least: Split, pushes: bool, most_offset: float | None = None
    ) -> Split:
        """Return the cheapest split that fits, by adding the worst window until none is left."""
        units = self._unit_costs(prices)
        scale = self.worst(least.gains).excess / 2
        if scale <= least.offset:
            return least
        # The variables are the costs of the offset and of each source, in units of `scale`.
        lowest = np.append(least.offset, least.gains * units) / scale
        bounds = [(low, None if k != 1 or pushes else low) for k, low in enumerate(lowest)]
        bounds[0] = lowest[0], most_offset and most_offset / scale
        split, rows, needed = least, [], []
        for _ in range(_MOST_CUTS):
            window = self.worst(split.gains, split.offset)
            if window.excess <= 0.01 * split.offset:
                break
            span = slice(window.start, window.end)
            rows.append(np.append(2, self.duration[span] @ self.sources[span] / units))
            needed.append(abs(self.departure[span].sum()) / scale)
            costs = linprog(
                np.ones(len(lowest)), -np.array(rows), -np.array(needed), bounds=bounds
            ).x
            split = Split(scale * costs[0], scale * np.maximum(costs[1:], 0) / units)
        return Split(max(self.worst(split.gains).excess / 2, least.offset), split.gains)
