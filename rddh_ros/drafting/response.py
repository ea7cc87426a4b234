"""How commands act: the delay, lag, timeout, saturation and dead zone that fit best."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from rddh_ros.bounds.steps import Steps
from rddh_ros.drafting.fit import Regression, Windows
from rddh_ros.drafting.regressors import Group, Signals
from rddh_ros.problem.expressions import parse_expression
from rddh_ros.support.arrays import Array

LONGEST_DELAY = 0.8  # seconds
# By how much the logarithm of the squared errors must fall, for a finding to count.
_FOR_A_DELAY, _FOR_A_SHAPE, _FOR_ITS_OWN, _TIE = 0.1, 0.3, 1.0, 0.01
_RAMP = 0.2  # of a dead zone, over which a command comes into force


@dataclass(frozen=True)
class Response:
    """What the robot makes of one input.

    Attributes:
        delay, lag: the mean seconds until it acts, and how much of that is a first-order lag.
        low, high: where it saturates.
        dead_zone: smaller commands do nothing. Larger ones lose that much, or if `sticks`, nothing.
    """

    delay: float = 0.0
    lag: float = 0.0
    timeout: float | None = None
    low: float = -math.inf
    high: float = math.inf
    dead_zone: float = 0.0
    sticks: bool = False

    def text(self, name: str) -> str:
        """Return the command that acts, as an expression."""
        zone, text = f"{self.dead_zone:g}", name
        if self.dead_zone and self.sticks:
            text = f"{name} * clip((abs({name}) - {zone}) / {_RAMP * self.dead_zone:.2g}, 0, 1)"
        elif self.dead_zone:
            text = f"({name} - clip({name}, -{zone}, {zone}))"
        if math.isfinite(self.low + self.high):
            return f"clip({text}, {self.low:g}, {self.high:g})"
        if math.isfinite(self.low):
            return f"max({text}, {self.low:g})"
        return f"min({text}, {self.high:g})" if math.isfinite(self.high) else text

    def shaped(self, steps: Steps, signal: int) -> Array:
        """Return (N,) the mean of that expression over each step."""
        shape = parse_expression(self.text("u"), ["u"])
        low, high, mean = (part[:, signal] for part in (steps.low, steps.high, steps.mean))
        share = (mean - low) / np.where(high > low, high - low, 1)
        return (1 - share) * shape({"u": low}) + share * shape({"u": high})

    def lagged(self, steps: Steps, values: Array, applied: float) -> Array:
        """Return (N,) means over steps as they act, if `applied` seconds of delay are in them."""
        h, shift = steps.duration, self.delay - self.lag - applied
        if shift:  # before a run begins, its first command stands in
            clock, total = np.cumsum(h) - h, np.cumsum(values * h) - values * h
            begins = np.maximum(clock - shift, np.maximum.accumulate(clock * (np.roll(h, 1) == 0)))
            begins = np.minimum(begins, clock[-1] - h)
            moved = np.interp(begins + h, clock, total) - np.interp(begins, clock, total)
            values = np.where(h > 0, moved / np.where(h > 0, h, 1), values)
        if not self.lag:
            return values
        steps_per_lag = self.lag / np.median(h[h > 0])
        kept = math.exp(-1 / steps_per_lag)
        at_start = values[0] + lfilter([0, 1 - kept], [1, -kept], values - values[0])
        return values + (at_start - values) * steps_per_lag * (1 - kept)


def signals_of(
    steps: Steps,
    names: Sequence[str],
    turns: Array,
    responses: Sequence[Response],
    with_lag: bool = False,
) -> Signals:
    """Return the signals of steps that were read with the responses' delays and timeouts.

    A problem file can say no more than that. To find the true gains, ask for them `with_lag`.
    """
    n, values, texts = len(turns), steps.mean.copy(), list(names)
    for k, response in enumerate(responses, n):
        values[:, k], texts[k] = response.shaped(steps, k), response.text(names[k])
        if with_lag:
            values[:, k] = response.lagged(steps, values[:, k], applied=response.delay)
    return Signals(tuple(texts), values, turns)


def _with(response: Response, key: str, value: Any) -> Response:
    changed = replace(response, **{key: value})
    return replace(changed, lag=min(changed.lag, changed.delay))


class ResponseSearch:
    """Changes one thing at a time, and keeps it if the rates are then fitted better.

    Args:
        steps: read with no delay.
        ages: (N, m) the seconds since each command was sent.
        signals: of those steps, with the commands as sent.
        windows: one per group.
    """

    def __init__(
        self,
        steps: Steps,
        ages: Array,
        signals: Signals,
        groups: list[Group],
        windows: list[Windows],
    ) -> None:
        self._steps, self._ages, self._signals = steps, ages, signals
        self._all_groups, self._groups, self._windows = groups, groups, windows
        self._n = len(signals.turns)
        self.responses = [Response()] * ages.shape[1]

    def run(self, together: list[list[int]], find_timeouts: bool) -> list[Response]:
        """Search. The inputs in each list come in one message, and so share their timing."""
        for _ in range(2):
            for inputs in together:
                self._groups = self._all_groups
                self._try(inputs, "delay", np.arange(0, LONGEST_DELAY + 0.01, 0.1), _FOR_A_DELAY)
                self._fix_terms()
                for k in inputs if len(inputs) > 1 else ():
                    self._find_own_delay(k)
                for k in inputs:
                    lags = self.responses[k].delay * np.linspace(0.2, 1, 5)
                    self._try([k], "lag", lags[lags > 0], _FOR_A_DELAY)
                if find_timeouts:
                    self._find_timeout(inputs)
                for k in inputs:
                    self._find_saturation(k)
                    self._find_dead_zone(k)
                for delay in {self.responses[k].delay for k in inputs}:
                    alike = [k for k in inputs if self.responses[k].delay == delay]
                    near = delay + np.arange(-9, 10) / 100
                    self._try(alike, "delay", near[near > 0], _FOR_A_DELAY)
        for k, response in enumerate(self.responses):
            self._try([k], "lag", response.delay * np.linspace(0.1, 1, 10), _FOR_A_DELAY)
        return self.responses

    def signals(self, responses: Sequence[Response]) -> Signals:
        """Return the signals as they would be, had the steps been read with these responses."""
        steps, values = self._steps, self._signals.values.copy()
        h = np.where(steps.duration > 0, steps.duration, np.inf)
        for k, response in enumerate(responses):
            shaped = response.shaped(steps, self._n + k)
            if response.timeout is not None:
                age, renewed = self._ages[:, k], np.minimum(np.roll(self._ages[:, k], -1), h)
                lasts = np.clip(response.timeout - age, 0, h) / h
                shaped *= np.where(np.roll(age, -1) < age, np.maximum(lasts, renewed / h), lasts)
            values[:, self._n + k] = response.lagged(steps, shaped, applied=0.0)
        return replace(self._signals, values=values)

    def misfit(self, responses: Sequence[Response]) -> float:
        signals, total = self.signals(responses), 0.0
        for group, windows in zip(self._groups, self._windows, strict=True):
            regression = Regression(group, windows, signals)
            total += math.log(regression.unexplained(regression.select()))
        return total

    def _fix_terms(self) -> None:
        """Keep to the terms that matter now, and the simplest others. That is far quicker."""
        signals, fixed = self.signals(self.responses), []
        for group, windows in zip(self._all_groups, self._windows, strict=True):
            chosen = Regression(group, windows, signals).select()
            kept = [
                each
                for k, each in enumerate(group.candidates)
                if k in chosen or len(each.terms[0]) == 1 or len(group.states) > 1
            ]
            fixed.append(group._replace(candidates=kept))
        self._groups = fixed

    def _try(self, inputs: list[int], key: str, values: Iterable[float], needed: float) -> None:
        plain = getattr(Response(), key)
        self._choose(inputs, lambda old, x: _with(old, key, x), plain, values, needed)

    def _choose(
        self,
        inputs: list[int],
        change: Callable[[Response, float], Response],
        plain: float,
        values: Iterable[float],
        needed: float,
    ) -> None:
        """Set the first of the values that fit best, if they beat the `plain` one by `needed`."""

        def changed(value: float) -> list[Response]:
            return [
                change(old, value) if k in inputs else old for k, old in enumerate(self.responses)
            ]

        misfits = {x: self.misfit(changed(x)) for x in (float(f"{x:.3g}") for x in values)}
        least = min(misfits.values(), default=math.inf)
        tie = _TIE if needed == _FOR_A_SHAPE else 0.0
        good = least < self.misfit(changed(plain)) - needed
        self.responses = changed(
            next(x for x in misfits if misfits[x] <= least + tie) if good else plain
        )

    def _find_own_delay(self, k: int) -> None:
        """One input of a message may act much later than the others, as steering does."""
        shared, delays = self.responses[k].delay, np.arange(0, LONGEST_DELAY + 0.01, 0.1)
        self._choose([k], lambda old, x: _with(old, "delay", x), shared, delays, _FOR_ITS_OWN)

    def _find_timeout(self, inputs: list[int]) -> None:
        ages = self._ages[:, inputs[0]]
        in_force = ages[self._steps.inputs[:, inputs].any(axis=1)]
        usual = np.median(ages[:-1][np.diff(ages) < 0]) if (np.diff(ages) < 0).any() else 0.0
        shortest, longest = max(2 * usual, 0.05), min(in_force.max(initial=0), 10.0)
        if longest > 1.5 * shortest:
            self._try(inputs, "timeout", np.geomspace(shortest, longest, 14), _FOR_A_SHAPE)
        if found := self.responses[inputs[0]].timeout:
            near = np.round(found * np.geomspace(0.7, 1.4, 25), 2)
            self._try(inputs, "timeout", np.unique(near[near > 0]), _FOR_A_SHAPE)

    def _levels(self, k: int, sign: int) -> Array:
        """Return the sizes of command at which something may change, the largest first."""
        sizes = sign * self._steps.inputs[:, k]
        levels, counts = np.unique(sizes[sizes > 0], return_counts=True)
        if not len(levels):
            return levels
        spread = np.geomspace(max(levels[0], 0.01 * levels[-1]), levels[-1], 14)
        return np.unique([*spread, *levels[np.argsort(-counts)[:4]]])[::-1]

    def _find_saturation(self, k: int) -> None:
        def both(old: Response, size: float) -> Response:
            return replace(old, low=-size, high=size)

        levels = np.unique(
            [*self._levels(k, 1)[::2], *self._levels(k, -1)[::2], *self._levels(k, 1)]
        )
        self._choose([k], both, math.inf, levels[::-1], _FOR_A_SHAPE)
        found = min(self.responses[k].high, -self.responses[k].low)
        if math.isfinite(found):
            self._choose([k], both, math.inf, found * 1.025 ** np.arange(14, -15, -1), _FOR_A_SHAPE)
        for key, sign in (("high", 1), ("low", -1)):  # one side may differ, as in reverse gear
            now = getattr(self.responses[k], key)
            self._choose(
                [k],
                lambda old, x, key=key: _with(old, key, x),  # type: ignore[misc]
                now,
                sign * self._levels(k, sign)[1:],
                _FOR_A_SHAPE,
            )

    def _find_dead_zone(self, k: int) -> None:
        top = min(
            np.abs(self._steps.inputs[:, k]).max(), self.responses[k].high, -self.responses[k].low
        )
        outcomes = []
        for sticks in (False, True):
            self.responses[k] = replace(self.responses[k], sticks=sticks)
            self._try([k], "dead_zone", top * np.geomspace(0.03, 0.6, 10), _FOR_A_SHAPE)
            if found := self.responses[k].dead_zone:
                self._try([k], "dead_zone", found * np.geomspace(0.7, 1.4, 15), _FOR_A_SHAPE)
            outcomes.append(list(self.responses))
        self.responses = min(outcomes, key=self.misfit)
