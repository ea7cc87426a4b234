"""The fitted rates with bounds on their remainders: all that a draft says of the dynamics."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.bounds.steps import Steps
from rddh_ros.drafting.fit import FittedRate
from rddh_ros.drafting.regressors import Factor, Group, Signals, Term
from rddh_ros.drafting.remainder import Blend, Prices, Remainder, Split
from rddh_ros.drafting.response import Response, signals_of
from rddh_ros.drafting.untried import gaps_in
from rddh_ros.support.arrays import Array

HEADROOM = 1.5  # on offset, slip and push
NOISE_HEADROOM = 1.25
_LAG_HEADROOM = 1.2
POOR_FIT = 0.3  # of a rate's mean square, unexplained
_MOST_ROOM = 0.15  # of a term: the most headroom on its slip
_MOST_OFFSET = 0.02  # of a state's span, after a poor fit
_LEAST_SLIP = 0.05  # of each term
_LEAST_PUSH = 0.005  # of the top rate, where there is a push at all
_HELD_SHARE = 0.4  # of a state's recorded size, in which a filter is expected to hold it
_BOUNCE_STEPS = 20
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
        self._can_stop = all(
            self.can_rest(c) or observed.at_limit[:, c].any() for c in range(len(rates))
        )
        self._sources = [self._sources_of(c) for c in range(len(rates))]
        self._lagged = signals_of(
            observed.steps, observed.names, observed.turns, observed.responses, True
        )
        self.remainders = [self._remainder(c, self.signals) for c in range(len(rates))]
        self._is_vehicle, steps = len(groups) < len(rates), observed.steps
        self.gaps = [
            gap
            for k, commands in enumerate(steps.inputs.T, len(rates))
            for gap in gaps_in(k, commands, steps.duration, zero_is_known=self._is_vehicle)
        ]

    def _sources_of(self, state: int) -> list[Term]:
        """Return the terms that a remainder may grow with: its own, and for a heading the speed.

        A robot that cannot stop is held far from the ends of its states' ranges. So there it may
        also grow with the square of a state that drifts, as the error of a linear model does.
        """
        found = [_without_waves(term) or term for _, term in self.rates[state].terms]
        found += self._speeds if self.observed.turns[state] else []
        if not self._can_stop:
            linear = {f for rate in self.rates for _, term in rate.terms for f in term}
            drifting = sorted(f.signal for f in linear if f.kind == "state")
            found += [(Factor("square", c),) for c in drifting if not self._damping(c)]
        return list(dict.fromkeys([(), *found]))

    def untried(self, state: int) -> list[tuple[float, str]]:
        """Return the terms of `within` that cover the commands that were never tried.

        From either end of a gap, the response may be flat or twice as steep as the fit. A
        vehicle may also obey its commands in full, up to a limit.
        """
        slopes: dict[str, float] = {}
        for (weight, term), gap in itertools.product(self.rates[state].terms, self.gaps):
            if (command := Factor("input", gap.signal)) in term:
                others = tuple(factor for factor in _without_waves(term) if factor != command)
                text = gap.depth_text(self.observed.names[gap.signal])
                text += f" * {self._sizes.size_text_of(others)}" if others else ""
                slopes[text] = slopes.get(text, 0) + abs(weight)
        obeys = self._is_vehicle and len(self.rates[state].terms) == 1
        return [(max(slope, obeys * (1 - slope)), text) for text, slope in slopes.items()]

    def _remainder(self, state: int, signals: Signals) -> Remainder:
        steps, terms = self.observed.steps, self._sources[state]
        explained = self.rates[state].values(signals) * steps.duration
        sources = [np.abs(self._sizes.values_of(term)) for term in terms]
        texts = [self._sizes.size_text_of(term) for term in terms]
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
        return all(
            any(f.signal >= len(self.rates) or f.signal in slowing for f in _without_waves(term))
            for _, term in self.rates[state].terms
        )

    def _slows(self, state: int, rate: FittedRate) -> bool:
        others = {f.signal for _, term in rate.terms for f in term if f.signal < len(self.rates)}
        return others == {state} and self._damping(state) > 0

    def _damping(self, state: int) -> float:
        """Return the share of a state by which its own linear term shrinks it, per second."""
        own = (
            weight for weight, term in self.rates[state].terms if term == (Factor("state", state),)
        )
        return max(-sum(own), 0.0)

    def splits(self, blends: Sequence[Blend], rows: Array) -> list[Split]:
        """Return each state's split over some steps, with headroom, from a blend for each state.

        The bounds are obeyed by a state that differs from the true one by its play. It is that
        state which drives the others, so what the difference does to them is part of their
        remainders.
        """
        found: dict[int, Split] = {}
        ahead = np.zeros(self.signals.values.shape)
        for group in self._in_causal_order():
            state, is_position = group.states[0], len(group.states) > 1
            plain, whole = (
                [
                    self._remainder(c, _less(signals, ahead * (not is_position)))
                    for c in group.states
                ]
                for signals in (self._lagged, self.signals)
            )
            joined = (Remainder.join([each.among(rows) for each in own]) for own in (plain, whole))
            split = self._blended(group.states, blends[state], *joined)
            if not is_position and split.offset > self.observed.noise[state]:
                ahead[:, state] = whole[0].among(rows).excursions(split, self._damping(state))
            split = self._with_headroom(group.states, split)
            if is_position:
                split = self._with_play_of_heading(state, split, found)
            found |= dict.fromkeys(group.states, split)
        return [found[c] for c in sorted(found)]

    def _in_causal_order(self) -> list[Group]:
        """Return the groups, each after those that drive it as far as that is possible."""
        left, ordered = list(self.groups), []

        def drivers_left(group: Group) -> int:
            terms = (term for c in group.states for _, term in self.rates[c].terms)
            others = {c for each in left if each is not group for c in each.states}
            return len({factor.signal for term in terms for factor in term} & others)

        while left:
            ordered.append(min(left, key=drivers_left))
            left.remove(ordered[-1])
        return ordered

    def _blended(
        self, states: tuple[int, ...], blend: Blend, plain: Remainder, whole: Remainder
    ) -> Split:
        splits = [self._cheapest(states, prices, plain, whole) for prices in blend]
        offset = float(np.mean([each.offset for each in splits]))
        return Split(offset, np.mean([each.gains for each in splits], axis=0))

    def _term_sizes(self, state: int) -> Array:
        """Return the size of the terms behind each of a remainder's sources."""
        sizes = np.zeros(self.remainders[state].sources.shape[1])
        for weight, term in self.rates[state].terms:
            sizes[self._sources[state].index(_without_waves(term) or term)] += abs(weight)
        return sizes

    def _cheapest(
        self, states: tuple[int, ...], prices: Prices, plain: Remainder, whole: Remainder
    ) -> Split:
        """Bound the `plain` remainder that lag does not explain, add the worst of lag, and then
        fit the `whole`.
        """
        state, noise = states[0], self.observed.noise[list(states)].max()
        rate, sizes, worst_lag = self.rates[state], self._term_sizes(state), self._worst_lag(state)
        # Where the fit has failed, the offset must not swallow the motion itself.
        span = np.ptp(self.observed.steps.states[:, state])
        most = max(_MOST_OFFSET * span, noise) if rate.unexplained > POOR_FIT else None

        bounce = self._bounce(state)

        def cheapest(pushes: bool) -> Split:
            def fitted(remainder: Remainder, least: Split) -> Split:
                least = replace(least, offset=max(least.offset, bounce))
                cap = max(most, least.offset) if most and pushes else None
                return remainder.cheapest(prices, least, pushes, cap)

            if self._can_stop:  # so play costs little, and all may come at once
                first = fitted(plain, Split(0.0, _LEAST_SLIP * sizes))
                return fitted(whole, replace(first, offset=first.offset + worst_lag / HEADROOM))
            # The lag that has been recorded needs less headroom, since the worst of it is known.
            lag = replace(whole, departure=whole.departure - plain.departure)
            seen = min(lag.worst(_LEAST_SLIP * sizes).excess / 2, worst_lag)
            found = fitted(whole, Split(seen, _LEAST_SLIP * sizes))
            for_lag = max(worst_lag, _LAG_HEADROOM * seen) / HEADROOM
            return replace(found, offset=found.offset - seen + for_lag)

        split = cheapest(pushes=True)
        if rate.terms and self._can_stop and self.can_rest(state):
            parked = cheapest(pushes=False)
            if whole.cost(parked, prices) <= _FOR_A_STOP * whole.cost(split, prices) + noise / 10:
                return parked
        split.gains[0] = max(split.gains[0], _LEAST_PUSH * np.abs(rate.values(self.signals)).max())
        return split

    def _with_headroom(self, states: tuple[int, ...], split: Split) -> Split:
        sizes, noise = self._term_sizes(states[0]), self.observed.noise[list(states)].max()
        room = np.minimum((HEADROOM - 1) * split.gains, np.where(sizes, _MOST_ROOM * sizes, np.inf))
        return Split(max(HEADROOM * split.offset, noise), split.gains + room)

    def _bounce(self, state: int) -> float:
        """Return the highest reading of a state while its rate should hold it at its limit."""
        rate, steps = self.rates[state].values(self.signals), self.observed.steps
        pressed = (rate < -0.1 * np.abs(rate).max()) & (steps.duration > 0)
        since, highest = pressed & self.observed.at_limit[:, state], 0.0
        for count in range(_BOUNCE_STEPS):
            since = np.roll(since, 1) & pressed
            highest = max(highest, steps.states[since, state].max(initial=0) * (count > 0))
        return highest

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

    def _with_play_of_heading(self, state: int, split: Split, others: dict[int, Split]) -> Split:
        """A vehicle's position slips by all the play of its heading. That costs nothing at rest."""
        gains = split.gains.copy()
        for weight, term in self.rates[state].terms:
            for heading in (f.signal for f in term if f.kind in ("sin", "cos")):
                play = others[heading].offset - self.observed.noise[heading]
                angle = play * math.tau / self.observed.turns[heading]
                gains[self._sources[state].index(_without_waves(term))] += abs(weight) * angle
        return Split(split.offset, gains)


def _less(signals: Signals, ahead: Array) -> Signals:
    return replace(signals, values=signals.values - ahead)


def _without_waves(term: Term) -> Term:
    return tuple(factor for factor in term if factor.kind not in ("sin", "cos"))
