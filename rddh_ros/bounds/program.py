"""The known rates as a program for a stack of intervals, which kernels can run.

`problem/intervals.py` has the same arithmetic in NumPy, for the checker and the data.
"""

import math

import numpy as np

from rddh_ros.problem.expressions import MAX_DEPTH, Expression
from rddh_ros.problem.intervals import OUTWARD_ROUNDING, PHASE_ROUNDING
from rddh_ros.problem.model import Known
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined

STACK_DEPTH = MAX_DEPTH + 1
RATE, WITHIN, END = range(3)  # the columns of the places
_OPERATION, _ARGUMENT = range(2)  # and those of the program

_OPERATIONS = (
    *("number", "name"),
    *("negate", "abs", "sin", "cos", "tan"),
    *("min", "max", "+", "-", "*", "/", "**"),
)
_NUMBER, _NAME, _NEGATE, _ABS, _SIN, _COS, _TAN, _MIN, _MAX, _ADD, _SUBTRACT = range(11)
_MULTIPLY, _DIVIDE, _POWER = range(11, 14)


def compile_known(known: Known) -> tuple[Array, Array]:
    """Return (L, 2) operations with their number or variable, in postfix order, and their places.

    The places are (n, 3): where each state's RATE and WITHIN begin, and their END.
    """
    program: list[tuple[float, float]] = []

    def emit(expression: Expression) -> None:
        for operand in expression.operands:
            emit(operand)
        argument = known.names.index(expression.name) if expression.name else expression.number
        program.append((_OPERATIONS.index(expression.operation), argument))

    places = np.zeros((len(known.rates), 3), np.int64)
    for c in np.flatnonzero(known.given):
        for part, expression in ((RATE, known.rates[c]), (WITHIN, known.within[c])):
            places[c, part] = len(program)
            if expression is not None:
                emit(expression)
        places[c, END] = len(program)
    return np.array(program, dtype=float).reshape(-1, 2), places


@helper
def run(
    program: Array, start: int, end: int, variables: Array, stack: Array
) -> tuple[float, float]:
    """Return the interval of one expression, on the (2, n + m) box of `variables`."""
    top = -1
    for line in range(start, end):
        operation, argument = int(program[line, _OPERATION]), program[line, _ARGUMENT]
        if operation == _NUMBER:
            top, low, high = top + 1, argument, argument
        elif operation == _NAME:
            top, low, high = top + 1, variables[LOW, int(argument)], variables[HIGH, int(argument)]
        elif operation < _MIN:
            low, high = _unary(operation, stack[LOW, top], stack[HIGH, top])
        else:
            top -= 1
            low, high = _binary(
                operation,
                stack[LOW, top],
                stack[HIGH, top],
                stack[LOW, top + 1],
                stack[HIGH, top + 1],
            )
        if _SIN <= operation <= _TAN or operation >= _ADD:
            low, high = low - OUTWARD_ROUNDING * abs(low), high + OUTWARD_ROUNDING * abs(high)
        stack[LOW, top], stack[HIGH, top] = (low, high) if low <= high else (-math.inf, math.inf)
    return stack[LOW, 0], stack[HIGH, 0]


@inlined
def _unary(operation: int, low: float, high: float) -> tuple[float, float]:
    if operation == _NEGATE:
        return -high, -low
    if operation == _ABS:
        return max(low, -high, 0.0), max(-low, high)
    if operation == _TAN:
        pole = _passes(low, high, math.pi / 2, math.pi)
        return (math.nan, math.nan) if pole else (math.tan(low), math.tan(high))
    if not high - low < math.tau:
        return -1.0, 1.0
    if operation == _SIN:
        crest, a, b = math.pi / 2, math.sin(low), math.sin(high)
    else:
        crest, a, b = 0.0, math.cos(low), math.cos(high)
    return (
        -1.0 if _passes(low, high, crest + math.pi, math.tau) else min(a, b),
        1.0 if _passes(low, high, crest, math.tau) else max(a, b),
    )


@inlined
def _passes(low: float, high: float, phase: float, period: float) -> bool:
    low, high = (low - phase) / period, (high - phase) / period
    doubt = PHASE_ROUNDING * (1 + abs(low) + abs(high))
    return not np.floor(high + doubt) < low - doubt


@inlined
def _binary(
    operation: int, a_low: float, a_high: float, b_low: float, b_high: float
) -> tuple[float, float]:
    if operation == _MULTIPLY:
        return _hull(a_low * b_low, a_low * b_high, a_high * b_low, a_high * b_high)
    if operation == _ADD:
        return a_low + b_low, a_high + b_high
    if operation == _SUBTRACT:
        return a_low - b_high, a_high - b_low
    if operation == _MIN:
        return min(a_low, b_low), min(a_high, b_high)
    if operation == _MAX:
        return max(a_low, b_low), max(a_high, b_high)
    if operation == _POWER:
        return _power(a_low, a_high, b_low, b_high)
    if b_low <= 0 <= b_high:
        return math.nan, math.nan
    return _hull(a_low / b_low, a_low / b_high, a_high / b_low, a_high / b_high)


@inlined
def _power(low: float, high: float, least: float, most: float) -> tuple[float, float]:
    pole = least < 0 and low <= 0 <= high
    if pole or (low < 0 and least != most and np.floor(most) >= least):
        return math.nan, math.nan
    if least != most or least != np.rint(least):
        low, high = max(low, 0.0), max(high, 0.0)
    elif least % 2 == 0:
        low, high = max(low, -high, 0.0), max(-low, high)
    return _hull(low**least, low**most, high**least, high**most)


@inlined
def _hull(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    if math.isnan(a) or math.isnan(b) or math.isnan(c) or math.isnan(d):
        return math.nan, math.nan
    return min(a, b, c, d), max(a, b, c, d)
