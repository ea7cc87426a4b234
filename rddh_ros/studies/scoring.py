"""Certified sets against exact ones, at random points that are no grid nodes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rddh_ros.support.arrays import Array

POINTS = 40_000


@dataclass(frozen=True)
class Score:
    """The share of the exact set that is certified, and the points certified outside it."""

    share: float
    wrong: int


class Truth:
    """Random points in a box round the origin, and which of them are in the exact set."""

    def __init__(
        self, half_widths: Array, is_safe: Callable[[Array], Array], seed: int = 1234
    ) -> None:
        shape = (POINTS, len(half_widths))
        self.points = np.random.default_rng(seed).uniform(-half_widths, half_widths, shape)
        self.safe = is_safe(self.points)

    def score(self, value: Callable[[Array], Array]) -> Score:
        """Return the share of the safe points that a value certifies, and how many unsafe ones."""
        certified = value(self.points) >= 0
        return Score(float(certified[self.safe].mean()), int(certified[~self.safe].sum()))
