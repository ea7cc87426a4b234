"""A sparse polynomial fit of the velocity. It suggests bounds, and is then thrown away."""

import itertools
from dataclasses import dataclass

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.steps import Steps

_MOST_WINDOWS = 20_000
_WORTHWHILE = 0.9  # a term stays if it cuts the squared error to this share
_MOST_TERMS = 8


@dataclass(frozen=True, eq=False)
class Windows:
    """Spans of equally many steps, over which noise matters less than over one."""

    steps: Steps
    start: Array
    end: Array

    @classmethod
    def of(cls, steps: Steps, length: int, allowed: Array) -> "Windows":
        """Return an even selection of the windows that start at an allowed row."""
        start = np.flatnonzero((steps.reach() >= length) & allowed)
        start = start[:: 1 + len(start) // _MOST_WINDOWS]
        return cls(steps, start, start + length)

    @property
    def span(self) -> Array:
        return self.steps.time[self.end] - self.steps.time[self.start]

    def velocity(self, component: int) -> Array:
        states = self.steps.states[:, component]
        return (states[self.end] - states[self.start]) / self.span

    def average(self, values: Array) -> Array:
        """Return the mean over each window of (N,) values, one per step."""
        weighted = values * self.steps.duration
        total = np.cumsum(weighted) - weighted
        return (total[self.end] - total[self.start]) / self.span


class Basis:
    """Products of up to two factors: an axis about its mean, or an angle's sine or cosine."""

    def __init__(self, points: Array, periods: Array, periodic: Array) -> None:
        """Take (N, A) points, (A,) periods of the axes that are angles, and which axes wrap."""
        self._factors: list[tuple[int, Array, Array]] = []  # axis, value, derivative
        for axis, (values, period) in enumerate(zip(points.T, periods, strict=True)):
            if period:
                turn = 2 * np.pi / period
                sine, cosine = np.sin(turn * values), np.cos(turn * values)
                self._factors += [(axis, sine, turn * cosine), (axis, cosine, -turn * sine)]
            if not periodic[axis]:
                self._factors.append((axis, values - values.mean(), np.ones(len(values))))
        indices = range(len(self._factors))
        self.terms: list[tuple[int, ...]] = [(k,) for k in indices] + list(
            itertools.combinations_with_replacement(indices, 2)
        )
        self.shape = points.shape

    def value(self, term: tuple[int, ...]) -> Array:
        return np.prod([self._factors[k][1] for k in term], axis=0)

    def add_gradient(self, term: tuple[int, ...], weight: float, gradient: Array) -> None:
        for place, k in enumerate(term):
            axis, _, derivative = self._factors[k]
            gradient[:, axis] += weight * derivative * self.value(term[:place] + term[place + 1 :])


@dataclass(frozen=True, eq=False)
class Fit:
    """The largest slope along each axis over the data, and the (N,) fitted velocity per step."""

    slopes: Array
    velocity: Array
    error: float


def fit_velocity(basis: Basis, windows: Windows, component: int) -> Fit:
    """Add terms one by one, the most useful first, so that axes with no say get a slope of 0."""
    target = windows.velocity(component)
    columns = {term: windows.average(basis.value(term)) for term in basis.terms}

    def solve(terms: list[tuple[int, ...]]) -> tuple[float, Array]:
        design = np.column_stack([np.ones(len(target)), *(columns[term] for term in terms)])
        weights = np.linalg.lstsq(design, target, rcond=None)[0]
        return float(np.mean((target - design @ weights) ** 2)), weights

    chosen: list[tuple[int, ...]] = []
    error, weights = solve(chosen)
    while len(chosen) < min(_MOST_TERMS, len(basis.terms)) and error > 1e-12 * np.var(target):
        best = min(
            (t for t in basis.terms if t not in chosen), key=lambda t: solve([*chosen, t])[0]
        )
        trial = solve([*chosen, best])
        if trial[0] >= _WORTHWHILE * error:
            break
        chosen, (error, weights) = [*chosen, best], trial
    for term in list(chosen):  # an early choice may only have stood in for later ones
        trial = solve([other for other in chosen if other != term])
        if error >= _WORTHWHILE * trial[0]:
            chosen.remove(term)
            error, weights = trial
    gradient, velocity = np.zeros(basis.shape), np.full(basis.shape[0], weights[0])
    for term, weight in zip(chosen, weights[1:], strict=True):
        basis.add_gradient(term, weight, gradient)
        velocity += weight * basis.value(term)
    return Fit(np.abs(gradient).max(axis=0), velocity, error)
