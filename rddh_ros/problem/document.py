"""YAML to checked values, with errors that name the key."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import yaml

from rddh_ros.errors import InputError, suggest
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import read_text
from rddh_ros.support.limits import MAX_PROBLEM_BYTES

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf)", re.IGNORECASE | re.ASCII)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LARGEST = 1e15  # products of two such numbers still fit the solver's 32-bit floats


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text, since YAML 1.1 reads 1e-3 as a word, 010 as 8 and `no` as false."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [rule for rule in rules if rule[0].endswith((":null", ":merge"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} stands twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return node


def read_yaml(path: Path) -> Any:
    """Parse a YAML file into lists, dicts, text and None."""
    text = read_text(path, MAX_PROBLEM_BYTES).replace("\u00a0", " ").replace("\u2212", "-")
    # A tab after the indentation is white space to YAML, though not to PyYAML.
    text = re.sub(r"(?<=\S)[ \t]*\t|^[ \t]+$", " ", text, flags=re.MULTILINE)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(
            f"{path}: {line}{error.problem}. Correct the YAML: indent with spaces, and inside "
            "braces put quotes round a field with brackets."
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError):
        raise InputError(
            f"{path}: this is not plain YAML. Check the path, or save it as UTF-8."
        ) from None


@dataclass(frozen=True)
class Entry:
    """A value in a document, and where it stands. An absent key has the value None."""

    value: Any
    source: str
    key: str = ""

    def __bool__(self) -> bool:
        return self.value is not None

    def fail(self, message: str) -> NoReturn:
        """Raise an `InputError` that names the file and this key."""
        raise InputError(f"{self.source}: {self.key}{': ' if self.key else ''}{message}")

    def expected(self, wanted: str) -> NoReturn:
        """Fail with what was found here, and what is `wanted`. The readers below all do so."""
        if not self:
            self.fail(f"this is missing. Give {wanted}.")
        shown = "a mapping" if isinstance(self.value, Mapping) else "a list"
        if not isinstance(self.value, Mapping | list | tuple | np.ndarray):
            shown = repr(self.value)[:60]
        self.fail(f"found {shown}. Give {wanted}.")

    def mapping(self, keys: Sequence[str]) -> dict[str, "Entry"]:
        """Return an entry for each of `keys`. Letter case is forgiven; unknown keys are not."""
        if self and not isinstance(self.value, Mapping):
            self.expected(f"a mapping with keys among {', '.join(keys)}")
        found: dict[str, Any] = {}
        for written, value in (self.value or {}).items():
            key = _match(str(written), keys)
            if key is None and value is None and ")" in "".join(map(str, self.value)):
                self.fail("inside braces, a comma ends the text. Put quotes round the expression.")
            if key is None and str(written).isdigit():
                self.fail(f"{written} stands alone after a comma. Write decimals with a point.")
            if key is None:
                self.fail(f"unknown key {written!r}. {suggest(str(written), keys)}")
            if key in found:
                self.fail(f"the key {key!r} stands twice. Remove one.")
            found[key] = value
        prefix = f"{self.key}." if self.key else ""
        return {key: Entry(found.get(key), self.source, prefix + key) for key in keys}

    def items(self, wanted: str, count: int | None = None) -> list["Entry"]:
        """Return the entries of a list, which must have `count` of them if that is given."""
        value = self.value.tolist() if isinstance(self.value, np.ndarray) else self.value
        if not isinstance(value, list | tuple):
            self.expected(wanted)
        if count is not None and len(value) != count:
            self.fail(f"found a list of {len(value)}. Give {wanted}.")
        return [Entry(item, self.source, f"{self.key}[{i}]") for i, item in enumerate(value)]

    def text(self) -> str:
        """Return a string that is not blank, without the spaces round it."""
        if not isinstance(self.value, str) or not self.value.strip():
            self.expected("a name")
        return self.value.strip()

    def optional_text(self) -> str | None:
        return self.text() if self and self.value != "" else None

    def says(self, word: str) -> bool:
        """Whether this is a lower-case word, in any letter case."""
        return isinstance(self.value, str) and self.value.strip().lower() == word

    def choice(self, options: Sequence[str]) -> Any:
        """Return one of `options`; the first is the default."""
        found = _match(self.text(), options) if self else options[0]
        if found is None:
            self.fail(f"unknown value {self.value!r}. {suggest(self.text(), options)}")
        return found

    def flag(self) -> bool:
        """Return true or false. A missing entry is false."""
        if isinstance(self.value, bool | np.bool_ | None):
            return bool(self.value)
        if not isinstance(self.value, str) or self.value.strip().lower() not in _FLAGS:
            self.expected("true or false")
        return _FLAGS[self.value.strip().lower()]

    def number(self, wanted: str = "a number", infinite: bool = False) -> float:
        """Return a number, which may be written as text. It must be finite unless `infinite`."""
        scalar = isinstance(self.value, str | int | float) or getattr(self.value, "ndim", 1) == 0
        text = str(self.value).strip() if scalar else ""
        if not _NUMBER.fullmatch(text):
            self.expected(wanted + (", with a decimal point" if "," in text else ""))
        value = float(text.lower().replace(".inf", "inf"))
        if abs(value) > _LARGEST and not (infinite and math.isinf(value)):
            self.expected(f"{wanted}, finite and below {_LARGEST:g}")
        return value

    def nonnegative(self, wanted: str = "a number, 0 or more") -> float:
        value = self.number(wanted)
        return value if value >= 0 else self.expected(wanted)

    def positive(self, wanted: str = "a number above 0") -> float:
        value = self.number(wanted)
        return value if value >= 1 / _LARGEST else self.expected(wanted)

    def seconds_or(self, word: str) -> float | None:
        """Return a time above 0, or None for a word that is also the default."""
        return (
            self.positive(f"seconds above 0, or {word}") if self and not self.says(word) else None
        )

    def interval(self, infinite: bool = False) -> tuple[float, float]:
        """Return [low, high], with low below high."""
        low, high = (item.number(infinite=infinite) for item in self.items("[low, high]", 2))
        if not high - low >= 1 / _LARGEST:
            self.fail(f"{low:g} is not below {high:g}. Give [low, high].")
        return low, high

    def vector(self, size: int | None, per: str) -> Array:
        """Return non-negative numbers; a list of one may be written bare."""
        if size in (1, None) and isinstance(self.value, str | int | float):
            return np.array([self.nonnegative()])
        wanted = f"a list of {f'{size} ' if size else ''}numbers, one per {per}"
        return np.array([item.nonnegative() for item in self.items(wanted, size)])

    def matrix(self, optional: Array, columns: int, per: str) -> Array:
        """Return non-negative numbers in one row per state. A null `optional` row gives NaN."""
        rows = len(optional)
        if rows == columns == 1 and isinstance(self.value, str | int | float):
            return np.array([[self.nonnegative()]])
        wanted = f"{rows} rows (one per state) of {columns} numbers (one per {per})"
        if isinstance(self.value, str | int | float):
            self.expected(f"{wanted}, or set bounds.form to ball")
        return np.array(
            [
                row.vector(columns, per) if row or not may_lack else np.full(columns, np.nan)
                for row, may_lack in zip(self.items(wanted, rows), optional, strict=True)
            ]
        )


def _match(word: str, options: Sequence[str]) -> str | None:
    if word in options:
        return word
    alike = [option for option in options if option.lower() == word.strip().lower()]
    return alike[0] if len(alike) == 1 else None


def plain(value: Any) -> Any:
    """Copy a validated document into the types that JSON holds."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return str(value) if isinstance(value, float) and math.isinf(value) else value
