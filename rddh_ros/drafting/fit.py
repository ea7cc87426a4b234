"""A sparse fit of each rate, over windows in which noise matters less than over one step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Chebyshev

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting.regressors import Group, Signals, Term
from rddh_ros.support.arrays import Array

_MOST_WINDOWS = 4000
_SHORTEST, _LONGEST = 0.3, 1.0  # seconds
_WORTHWHILE = 0.7  # a term stays if it cuts the squared error to this share
_PER_FACTOR = 1.1  # and by this much more for each factor, which favours the simple
_CLOSE_ENOUGH = 3e-5  # of the rate's mean square
_NEARLY_ONE = 0.03
_MOST_TERMS = 6
_MOST_PAIRED = 60  # of more candidates, products are not tried in pairs
_FOLDS = 4


@dataclass(frozen=True, eq=False)
class Windows:
    """Spans of equally many steps."""

    steps: Steps
    start: Array
    end: Array

    @classmethod
    def of(cls, steps: Steps, states: Sequence[int], noise: Array, usable: Array) -> "Windows":
        """Return an even selection of the windows that have only `usable` steps."""
        reach = replace(steps, duration=steps.duration * usable).reach()
        step, values, length = np.median(steps.duration[steps.duration > 0]), steps.states, 1
        while (
            length * step < _LONGEST / 1.5 and np.sum(reach >= 2 * length) > np.sum(reach > 0) / 4
        ):
            rows = np.flatnonzero(reach >= length)
            travel = np.percentile(np.abs(values[rows + length] - values[rows]), 99, axis=0)
            if length * step > _SHORTEST / 1.5 and (20 * noise <= travel)[list(states)].all():
                break
            length *= 2
        start = np.flatnonzero(reach >= length)
        start = start[:: 1 + len(start) // _MOST_WINDOWS]
        return cls(steps, start, start + length)

    def rates(self, state: int) -> Array:
        values, time = self.steps.states[:, state], self.steps.time
        return (values[self.end] - values[self.start]) / (time[self.end] - time[self.start])

    def means(self, values: Array) -> Array:
        """Return the mean over each window of (N, k) values, a row per step."""
        return self.steps.mean_over(values, self.start, self.end)


@dataclass(frozen=True)
class FittedRate:
    """One state's rate, as a sum of terms. It leaves the share `unexplained` of the mean square.

    Each of any `curves` is a state's index and a function of it. They are not part of its text.
    """

    terms: tuple[tuple[float, Term], ...]
    unexplained: float
    curves: tuple[tuple[int, Chebyshev], ...] = ()

    def values(self, signals: Signals) -> Array:
        parts = [weight * signals.values_of(term) for weight, term in self.terms]
        parts += [curve(signals.values[:, c]) for c, curve in self.curves]
        return sum(parts, np.zeros(len(signals.values)))

    def text(self, signals: Signals) -> str:
        return sum_text([(weight, signals.text_of(term)) for weight, term in self.terms])


def sum_text(parts: Sequence[tuple[float, str]]) -> str:
    """Return a sum of multiples, such as `speed - 0.5 * sin(q)`. An empty text stands for 1."""
    text = ""
    for weight, factors in parts:
        size = "" if abs(weight) == 1 and factors else f"{abs(weight):.3g}"
        text += f" {'-' if weight < 0 else '+'} {' * '.join(filter(None, (size, factors)))}"
    return ("-" if text.startswith(" -") else "") + text[3:] if text else "0"


class Regression:
    """The least squares of one group's rates on its candidates."""

    def __init__(self, group: Group, windows: Windows, signals: Signals) -> None:
        self.group, blocks = group, []
        for k in range(len(group.states)):
            columns = [
                each.signs[k] * signals.values_of(each.terms[k]) for each in group.candidates
            ]
            blocks.append(windows.means(np.reshape(columns, (-1, len(signals.values))).T))
        self._design = np.vstack(blocks)
        self._target = np.concatenate([windows.rates(state) for state in group.states])
        self._fold = np.tile(
            np.arange(len(windows.start)) * _FOLDS // max(len(windows.start), 1), len(blocks)
        )
        self._total = float(self._target @ self._target) + 1e-300
        self._moments = self._design.T @ self._target
        # The normal equations, for columns of unit length and with a small ridge.
        gram = self._design.T @ self._design
        self._scale = np.sqrt(np.diag(gram)) + 1e-150
        self._gram = gram / np.outer(self._scale, self._scale) + 1e-10 * np.eye(len(gram))

    def weights(self, chosen: list[int]) -> Array:
        index = np.array(chosen, dtype=int)
        gram, scale = self._gram[index[:, None], index], self._scale[index]
        return np.linalg.solve(gram, self._moments[index] / scale) / scale

    def errors(self, chosen: list[int]) -> Array:
        """Return what some candidates leave of the rate in each window."""
        return self._target - self._design[:, chosen] @ self.weights(chosen)

    def unexplained(self, chosen: list[int]) -> float:
        """Return the squared error as a share of the rate's square, with a floor."""
        return (
            max(1 - self._moments[chosen] @ self.weights(chosen) / self._total, 0) + _CLOSE_ENOUGH
        )

    def _cost(self, chosen: list[int]) -> float:
        resists = [self.group.candidates[k].resists for k in chosen]
        if any(resists) and (self.weights(chosen)[resists] > 0).any():
            return math.inf
        factors = sum(len(self.group.candidates[k].terms[0]) or 1 for k in chosen)
        return self.unexplained(chosen) * _PER_FACTOR**factors / _WORTHWHILE ** len(chosen)

    def _helps_throughout(self, before: list[int], after: list[int]) -> bool:
        """A term that helps in one stretch only stands in for something that was not recorded."""
        old, new = (np.bincount(self._fold, self.errors(k) ** 2) for k in (before, after))
        return not before or 2 * np.sum(new < 0.9 * old) > np.sum(old > 0.02 * old.max())

    def _pruned(self, chosen: list[int]) -> list[int]:
        """Drop one term after another, while that pays or they are too many."""
        while fewer := [[j for j in chosen if j != k] for k in chosen if k >= self.group.required]:
            best = min(fewer, key=self._cost)
            if self._cost(best) >= self._cost(chosen) and len(chosen) <= _MOST_TERMS:
                break
            chosen = best
        return chosen

    def select(self) -> list[int]:
        """Add, drop and swap terms for as long as that pays."""
        required = list(range(self.group.required))
        count = len(self.group.candidates)
        chosen = list(self.group.likely) or required
        sizes = [len(each.terms[0]) for each in self.group.candidates]
        paired = [k for k in range(count) if count <= _MOST_PAIRED or sizes[k] < 2]
        # Closed loops and unstable motion make signals alike, so one may stand in for several.
        linear = [k for k, each in enumerate(self.group.candidates) if each.is_linear]
        while True:
            rest = [k for k in range(count) if k not in chosen]
            fewer = [[j for j in chosen if j != k] for k in chosen if k not in required]
            more = [[*chosen, k] for k in rest if len(chosen) < _MOST_TERMS]
            swaps = [[*kept, k] for kept in fewer for k in rest]
            # Two terms may cancel, as force and friction do, so that neither helps alone.
            pairs = [[a, b] for a in paired for b in paired if a < b] if not chosen else []
            options = sorted(fewer + more + swaps, key=self._cost)
            if not options or self._cost(options[0]) >= self._cost(chosen):
                options = sorted([*pairs, self._pruned(sorted({*chosen, *linear}))], key=self._cost)
            better = (each for each in options[:5] if self._cost(each) < 0.999 * self._cost(chosen))
            found = next(
                (k for k in better if len(k) <= len(chosen) or self._helps_throughout(chosen, k)),
                None,
            )
            if found is None:
                return chosen
            chosen = found

    def rates(self, chosen: list[int]) -> dict[int, FittedRate]:
        """Return each state's rate, with three digits. A lone gain of nearly 1 is taken for 1."""
        weights = [float(f"{weight:.3g}") for weight in self.weights(chosen)]
        if len(chosen) <= max(self.group.required, 1):
            weights = [float(np.sign(w)) if abs(abs(w) - 1) <= _NEARLY_ONE else w for w in weights]
        pairs = [(w, self.group.candidates[k]) for w, k in zip(weights, chosen, strict=True) if w]
        return {
            state: FittedRate(
                tuple((weight * each.signs[k], each.terms[k]) for weight, each in pairs),
                self.unexplained(chosen),
            )
            for k, state in enumerate(self.group.states)
        }


def fit_rates(
    groups: Sequence[Group], windows: Sequence[Windows], signals: Signals
) -> list[FittedRate]:
    """Return the rate of each state."""
    rates: dict[int, FittedRate] = {}
    for group, own in zip(groups, windows, strict=True):
        regression = Regression(group, own, signals)
        rates |= regression.rates(regression.select())
    return [rates[state] for state in sorted(rates)]
