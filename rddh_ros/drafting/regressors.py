"""The terms that a rate may have: products of a few signals, each with its text and its values."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rddh_ros.support.arrays import Array

_FRICTION_WIDTH = 0.05  # of a state's top speed, over which dry friction changes its sign


@dataclass(frozen=True)
class Factor:
    """A function of one signal, which is a state or an input by its place among all of them."""

    kind: Literal["state", "input", "sin", "cos", "friction", "drag", "root", "square"]
    signal: int


Term = tuple[Factor, ...]  # their product; without any, a constant


class Candidate(NamedTuple):
    """One term with a sign per state of a group. They share one coefficient."""

    terms: tuple[Term, ...]
    signs: tuple[int, ...] = (1,)

    @property
    def is_linear(self) -> bool:
        """Whether it is a constant, one signal or a wave of one, and belongs to a single state."""
        kinds = [factor.kind for term in self.terms for factor in term]
        return len(kinds) <= 1 and set(kinds) <= {"state", "input", "sin", "cos"}

    @property
    def resists(self) -> bool:
        """Whether it is friction or drag, whose coefficient cannot be positive."""
        return any(factor.kind in ("friction", "drag") for factor in self.terms[0])


class Group(NamedTuple):
    """States that are fitted together, and the candidates for their rates.

    The first `required` of them are in the fit, whatever the data say. The search for the others
    starts from those that are `likely`.
    """

    states: tuple[int, ...]
    candidates: list[Candidate]
    required: int = 0
    likely: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Signals:
    """The states and inputs over N steps.

    Attributes:
        texts: how each is written. For an input, that includes any saturation and dead zone.
        values: (N, n + m) the mean of that over each step.
        turns: (n,) a full turn for each state that is an angle; else 0.
    """

    texts: tuple[str, ...]
    values: Array
    turns: Array

    def values_of(self, term: Term) -> Array:
        return math.prod(map(self._factor_values, term), start=np.ones(len(self.values)))

    def text_of(self, term: Term) -> str:
        return " * ".join(map(self._factor_text, term))

    def size_text_of(self, term: Term) -> str:
        """Return the text of a term's absolute value. That of a constant is empty."""
        is_signed = any(factor.kind != "square" for factor in term)
        return f"abs({self.text_of(term)})" if is_signed else self.text_of(term)

    def _friction_width(self, signal: int) -> float:
        return float(f"{_FRICTION_WIDTH * np.abs(self.values[:, signal]).max():.1g}")

    def _factor_values(self, factor: Factor) -> Array:
        values = self.values[:, factor.signal]
        if factor.kind in ("sin", "cos"):
            return getattr(np, factor.kind)(values * math.tau / self.turns[factor.signal])
        if factor.kind == "friction":
            return np.clip(values / self._friction_width(factor.signal), -1, 1)
        if factor.kind == "drag":
            return values * np.abs(values)
        if factor.kind == "square":
            return values**2
        if factor.kind == "root":
            return np.sqrt(np.maximum(values, 0))
        return values

    def _factor_text(self, factor: Factor) -> str:
        text = self.texts[factor.signal]
        if factor.kind in ("sin", "cos"):
            return f"{factor.kind}({'pi / 180 * ' * bool(self.turns[factor.signal] == 360)}{text})"
        if factor.kind == "friction":
            return f"clip({text} / {self._friction_width(factor.signal):g}, -1, 1)"
        forms = {"drag": "{0} * abs({0})", "root": "sqrt({0})", "square": "{0}**2"}
        return forms.get(factor.kind, "{0}").format(text)


def general_groups(signals: Signals, periodic: Array) -> list[Group]:
    """Return each state by itself, with all products of up to two factors, and its friction."""
    n, factors = len(signals.turns), []
    for k in range(n, len(signals.texts)):
        factors.append(Factor("input", k))
    factors += [Factor("state", c) for c in range(n) if not periodic[c]]
    for c in np.flatnonzero(signals.turns).tolist():
        factors += [Factor("sin", c), Factor("cos", c)]
    terms: list[Term] = [(), *((factor,) for factor in factors)]
    terms += [
        pair for pair in itertools.combinations(factors, 2) if pair[0].signal != pair[1].signal
    ]
    groups = []
    for c in range(n):
        values = signals.values[:, c]
        own: list[Term] = [(Factor("drag", c),)]
        own.append((Factor("root" if values.min() > -0.01 * values.max() else "friction", c),))
        usable = terms if signals.turns[c] else terms + own
        groups.append(Group((c,), [Candidate((term,)) for term in usable]))
    return groups


def vehicle_groups(inputs: dict[str, int]) -> list[Group]:
    """Return the kinematics of the states x, y and heading, under inputs by their roles.

    Position moves along and across the heading. Without a `speed`, that is taken to be steady.
    """
    speed, lateral, turn, steering = (
        (Factor("input", inputs[role]),) if role in inputs else ()
        for role in ("speed", "lateral", "turn", "steering")
    )
    cosine, sine = (Factor("cos", 2),), (Factor("sin", 2),)

    def along(term: Term) -> Candidate:
        return Candidate((term + cosine, term + sine), (1, 1))

    def across(term: Term) -> Candidate:
        return Candidate((term + sine, term + cosine), (-1, 1))

    position = [along(speed), *([across(lateral)] if lateral else [])]
    steers = turn or speed + steering
    heading = [steers, speed, lateral or speed]
    # The others: a frame that is turned, or not on the axle; and a pull to one side.
    return [
        Group((0, 1), [*position, across(speed), across(steers)], len(position)),
        Group((2,), [Candidate((term,)) for term in dict.fromkeys(heading)], 1),
    ]


def without_waves(term: Term) -> Term:
    """Return a term without its sines and cosines."""
    return tuple(factor for factor in term if factor.kind not in ("sin", "cos"))
