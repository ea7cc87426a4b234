"""Finds the responses to the commands that fit the recordings best."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting.fit import Regression, Windows
from rddh_ros.drafting.regressors import Group, Signals
from rddh_ros.drafting.response import Response, Wheels
from rddh_ros.support.arrays import Array

LONGEST_DELAY = 0.8  # seconds
# By how much the logarithm of the squared errors must fall, for a finding to count.
_FOR_A_DELAY, FOR_A_SHAPE, _FOR_ITS_OWN, _TIE = 0.1, 0.3, 1.0, 0.01
_LIMITS = (0.85, 0.7, 0.55, 0.4, 0.3)  # of the fastest that a wheel was told to go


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
                self._find_shapes(inputs, find_timeouts)
                for delay in {self.responses[k].delay for k in inputs}:
                    alike = [k for k in inputs if self.responses[k].delay == delay]
                    near = delay + np.arange(-9, 10) / 100
                    self._try(alike, "delay", near[near > 0], _FOR_A_DELAY)
        for k, response in enumerate(self.responses):
            self._try([k], "lag", response.delay * np.linspace(0.1, 1, 10), _FOR_A_DELAY)
            self._find_ramp(k)
        return self.responses

    def _find_shapes(self, inputs: list[int], find_timeouts: bool) -> None:
        """Search for all that the robot does to one message's commands, but for their timing."""
        if find_timeouts:
            self._find_timeout(inputs)
        for k in (each for each in inputs if not self.responses[each].wheels):
            self._find_saturation(k)
            self._find_dead_zone(k)
        self._find_wheels()

    def signals(self, responses: Sequence[Response]) -> Signals:
        """Return the signals as they would be, had the steps been read with these responses."""
        steps, values = self._steps, self._signals.values.copy()
        h = np.where(steps.duration > 0, steps.duration, np.inf)
        for k, response in enumerate(responses):
            shaped = response.shaped(steps, self._n + k, self._signals.texts)
            if response.timeout is not None:
                age, renewed = self._ages[:, k], np.minimum(np.roll(self._ages[:, k], -1), h)
                lasts = np.clip(response.timeout - age, 0, h) / h
                shaped *= np.where(np.roll(age, -1) < age, np.maximum(lasts, renewed / h), lasts)
            values[:, self._n + k] = response.lagged(
                steps, shaped, 0.0, self._signals.texts[self._n + k]
            )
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
            likely = tuple(kept.index(group.candidates[k]) for k in chosen)
            fixed.append(group._replace(candidates=kept, likely=likely))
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
        tie = _TIE if needed == FOR_A_SHAPE else 0.0
        good = least < self.misfit(changed(plain)) - needed
        self.responses = changed(
            next(x for x in misfits if misfits[x] <= least + tie) if good else plain
        )

    def _find_own_delay(self, k: int) -> None:
        """One input of a message may act much later than the others, as steering does."""
        shared, delays = self.responses[k].delay, np.arange(0, LONGEST_DELAY + 0.01, 0.1)
        self._choose([k], lambda old, x: _with(old, "delay", x), shared, delays, _FOR_ITS_OWN)

    def _keep_if_better(self, tried: Iterable[list[Response]], needed: float) -> None:
        best = min(tried, key=self.misfit, default=self.responses)
        if self.misfit(best) < self.misfit(self.responses) - needed:
            self.responses = best

    def _find_ramp(self, k: int) -> None:
        old = self.responses[k]
        ramps = (
            replace(old, ramps=True, lag=lag, delay=round(old.delay + (lag - old.lag) * share, 2))
            for lag in np.round(old.lag * np.geomspace(0.5, 2, 7), 2).tolist()
            for share in (0, 1)
        )
        others = self.responses[:k], self.responses[k + 1 :]
        tried = ([*others[0], each, *others[1]] for each in ramps if 0 < each.lag <= each.delay)
        self._keep_if_better(tried, FOR_A_SHAPE)

    def _find_wheels(self) -> None:
        """Try a limit on each wheel of a differential drive, in place of one on each command."""
        if self._signals.texts[self._n :] != ("speed", "turn") or len(self._groups) == self._n:
            return
        plain = [
            Response(old.delay, old.lag, timeout=old.timeout, drive=old.drive)
            for old in self.responses
        ]
        sizes = np.abs(self._steps.inputs)

        def limited(wheels: Wheels) -> list[Response]:
            return [replace(each, wheels=wheels) for each in plain]

        def best_of(tried: Iterable[tuple[float, float, bool]]) -> Wheels:
            rounded = (Wheels(float(f"{a:.3g}"), float(f"{b:.3g}"), c) for a, b, c in tried)
            return min(rounded, key=lambda each: self.misfit(limited(each)))

        best = self.responses[0].wheels or best_of(
            (share * (sizes @ [1, lever]).max(), lever, scales)
            for lever, share, scales in product((0.08, 0.16, 0.32), _LIMITS, (True, False))
        )
        for factor in (1.25, 1.12, 1.06, 1.03, 1.015):
            near = product((1, 1 / factor, factor), repeat=2)
            best = best_of((best.limit * a, best.lever * b, best.scales) for a, b in near)
        # If the wheels were nearly always at their limit, a lower gain fits as well as obedience.
        fit = Regression(self._groups[0], self._windows[0], self.signals(limited(best)))
        gain = abs(float(fit.weights([0])[0])) or 1.0
        obedient = best_of([(best.limit * gain, best.lever, best.scales)])
        if gain > 1 or self.misfit(limited(obedient)) < self.misfit(limited(best)) + FOR_A_SHAPE:
            best = obedient
        self._keep_if_better(
            [limited(best)], -FOR_A_SHAPE if self.responses[0].wheels else _FOR_A_DELAY
        )

    def _find_timeout(self, inputs: list[int]) -> None:
        ages = self._ages[:, inputs[0]]
        in_force = ages[self._steps.inputs[:, inputs].any(axis=1)]
        usual = np.median(ages[:-1][np.diff(ages) < 0]) if (np.diff(ages) < 0).any() else 0.0
        shortest = max(2 * usual, 0.05)
        longest = min(in_force.max(initial=0), 10.0)
        if longest > 1.5 * shortest:
            self._try(inputs, "timeout", np.geomspace(shortest, longest, 14), FOR_A_SHAPE)
        if found := self.responses[inputs[0]].timeout:
            near = np.round(found * np.geomspace(0.7, 1.4, 25), 2)
            self._try(inputs, "timeout", np.unique(near[near > 0]), FOR_A_SHAPE)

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
        self._choose([k], both, math.inf, levels[::-1], FOR_A_SHAPE)
        found = min(self.responses[k].high, -self.responses[k].low)
        if math.isfinite(found):
            self._choose([k], both, math.inf, found * 1.025 ** np.arange(14, -15, -1), FOR_A_SHAPE)
        for key, sign in (("high", 1), ("low", -1)):  # one side may differ, as in reverse gear
            now = getattr(self.responses[k], key)
            self._choose(
                [k],
                lambda old, x, key=key: _with(old, key, x),  # type: ignore[misc]
                now,
                sign * self._levels(k, sign)[1:],
                FOR_A_SHAPE,
            )

    def _find_dead_zone(self, k: int) -> None:
        top = min(
            np.abs(self._steps.inputs[:, k]).max(), self.responses[k].high, -self.responses[k].low
        )
        outcomes = []
        for sticks in (False, True):
            self.responses[k] = replace(self.responses[k], sticks=sticks)
            self._try([k], "dead_zone", top * np.geomspace(0.03, 0.6, 10), FOR_A_SHAPE)
            if found := self.responses[k].dead_zone:
                self._try([k], "dead_zone", found * np.geomspace(0.7, 1.4, 15), FOR_A_SHAPE)
            outcomes.append(list(self.responses))
        self.responses = min(outcomes, key=self.misfit)
