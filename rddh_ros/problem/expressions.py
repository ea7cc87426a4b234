"""Arithmetic on named numbers, such as `speed * cos(heading)`. It is parsed, and never run."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rddh_ros.errors import InputError, suggest

MAX_LENGTH = 1000  # characters
MAX_DEPTH = 32  # operations inside one another

# How many arguments each function takes. `min` and `max` also take more.
FUNCTIONS = {"sin": 1, "cos": 1, "tan": 1, "abs": 1, "sqrt": 1, "min": 2, "max": 2, "clip": 3}

_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(\[[^\[\]]+\])?(\.[^\W\d]\w*(\[[^\[\]]+\])?)*)"
    r"|(?P<symbol>\*\*|\S)"
)
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda a, b: np.power(np.where(b == np.round(b), a, np.maximum(a, 0.0)), b),
    "negate": np.negative,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}


class ExpressionError(InputError):
    """The text is no expression. The message points at the place."""


@dataclass(frozen=True)
class Expression:
    """A number, a name, or an operation on one or two expressions.

    `sqrt` and `clip` are rewritten with `**`, `min` and `max`. A fractional power takes a negative
    base for 0, since noise may put a level or a square a little below it.

    Attributes:
        operation: "number", "name", "negate", a function, or one of + - * / **. Of an array's
            elements, "least" and "greatest" are the extremes.
        operands: what the operation acts on.
        number, name: set for those two kinds. "least" and "greatest" have a name too.
    """

    operation: str
    operands: tuple["Expression", ...] = ()
    number: float = 0.0
    name: str = ""

    @property
    def leaves(self) -> list["Expression"]:
        """The parts that have a name, each once, in the order written."""
        found = [leaf for operand in self.operands for leaf in operand.leaves]
        return [self] if self.name else list(dict.fromkeys(found))

    @property
    def parts(self) -> list["Expression"]:
        """This expression, and all that are inside it."""
        return [self, *(part for operand in self.operands for part in operand.parts)]

    @property
    def names(self) -> list[str]:
        """The states and inputs that it names."""
        return [leaf.name for leaf in self.leaves]

    @property
    def depth(self) -> int:
        """How deeply its operations are nested."""
        return 1 + max((operand.depth for operand in self.operands), default=0)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Return the value, for a number or an array per name. It may be NaN or infinite."""
        return self.evaluate(lambda leaf: values[leaf.name])

    def evaluate(self, value_of: Callable[["Expression"], Any]) -> Any:
        """Return the value, given a function that looks up each of the `leaves`."""
        if not self.operands:
            return value_of(self) if self.name else self.number
        operands = [operand.evaluate(value_of) for operand in self.operands]
        with np.errstate(all="ignore"):
            return _ARITHMETIC[self.operation](*operands)


ZERO = Expression("number")


def parse_expression(text: str, names: list[str] | None = None) -> Expression:
    """Parse an expression of some names and `pi`.

    Without `names`, any field path is a name, and `min` or `max` of one path is over its elements.

    Raises:
        ExpressionError: with the cause, and a mark under the place.
    """
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Simplify it."
        )
    return _Parser(" ".join(text.split()), names).whole()


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Parser:
    """Recursive descent, with Python's precedence: -a**b is -(a**b), and ** binds to the right."""

    def __init__(self, text: str, names: list[str] | None) -> None:
        self._text, self._names, self._nesting = text, names, 0
        found = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(text)]
        self._tokens = [_Token("end", "", len(text)), *reversed(found)]

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _take(self, *symbols: str) -> str:
        """Consume the next token and return it, if it is one of some symbols."""
        return self._tokens.pop().text if self._next.text in symbols else ""

    def _fail(self, cause: str, token: _Token) -> NoReturn:
        start = max(token.place - 60, 0)
        line = self._text[start : token.place + 30]
        mark = " " * (token.place - start) + "^"
        raise ExpressionError(f"at character {token.place + 1}, {cause}\n  {line}\n  {mark}")

    def _unexpected(self, wanted: str) -> NoReturn:
        found = repr(self._next.text) if self._next.text else "the end"
        remedy = "Write a power as **" if self._next.text == "^" else f"Give {wanted}"
        self._fail(f"found {found}. {remedy}.", self._next)

    def _node(self, operation: str, *operands: Expression) -> Expression:
        if operation == "*" and operands[0] == operands[1]:  # intervals know a square is positive
            operation, operands = "**", (operands[0], Expression("number", number=2.0))
        node = Expression(operation, operands)
        self._check_depth(node.depth)
        if node.leaves:
            return node
        number = float(node({}))
        if not math.isfinite(number):
            self._fail("the part before this is infinite or undefined. Correct it.", self._next)
        return Expression("number", number=number)

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self._fail(f"over {MAX_DEPTH} operations are nested. Simplify it.", self._next)

    def whole(self) -> Expression:
        expression = self._sum()
        return expression if self._next.kind == "end" else self._unexpected("one of + - * / **")

    def _sum(self) -> Expression:
        left = self._product()
        while symbol := self._take("+", "-"):
            left = self._node(symbol, left, self._product())
        return left

    def _product(self) -> Expression:
        left = self._signed()
        while symbol := self._take("*", "/"):
            left = self._node(symbol, left, self._signed())
        return left

    def _signed(self) -> Expression:
        self._nesting += 1
        self._check_depth(self._nesting)
        if sign := self._take("+", "-"):
            result = self._node("negate", self._signed()) if sign == "-" else self._signed()
        else:
            result = self._atom()
            if self._take("**"):
                result = self._node("**", result, self._signed())
        self._nesting -= 1
        return result

    def _atom(self) -> Expression:
        if self._take("("):
            inner = self._sum()
            return inner if self._take(")") else self._unexpected("a closing bracket")
        if self._next.kind not in ("number", "name"):
            self._unexpected("a number, a name or a bracket")
        token = self._tokens.pop()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                self._fail("this number is too large. Correct it.", token)
            return Expression("number", number=float(token.text))
        if self._take("("):
            return self._call(token)
        if token.text == "pi" and "pi" not in (self._names or ()):
            return Expression("number", number=math.pi)
        if self._names is not None and token.text not in self._names:
            hint = suggest(token.text, self._names)
            self._fail(f"no state or input is named {token.text!r}. {hint}", token)
        return Expression("name", name=token.text)

    def _call(self, token: _Token) -> Expression:
        function = token.text
        if function not in FUNCTIONS:
            self._fail(f"there is no function {function!r}. {suggest(function, FUNCTIONS)}", token)
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        if not self._take(")"):
            self._unexpected("a comma or a closing bracket")

        first, *others = arguments
        if function in ("min", "max") and others:
            for other in others:
                first = self._node(function, first, other)
            return first
        if function in ("min", "max") and self._names is None and first.operation == "name":
            return Expression("least" if function == "min" else "greatest", name=first.name)
        if len(arguments) != FUNCTIONS[function]:
            self._fail(f"found {len(arguments)} argument(s). Give {FUNCTIONS[function]}.", token)
        if function == "sqrt":
            return self._node("**", first, Expression("number", number=0.5))
        if function == "clip":
            return self._node("min", self._node("max", first, others[0]), others[1])
        return self._node(function, first)
