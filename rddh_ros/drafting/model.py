"""The fitted rates, and what each of them leaves over."""

from dataclasses import dataclass, field, replace

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting.fit import FittedRate
from rddh_ros.drafting.regressors import Factor, Group, Signals, Term, without_waves
from rddh_ros.drafting.remainder import Remainder
from rddh_ros.drafting.response import Response, signals_of
from rddh_ros.support.arrays import Array

POOR_FIT = 0.3  # of a rate's mean square, unexplained
_HELD_SHARE = 0.4  # of a state's recorded size, in which a filter is expected to hold it


@dataclass(frozen=True, eq=False)
class Observed:
    """The steps that are fitted, with the delays and timeouts applied.

    Attributes:
        names: of the states, and then the inputs.
        noise: (n,) from the scatter.
        at_limit: (N, n) the steps in which a state is held at zero.
        levels: by its place among all signals, the few values that an input only ever takes.
    """

    steps: Steps
    names: list[str]
    turns: Array
    responses: list[Response]
    noise: Array
    at_limit: Array
    levels: dict[int, list[float]] = field(default_factory=dict)

    @property
    def signals(self) -> Signals:
        return signals_of(self.steps, self.names, self.turns, self.responses)


class Model:
    """Rates, and what each leaves over.

    Attributes:
        signals, lagged: as a problem file can describe them, and with their lags too.
        sizes: the signals whose sizes a remainder may grow with.
        sources: for each state, the terms of those signals.
        can_stop: by the fit, every state comes to rest once the commands do.
    """

    def __init__(self, observed: Observed, groups: list[Group], rates: list[FittedRate]) -> None:
        self.observed, self.groups, self.rates = observed, groups, rates
        self.signals = observed.signals
        # Slip does not vanish in a dead zone or at a wheel's limit, which are only estimates.
        linear = [replace(response, dead_zone=0.0, wheels=None) for response in observed.responses]
        self.sizes = replace(observed, responses=linear).signals
        self._speeds = [
            without_waves(term)
            for rate in rates
            for _, term in rate.terms
            if term != without_waves(term) != ()
        ]
        self.can_stop = all(
            self.can_rest(c) or observed.at_limit[:, c].any() for c in range(len(rates))
        )
        self.sources = [self._sources_of(c) for c in range(len(rates))]
        self.lagged = signals_of(
            observed.steps, observed.names, observed.turns, observed.responses, True
        )
        self.remainders = [self.remainder(c, self.signals) for c in range(len(rates))]
        self.is_vehicle = len(groups) < len(rates)

    def _sources_of(self, state: int) -> list[Term]:
        """Return the terms that a remainder may grow with: its own, and for a heading the speed.

        A robot that cannot stop is held far from the ends of its states' ranges. So there it may
        also grow with the square of a state that drifts, as the error of a linear model does.
        Beside a curve, it may grow with any state.
        """
        found = [without_waves(term) or term for _, term in self.rates[state].terms]
        found += self._speeds if self.observed.turns[state] else []
        if self.rates[state].curves:
            found += [
                (Factor("state", c),) for c, turn in enumerate(self.observed.turns) if not turn
            ]
        elif not self.can_stop:
            linear = {f for rate in self.rates for _, term in rate.terms for f in term}
            drifting = sorted(f.signal for f in linear if f.kind == "state")
            found += [(Factor("square", c),) for c in drifting if not self.damping(c)]
        return list(dict.fromkeys([(), *found]))

    def remainder(self, state: int, signals: Signals) -> Remainder:
        steps, terms = self.observed.steps, self.sources[state]
        explained = self.rates[state].values(signals) * steps.duration
        sources = [np.abs(self.sizes.values_of(term)) for term in terms]
        texts = [self.sizes.size_text_of(term) for term in terms]
        for k, response in enumerate(self.observed.responses, len(self.rates)):
            if response.dead_zone and any(Factor("input", k) in term for term in terms):
                sources.append(np.minimum(np.abs(steps.mean[:, k]), response.dead_zone))
                texts.append(f"min(abs({self.observed.names[k]}), {response.dead_zone:g})")
        usable = (steps.duration > 0) & ~self.observed.at_limit[:, state]
        departure = np.diff(steps.states[:, state], append=0) - explained
        weights = np.where([text.endswith("**2") for text in texts], _HELD_SHARE**2, 1)
        return Remainder(
            steps.duration, departure, np.column_stack(sources), texts, usable, weights
        )

    def can_rest(self, state: int) -> bool:
        """Whether a rate is zero once the commands are, and the states that then come to rest."""
        slowing = {c for c, rate in enumerate(self.rates) if self._slows(c, rate)}
        slowing |= set(np.flatnonzero(self.observed.at_limit.any(axis=0)).tolist())
        return not self.rates[state].curves and all(
            any(f.signal >= len(self.rates) or f.signal in slowing for f in without_waves(term))
            for _, term in self.rates[state].terms
        )

    def _slows(self, state: int, rate: FittedRate) -> bool:
        others = {f.signal for _, term in rate.terms for f in term if f.signal < len(self.rates)}
        return others == {state} and self.damping(state) > 0

    def damping(self, state: int) -> float:
        """Return the share of a state by which its own linear term shrinks it, per second."""
        own = (
            weight for weight, term in self.rates[state].terms if term == (Factor("state", state),)
        )
        return max(-sum(own), 0.0)
