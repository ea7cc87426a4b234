"""The fields of a command that are not inputs. A certificate assumes those that never changed."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from rddh_ros.problem.fields import FieldPath, MissingValueError, field_names

# By topic and field: the least and greatest value, outside stops.
Spans = dict[str, dict[str, list[float]]]
_LONGEST_ARRAY = 32
_MOST_KEPT = 4096


class OtherFields:
    """Follows the other floating-point fields of one topic's commands, leaving out plain stops."""

    def __init__(self, inputs: Sequence[str]) -> None:
        self._inputs = inputs
        self._paths: list[str] | None = None
        self._seen: set[tuple[float, ...]] = set()

    def add(self, message: Any, inputs: Sequence[float]) -> None:
        if self._paths is None:
            self._start(message)
        values = self._read(message)
        if any(values) or any(inputs):
            self._seen.add(values)
            if len(self._seen) > _MOST_KEPT:
                self._seen = set(map(tuple, self._extremes().tolist()))

    def _start(self, message: Any) -> None:
        taken = {_by_index(message, path) for path in self._inputs}
        self._paths = [p for p in _float_paths(message, "") if _by_index(message, p) not in taken]
        readers = [FieldPath(path) for path in self._paths]
        plain = len(readers) > 1 and not any("[" in path for path in self._paths)
        self._read: Any = (
            attrgetter(*self._paths)
            if plain
            else lambda each: tuple(_value(r, each) for r in readers)
        )

    def _extremes(self) -> Any:
        values = np.array(list(self._seen))
        return np.array([values.min(axis=0), values.max(axis=0)])

    def spans(self) -> dict[str, list[float]]:
        """Return each field's least and greatest value, if it was always a number."""
        pairs = zip(
            self._paths or [], self._extremes().T.tolist() if self._seen else [], strict=False
        )
        return {path: span for path, span in pairs if math.isfinite(sum(span))}


def _value(path: FieldPath, message: Any) -> float:
    try:
        return path.read(message)
    except MissingValueError:
        return math.nan


def _names(message: Any) -> list[str]:
    names = getattr(message, "name", None)
    return names if isinstance(names, list) else []


def _by_index(message: Any, path: str) -> str:
    """Return `velocity[2]` for `velocity[elbow]`."""
    names = _names(message)
    return re.sub(
        r"\[([^\]]+)\]", lambda m: f"[{names.index(m[1])}]" if m[1] in names else m[0], path
    )


def _float_paths(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, float | np.floating):
        yield path
    for name in field_names(value):
        part, inner = getattr(value, name), f"{path}.{name}".lstrip(".")
        if isinstance(part, list | np.ndarray):
            labels: Any = _names(value) if len(_names(value)) == len(part) else range(len(part))
            for label, item in zip(labels, part[:_LONGEST_ARRAY], strict=False):
                yield from _float_paths(item, f"{inner}[{label}]")
        elif name != "header":
            yield from _float_paths(part, inner)


def is_same(value: float, assumed: float) -> bool:
    """Whether two values differ by no more than a 32-bit message rounds."""
    return math.isclose(value, assumed, rel_tol=1e-6, abs_tol=1e-9)


def assumed_fields(recorded: Iterable[Spans]) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Return, by topic, the fields that had one value in all recordings; and notes on the rest."""
    whole: Spans = {}
    for spans in recorded:
        for topic, fields in spans.items():
            for path, span in fields.items():
                values = span + whole.setdefault(topic, {}).get(path, [])
                whole[topic][path] = [min(values), max(values)]
    constant = {
        topic: {path: span[0] for path, span in fields.items() if is_same(*span)}
        for topic, fields in whole.items()
    }
    notes = [
        f"{topic} {path} went from {low:.3g} to {high:.3g}, but is no input. The bounds must cover "
        "whatever it does."
        for topic, fields in whole.items()
        for path, (low, high) in fields.items()
        if path not in constant[topic]
    ]
    return {topic: fields for topic, fields in constant.items() if fields}, notes


def departures(spans: Spans, assumed: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Say in which fields a recording's commands depart from what a certificate assumes."""
    return [
        describe_departure(path, value, fields[path])
        for topic, fields in assumed.items()
        for path, span in spans.get(topic, {}).items()
        for value in sorted(set(span))
        if path in fields and not is_same(value, fields[path])
    ]


def describe_departure(path: str, value: float, assumed: float) -> str:
    """Say that a command's field is not as the certificate assumes."""
    return f"the command has {path} = {value:g}, but the certificate assumes {assumed:g}"
