"""The fitted rates with bounds on their remainders: all that a draft says of the dynamics."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.bounds.steps import Steps
from rddh_ros.drafting.fit import FittedRate
from rddh_ros.drafting.regressors import Factor, Group, Signals, Term
from rddh_ros.drafting.remainder import Prices, Remainder, Split
from rddh_ros.drafting.response import Response, signals_of
from rddh_ros.support.arrays import Array

HEADROOM = 1.5  # on offset, slip and push
NOISE_HEADROOM = 1.25
POOR_FIT = 0.3  # of a rate's mean square, unexplained
_MOST_ROOM = 0.15  # of a term: the most headroom on its slip
_MOST_OFFSET = 0.02  # of a state's span, after a poor fit
_LEAST_SLIP = 0.05  # of each term
_LEAST_PUSH = 0.005  # of the top rate, where there is a push at all
_FOR_A_STOP = 1.3  # how much dearer a split may be, if it has no push


@dataclass(frozen=True, eq=False)
class Observed:
    """The steps that are fitted, with the delays and timeouts applied.

    Attributes:
        names: of the states, and then the inputs.
        noise: (n,) from the scatter.
        at_limit: (N, n) the steps in which a state is held at zero.
    """

    steps: Steps
    names: list[str]
    turns: Array
    responses: list[Response]
    noise: Array
    at_limit: Array

    @property
    def signals(self) -> Signals:
        return signals_of(self.steps, self.names, self.turns, self.responses)


class Model:
    """Rates, and what each leaves over."""

    def __init__(self, observed: Observed, groups: list[Group], rates: list[FittedRate]) -> None:
        self.observed, self.groups, self.rates = observed, groups, rates
        self.signals = observed.signals
        # Slip does not vanish in a dead zone, whose width is only an estimate.
        linear = [replace(response, dead_zone=0.0) for response in observed.responses]
        self._sizes = replace(observed, responses=linear).signals
        self._speeds = [
            _without_waves(term)
            for rate in rates
            for _, term in rate.terms
            if term != _without_waves(term) != ()
        ]
        self._sources = [self._sources_of(c) for c in range(len(rates))]
        lagged = signals_of(
            observed.steps, observed.names, observed.turns, observed.responses, True
        )
        self.remainders = [self._remainder(c, self.signals) for c in range(len(rates))]
        self._without_lag = [self._remainder(c, lagged) for c in range(len(rates))]

    def _sources_of(self, state: int) -> list[Term]:
        """Return the terms that a remainder may grow with: its own, and for a heading the speed."""
        found = [_without_waves(term) or term for _, term in self.rates[state].terms]
        found += self._speeds if self.observed.turns[state] else []
        return list(dict.fromkeys([(), *found]))

    def _remainder(self, state: int, signals: Signals) -> Remainder:
        steps, terms = self.observed.steps, self._sources[state]
        explained = self.rates[state].values(signals) * steps.duration
        sources = [np.abs(self._sizes.values_of(term)) for term in terms]
        texts = [(term and f"abs({self._sizes.text_of(term)})") or "" for term in terms]
        for k, response in enumerate(self.observed.responses, len(self.rates)):
            if response.dead_zone and any(Factor("input", k) in term for term in terms):
                sources.append(np.minimum(np.abs(steps.mean[:, k]), response.dead_zone))
                texts.append(f"min(abs({self.observed.names[k]}), {response.dead_zone:g})")
        usable = (steps.duration > 0) & ~self.observed.at_limit[:, state]
        departure = np.diff(steps.states[:, state], append=0) - explained
        return Remainder(steps.duration, departure, np.column_stack(sources), texts, usable)

    def can_rest(self, state: int) -> bool:
        """Whether a rate is zero once the commands are, and the states that then come to rest."""
        slowing = {c for c, rate in enumerate(self.rates) if self._slows(c, rate)}
        slowing |= set(np.flatnonzero(self.observed.at_limit.any(axis=0)).tolist())
        return all(
            any(f.signal >= len(self.rates) or f.signal in slowing for f in _without_waves(term))
            for _, term in self.rates[state].terms
        )

    def _slows(self, state: int, rate: FittedRate) -> bool:
        others = {f.signal for _, term in rate.terms for f in term if f.signal < len(self.rates)}
        return others == {state} and any(
            w < 0 and t == (Factor("state", state),) for w, t in rate.terms
        )

    def splits(self, prices: Prices, rows: Array) -> list[Split]:
        """Return each state's split over some steps, with headroom."""
        shared = {group.states: self._split(group.states, prices, rows) for group in self.groups}
        found = [split for states, split in shared.items() for _ in states]
        return [self._with_play_of_others(c, found) for c in range(len(found))]

    def _split(self, states: tuple[int, ...], prices: Prices, rows: Array) -> Split:
        """Bound the remainder that lag does not explain, add the worst of lag, and then fit all."""
        state, rate, noise = (
            states[0],
            self.rates[states[0]],
            self.observed.noise[list(states)].max(),
        )
        plain, whole = (
            Remainder.join([remainders[c].among(rows) for c in states])
            for remainders in (self._without_lag, self.remainders)
        )
        sizes = np.zeros(whole.sources.shape[1])  # of the terms behind each source
        for weight, term in rate.terms:
            sizes[self._sources[state].index(_without_waves(term) or term)] += abs(weight)
        # Where the fit has failed, the offset must not swallow the motion itself.
        span = np.ptp(self.observed.steps.states[:, state])
        most = max(_MOST_OFFSET * span, noise) if rate.unexplained > POOR_FIT else None

        def cheapest(pushes: bool) -> Split:
            first = plain.cheapest(
                prices, Split(0.0, _LEAST_SLIP * sizes), pushes, most if pushes else None
            )
            least = Split(first.offset + self._worst_lag(state) / HEADROOM, first.gains)
            return whole.cheapest(
                prices, least, pushes, max(most, least.offset) if most and pushes else None
            )

        split = cheapest(pushes=True)
        parked = cheapest(pushes=False) if rate.terms and self.can_rest(state) else None
        if (
            parked
            and whole.cost(parked, prices) <= _FOR_A_STOP * whole.cost(split, prices) + noise / 10
        ):
            split = parked
        else:
            split.gains[0] = max(
                split.gains[0], _LEAST_PUSH * np.abs(rate.values(self.signals)).max()
            )
        room = np.minimum((HEADROOM - 1) * split.gains, np.where(sizes, _MOST_ROOM * sizes, np.inf))
        return Split(max(HEADROOM * split.offset, noise), split.gains + room)

    def _worst_lag(self, state: int) -> float:
        """Return the offset that lag can cause, under commands far wilder than those recorded.

        The step responses of a lag τ and a delay τ differ by an area of 2 τ / e. So their integrals
        differ by at most that times half the span of the commands.
        """
        offset = 0.0
        for weight, term in self.rates[state].terms:
            for factor in (each for each in term if each.kind == "input"):
                lag = self.observed.responses[factor.signal - len(self.rates)].lag
                others = self.signals.values_of(
                    tuple(f for f in _without_waves(term) if f != factor)
                )
                half_span = np.ptp(self.signals.values[:, factor.signal]) / 2
                offset += abs(weight) * np.abs(others).max() * half_span * 2 * lag / math.e
        return offset

    def _with_play_of_others(self, state: int, splits: list[Split]) -> Split:
        """The rate is known at a state that may be off by its play, which adds to the remainder."""
        gains, n = splits[state].gains.copy(), len(splits)
        for weight, term in self.rates[state].terms:
            for factor in (f for f in term if f.signal < n and f.signal != state):
                play = abs(weight) * (
                    splits[factor.signal].offset - self.observed.noise[factor.signal]
                )
                rest = tuple(other for other in term if other != factor)
                if factor.kind in ("sin", "cos"):
                    play *= math.tau / self.observed.turns[factor.signal]
                    gains[self._sources[state].index(_without_waves(term))] += play
                elif gains[0]:  # without a push, the offset must cover a speed's passing play
                    gains[0] += play * np.abs(self.signals.values_of(rest)).max()
        return Split(splits[state].offset, gains)


def _without_waves(term: Term) -> Term:
    return tuple(factor for factor in term if factor.kind not in ("sin", "cos"))
