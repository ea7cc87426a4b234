"""Bounds what each fitted rate leaves over, by an offset, slip and a push, with headroom."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rddh_ros.drafting.model import POOR_FIT, Model
from rddh_ros.drafting.regressors import Group, Signals, without_waves
from rddh_ros.drafting.remainder import Blend, Prices, Remainder, Split
from rddh_ros.support.arrays import Array

HEADROOM = 1.5  # on offset, slip and push
_LAG_HEADROOM = 1.2
_MOST_ROOM = 0.15  # of a term: the most headroom on its slip
_MOST_OFFSET = 0.02  # of a state's span, after a poor fit
_LEAST_SLIP = 0.05  # of each term
_LEAST_PUSH = 0.005  # of the top rate, where there is a push at all
_BOUNCE_STEPS = 20
_SAMPLES_OF_DOUBT = 0.5
# How much dearer a split may be, if it has no push. Wheels hold a vehicle that is told to stop.
_FOR_A_STOP, _FOR_A_VEHICLES_STOP = 1.3, 3.0


class Splitter:
    """Splits the remainders of one model."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def splits(self, blends: Sequence[Blend]) -> list[Split]:
        """Return each state's split, with headroom, from a blend for each state.

        The bounds are obeyed by a state that differs from the true one by its play. It is that
        state which drives the others, so what the difference does to them is part of their
        remainders.
        """
        found: dict[int, Split] = {}
        ahead = np.zeros(self._model.signals.values.shape)
        for group in self._in_causal_order():
            state, is_position = group.states[0], len(group.states) > 1
            plain, whole = (
                [
                    self._model.remainder(c, _less(signals, ahead * (not is_position)))
                    for c in group.states
                ]
                for signals in (self._model.lagged, self._model.signals)
            )
            joined = (Remainder.join(own) for own in (plain, whole))
            split = self._blended(group.states, blends[state], *joined)
            if not is_position and split.offset > self._model.observed.noise[state]:
                ahead[:, state] = whole[0].excursions(split, self._model.damping(state))
            split = self._with_headroom(group.states, split)
            if is_position:
                split = self._with_play_of_heading(state, split, found)
            found |= dict.fromkeys(group.states, split)
        return [found[c] for c in sorted(found)]

    def _in_causal_order(self) -> list[Group]:
        """Return the groups, each after those that drive it as far as that is possible."""
        left, ordered = list(self._model.groups), []

        def drivers_left(group: Group) -> int:
            terms = (term for c in group.states for _, term in self._model.rates[c].terms)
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
        sizes = np.zeros(self._model.remainders[state].sources.shape[1])
        for weight, term in self._model.rates[state].terms:
            sizes[self._model.sources[state].index(without_waves(term) or term)] += abs(weight)
        return sizes

    def _cheapest(
        self, states: tuple[int, ...], prices: Prices, plain: Remainder, whole: Remainder
    ) -> Split:
        """Bound the `plain` remainder that lag does not explain, add the worst of lag, and then
        fit the `whole`.
        """
        state, noise = states[0], self._model.observed.noise[list(states)].max()
        rate = self._model.rates[state]
        sizes = self._term_sizes(state)
        worst_lag = self._worst_lag(state)
        # Where the fit has failed, the offset must not swallow the motion itself.
        span = np.ptp(self._model.observed.steps.states[:, state])
        most = max(_MOST_OFFSET * span, noise) if rate.unexplained > POOR_FIT else None

        bounce = self._bounce(state)

        def cheapest(pushes: bool) -> Split:
            def fitted(remainder: Remainder, least: Split) -> Split:
                least = replace(least, offset=max(least.offset, bounce))
                cap = max(most, least.offset) if most and pushes else None
                return remainder.cheapest(prices, least, pushes, cap)

            if self._model.can_stop:  # so play costs little, and all may come at once
                first = fitted(plain, Split(0.0, _LEAST_SLIP * sizes))
                return fitted(whole, replace(first, offset=first.offset + worst_lag / HEADROOM))
            # The lag that has been recorded needs less headroom, since the worst of it is known.
            lag = replace(whole, departure=whole.departure - plain.departure)
            seen = min(lag.worst(_LEAST_SLIP * sizes).excess / 2, worst_lag)
            found = fitted(whole, Split(seen, _LEAST_SLIP * sizes))
            for_lag = max(worst_lag, _LAG_HEADROOM * seen) / HEADROOM
            return replace(found, offset=found.offset - seen + for_lag)

        split = cheapest(pushes=True)
        if rate.terms and self._model.can_stop and self._model.can_rest(state):
            parked = cheapest(pushes=False)
            dearer = _FOR_A_VEHICLES_STOP if self._model.is_vehicle else _FOR_A_STOP
            is_cheap = whole.cost(parked, prices) <= dearer * whole.cost(split, prices) + noise / 10
            if is_cheap and parked.offset < (self._model.observed.turns[state] or np.inf) / 8:
                return parked
        split.gains[0] = max(
            split.gains[0], _LEAST_PUSH * np.abs(rate.values(self._model.signals)).max()
        )
        return split

    def _with_headroom(self, states: tuple[int, ...], split: Split) -> Split:
        sizes = self._term_sizes(states[0])
        noise = self._model.observed.noise[list(states)].max()
        room = np.minimum((HEADROOM - 1) * split.gains, np.where(sizes, _MOST_ROOM * sizes, np.inf))
        return Split(max(HEADROOM * split.offset, noise), split.gains + room)

    def _bounce(self, state: int) -> float:
        """Return the highest reading of a state while its rate should hold it at its limit."""
        rate = self._model.rates[state].values(self._model.signals)
        steps = self._model.observed.steps
        pressed = (rate < -0.1 * np.abs(rate).max()) & (steps.duration > 0)
        since, highest = pressed & self._model.observed.at_limit[:, state], 0.0
        for count in range(_BOUNCE_STEPS):
            since = np.roll(since, 1) & pressed
            highest = max(highest, steps.states[since, state].max(initial=0) * (count > 0))
        return highest

    def _worst_lag(self, state: int) -> float:
        """Return the offset that lag can cause, under commands far wilder than those recorded.

        The step responses of a lag τ and a delay τ differ by an area of 2 τ / e. So their integrals
        differ by at most that times half the span of the commands. For a ramp, the area is τ. A
        vehicle's delay is also known no better than its samples can tell.
        """
        durations, offset = self._model.observed.steps.duration, 0.0
        doubt = _SAMPLES_OF_DOUBT * np.median(durations[durations > 0]) * self._model.is_vehicle
        for weight, term in self._model.rates[state].terms:
            for factor in (each for each in term if each.kind == "input"):
                response = self._model.observed.responses[factor.signal - len(self._model.rates)]
                area = response.lag * (1.0 if response.ramps else 2 / math.e) + min(
                    response.delay, doubt
                )
                others = self._model.signals.values_of(
                    tuple(f for f in without_waves(term) if f != factor)
                )
                half_span = np.ptp(self._model.signals.values[:, factor.signal]) / 2
                offset += abs(weight) * np.abs(others).max() * half_span * area
        return offset

    def _with_play_of_heading(self, state: int, split: Split, others: dict[int, Split]) -> Split:
        """A vehicle's position slips by all the play of its heading. That costs nothing at rest."""
        gains = split.gains.copy()
        for weight, term in self._model.rates[state].terms:
            for heading in (f.signal for f in term if f.kind in ("sin", "cos")):
                play = others[heading].offset - self._model.observed.noise[heading]
                angle = play * math.tau / self._model.observed.turns[heading]
                gains[self._model.sources[state].index(without_waves(term))] += abs(weight) * angle
        return Split(split.offset, gains)


def _less(signals: Signals, ahead: Array) -> Signals:
    return replace(signals, values=signals.values - ahead)
