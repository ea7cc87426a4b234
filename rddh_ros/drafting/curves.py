"""Where no few terms fit a rate, a smooth curve in each state shows how steep the rest is.

The draft keeps only those slopes, as Lipschitz bounds. The data then bound the rate node by node.
"""

from itertools import combinations, product

import numpy as np
from numpy.polynomial import Chebyshev

from rddh_ros.drafting.fit import FittedRate, Windows
from rddh_ros.drafting.regressors import Factor, Signals, Term
from rddh_ros.support.arrays import Array

_DEGREES = (6, 12)
_ROUGH = 0.005  # of a rate's mean square: a fit that leaves more may have missed some structure
_CLEARLY_BETTER = 0.2  # of the squared error
_MOST_STATES = 2  # the tables grow exponentially with these


def with_curves(rate: FittedRate, state: int, windows: Windows, signals: Signals) -> FittedRate:
    """Return a rate that is linear in the inputs and curved in few states, if it is far better."""
    n, best = len(signals.turns), rate
    if rate.unexplained < _ROUGH or len(windows.start) < 100:
        return rate
    terms: list[Term] = [(Factor("input", k),) for k in range(n, len(signals.texts))]
    usable = np.flatnonzero((signals.turns == 0) & (np.ptp(signals.values[:, :n], axis=0) > 0))
    for count, degree in product(range(1, _MOST_STATES + 1), _DEGREES):
        sets = combinations(usable.tolist(), count)
        fits = (_fit(terms, axes, degree, windows.rates(state), windows, signals) for axes in sets)
        found = min(fits, key=lambda fit: fit.unexplained, default=best)
        best = found if found.unexplained < _CLEARLY_BETTER * best.unexplained else best
    return best


def _fit(
    terms: list[Term],
    axes: tuple[int, ...],
    degree: int,
    target: Array,
    windows: Windows,
    signals: Signals,
) -> FittedRate:
    spans = {c: (signals.values[:, c].min(), signals.values[:, c].max()) for c in axes}
    columns = [signals.values_of(term) for term in terms]
    for c, span in spans.items():
        columns += [Chebyshev.basis(k, span)(signals.values[:, c]) for k in range(degree + 1)]
    design = windows.means(np.column_stack(columns))
    weights = np.linalg.lstsq(design, target, rcond=None)[0]
    series = np.reshape(weights[len(terms) :], (len(axes), -1))
    return FittedRate(
        tuple((float(f"{w:.3g}"), term) for w, term in zip(weights, terms, strict=False)),
        float(np.sum((target - design @ weights) ** 2) / (target @ target)),
        tuple((int(c), Chebyshev(row, spans[c])) for c, row in zip(axes, series, strict=True)),
    )
