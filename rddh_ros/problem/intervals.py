"""Interval arithmetic: the values that an expression can take on a box, and how steep it is there.

Every operation rounds outward by a share of its result. So an exact zero stays exact, which is how
a parked robot can be shown to stay put.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rddh_ros.problem.expressions import Expression
from rddh_ros.support.arrays import Array

OUTWARD_ROUNDING = 2e-15  # several times the error of any one operation, sines and powers too
PHASE_ROUNDING = 1e-9  # of a turn: an extreme or a pole that is this near counts as inside
_STEEP_SHARE = 0.01  # of a root's argument: below this, its slope is not followed


class Interval(NamedTuple):
    """Arrays of lower and upper ends. Where nothing is known, they are infinite, and never NaN."""

    low: Array
    high: Array

    @property
    def magnitude(self) -> Array:
        """The greatest absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def least_magnitude(self) -> Array:
        """The least absolute value in the interval."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)


class Steepness(NamedTuple):
    """Between two points of a box, a value changes by at most `lipschitz @ |Δx| + roughness`.

    Attributes:
        lipschitz: (n, ...) per state.
        roughness: (...) 0, except for a root near zero, which has no Lipschitz constant.
    """

    lipschitz: Array
    roughness: Array


def enclose(expression: Expression, boxes: Mapping[str, Interval]) -> Interval:
    """Return an interval that holds the expression wherever each name is in its own interval."""
    if expression.operation == "name":
        return boxes[expression.name]
    if expression.operation == "number":
        return Interval(np.array(expression.number), np.array(expression.number))
    operands = [enclose(operand, boxes) for operand in expression.operands]
    with np.errstate(all="ignore"):
        low, high = _OPERATIONS[expression.operation](*operands)
        if expression.operation not in _EXACT:
            low, high = low - OUTWARD_ROUNDING * abs(low), high + OUTWARD_ROUNDING * abs(high)
    undefined = np.isnan(low) | np.isnan(high)
    return Interval(np.where(undefined, -np.inf, low), np.where(undefined, np.inf, high))


def _hull(*values: Array) -> Interval:
    stacked = np.array(np.broadcast_arrays(*values))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(x * y for x in a for y in b))


def _quotient(a: Interval, b: Interval) -> Interval:
    return _hull(*(np.where(b.least_magnitude > 0, x / y, np.nan) for x in a for y in b))


def _power(base: Interval, exponent: Interval) -> Interval:
    """For a base of one sign, a power is monotone in each argument, so its corners suffice."""
    low, high = exponent
    whole = (low == high) & (low == np.round(low))
    even = whole & (low % 2 == 0)
    pole = (low < 0) & (base.least_magnitude == 0)
    # A negative base counts as 0, but for a whole exponent.
    unclear = (base.low < 0) & (low != high) & (np.floor(high) >= low)
    ends = (
        np.where(even, magnitude, np.where(whole, end, np.maximum(end, 0.0)))
        for end, magnitude in zip(base, (base.least_magnitude, base.magnitude), strict=True)
    )
    return _hull(*(np.where(pole | unclear, np.nan, x**y) for x in ends for y in exponent))


def _passes(angle: Interval, phase: float, period: float) -> Array:
    """Return whether the angles hold `phase`, or that plus a whole number of periods."""
    low, high = ((end - phase) / period for end in angle)
    doubt = PHASE_ROUNDING * (1 + abs(low) + abs(high))
    return ~(np.floor(high + doubt) < low - doubt)


def _wave(function: Callable[[Array], Array], crest: float, angle: Interval) -> Interval:
    low, high = _hull(function(angle.low), function(angle.high))
    return Interval(
        np.where(_passes(angle, crest + math.pi, math.tau), -1.0, low),
        np.where(_passes(angle, crest, math.tau), 1.0, high),
    )


def _tangent(angle: Interval) -> Interval:
    pole = _passes(angle, math.pi / 2, math.pi)
    return Interval(*(np.where(pole, np.nan, np.tan(end)) for end in angle))


_EXACT = ("negate", "abs", "min", "max")
_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: Interval(a.low + b.low, a.high + b.high),
    "-": lambda a, b: Interval(a.low - b.high, a.high - b.low),
    "*": _product,
    "/": _quotient,
    "**": _power,
    "negate": lambda a: Interval(-a.high, -a.low),
    "sin": lambda a: _wave(np.sin, math.pi / 2, a),
    "cos": lambda a: _wave(np.cos, 0.0, a),
    "tan": _tangent,
    "abs": lambda a: Interval(a.least_magnitude, a.magnitude),
    "min": lambda a, b: Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "max": lambda a, b: Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
}


def steepness(
    expression: Expression, boxes: Mapping[str, Interval], states: list[str]
) -> Steepness:
    """Bound how fast an expression changes with the states, on (N,) boxes and at fixed inputs.

    This is the chain rule with absolute values, so it also bounds how fast `enclose` widens.
    """
    count = len(boxes[states[0]].low)
    lipschitz, roughness = np.zeros((len(states), count)), np.zeros(count)
    if expression.name in states:
        lipschitz[states.index(expression.name)] = 1.0
    values = [enclose(operand, boxes) for operand in expression.operands]
    with np.errstate(all="ignore"):
        slopes, own_roughness = _partial_slopes(expression.operation, values)
        for operand, slope in zip(expression.operands, slopes, strict=True):
            if set(operand.names) & set(states):
                inner = steepness(operand, boxes, states)
                lipschitz += np.where(inner.lipschitz > 0, slope * inner.lipschitz, 0.0)
                roughness += np.where(inner.roughness > 0, slope * inner.roughness, 0.0)
                roughness += own_roughness
    return Steepness(*(np.where(np.isnan(part), np.inf, part) for part in (lipschitz, roughness)))


def _partial_slopes(operation: str, values: list[Interval]) -> tuple[list[Array | float], Array]:
    """Return the greatest absolute derivative by each operand, and the operation's roughness."""
    if operation == "**":
        return _power_slopes(*values)
    slopes: list[Array | float] = [1.0] * len(values)
    if operation == "*":
        slopes = [values[1].magnitude, values[0].magnitude]
    elif operation == "/":
        divisor = values[1].least_magnitude
        slopes = [1 / divisor, values[0].magnitude / divisor**2]
    elif operation in ("sin", "cos"):
        slopes = [_OPERATIONS["cos" if operation == "sin" else "sin"](values[0]).magnitude]
    elif operation == "tan":
        slopes = [1 + _tangent(values[0]).magnitude ** 2]
    return slopes, np.zeros(1)


def _power_slopes(base: Interval, exponent: Interval) -> tuple[list[Array | float], Array]:
    """A root is concave, so |a^p - b^p| <= |a - b|^p <= p t^(p-1) |a - b| + (1 - p) t^p."""
    p, threshold = exponent.low, np.maximum(_STEEP_SHARE * base.high, 1e-100)
    is_root = (p == exponent.high) & (p > 0) & (p < 1) & (base.low < threshold)
    sizes = Interval(base.least_magnitude, base.magnitude)
    by_base = exponent.magnitude * _power(sizes, Interval(p - 1, exponent.high - 1)).high
    by_exponent = _hull(*map(np.log, base)).magnitude * _power(base, exponent).high
    by_base = np.where(is_root, p * threshold ** (p - 1), by_base)
    return [by_base, by_exponent], np.where(is_root, (1 - p) * threshold**p, 0.0)
