"""The known rates as a program of interval arithmetic, which kernels can run.

The program works on registers, each of which holds an interval. The first ones hold the states and
the inputs, and each line writes the next. `problem/intervals.py` has the same arithmetic in NumPy,
for the checker and the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.problem.expressions import Expression
from rddh_ros.problem.intervals import OUTWARD_ROUNDING, PHASE_ROUNDING
from rddh_ros.problem.model import Known
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined, uint64
from rddh_ros.support.structs import Struct

MOST_REGISTERS = 4096  # a rate and its `within` have up to 1,000 characters each

# "scale" multiplies by a constant and "shift" adds a constant. The results of the operations from
# "sin" on are rounded outward.
_OPERATIONS = (
    *("number", "negate", "abs", "min", "max"),
    *("sin", "cos", "tan", "scale", "shift", "+", "-", "*", "/", "**"),
)
_NUMBER, _NEGATE, _ABS, _MIN, _MAX, _SIN, _COS, _TAN, _SCALE, _SHIFT = range(10)
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER = range(10, 15)
_INFINITY = Expression("number", number=math.inf)


@dataclass(frozen=True, eq=False)
class Program(Struct):
    """L lines, for the rates of n states one after another."""

    operation: Array  # (L,)
    operands: Array  # (L, 2) the registers that each line reads
    number: Array  # (L,) the constant, for the operations that take one
    first_line: Array  # (n + 1,) of each state; one without a known rate has no lines
    rate: Array  # (n,) the register in which each state's known rate ends up
    within: Array  # (n,) the register of its `within`, which holds infinity if it has none
    signals: int  # how many states and inputs there are


def compile_known(known: Known) -> Program:
    """Return the program of the known rates. A term that recurs in a state is computed once."""
    lines: list[tuple[int, int, int, float]] = []
    registers: dict[Expression, int] = {}

    def register_of(expression: Expression) -> int:
        if expression not in registers:
            operation, operands, number = _as_line(expression)
            first, second = [*map(register_of, operands), 0, 0][:2]
            lines.append((_OPERATIONS.index(operation), first, second, number))
            registers[expression] = len(registers)
        return registers[expression]

    first_line, results = [0], np.zeros((2, len(known.rates)), np.int64)
    for c, (rate, within) in enumerate(zip(known.rates, known.within, strict=True)):
        if known.given[c]:
            registers = {Expression("name", name=name): k for k, name in enumerate(known.names)}
            results[:, c] = register_of(rate), register_of(within or _INFINITY)
        first_line.append(len(lines))
    columns = np.array(lines, float).reshape(-1, 4)
    return Program(
        operation=columns[:, 0].astype(np.int64),
        operands=columns[:, 1:3].astype(np.int64),
        number=columns[:, 3].copy(),
        first_line=np.array(first_line),
        rate=results[0],
        within=results[1],
        signals=len(known.names),
    )


def _as_line(expression: Expression) -> tuple[str, list[Expression], float]:
    """Return an expression's operation, the operands that need a register, and its number."""
    others = [operand for operand in expression.operands if operand.operation != "number"]
    if expression.operation in ("*", "+") and len(others) == 1:
        (constant,) = set(expression.operands) - set(others)
        return "scale" if expression.operation == "*" else "shift", others, constant.number
    return expression.operation, list(expression.operands), expression.number


@helper
def run(program: Program, state: int, registers: Array) -> None:
    """Run one state's lines on (R, 2) registers, the first of which hold the states and inputs."""
    result = uint64(program.signals)
    for line in range(uint64(program.first_line[state]), uint64(program.first_line[state + 1])):
        operation, number = program.operation[line], program.number[line]
        first, second = uint64(program.operands[line, 0]), uint64(program.operands[line, 1])
        low, high = registers[first, LOW], registers[first, HIGH]
        if operation == _SCALE:
            low, high = (
                (low * number, high * number) if number >= 0 else (high * number, low * number)
            )
        elif operation == _ADD:
            low, high = low + registers[second, LOW], high + registers[second, HIGH]
        elif operation == _SHIFT:
            low, high = low + number, high + number
        elif operation == _NUMBER:
            low, high = number, number
        elif operation <= _ABS or _SIN <= operation <= _TAN:
            low, high = _unary(operation, low, high)
        else:
            low, high = _binary(
                operation, low, high, registers[second, LOW], registers[second, HIGH]
            )
        if operation >= _SIN:
            low, high = low - OUTWARD_ROUNDING * abs(low), high + OUTWARD_ROUNDING * abs(high)
        if not low <= high:  # a NaN marks an undefined result, such as at a pole
            low, high = -math.inf, math.inf
        registers[result, LOW], registers[result, HIGH] = low, high
        result += uint64(1)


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
    """Whether an interval may hold `phase` plus a multiple of `period`, allowing for rounding."""
    low, high = (low - phase) / period, (high - phase) / period
    doubt = PHASE_ROUNDING * (1 + abs(low) + abs(high))
    return not np.floor(high + doubt) < low - doubt


@inlined
def _binary(
    operation: int, a_low: float, a_high: float, b_low: float, b_high: float
) -> tuple[float, float]:
    if operation == _MULTIPLY:
        return _hull(a_low * b_low, a_low * b_high, a_high * b_low, a_high * b_high)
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
    """Enclose [low, high] to the power of [least, most], or return NaNs if there is no bound."""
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
