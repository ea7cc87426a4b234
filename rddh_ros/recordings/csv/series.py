"""The columns of a CSV file, or of a mapping in memory, to series."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial as bind
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from rddh_ros.errors import InputError, suggest
from rddh_ros.problem.expressions import ExpressionError, parse_expression
from rddh_ros.problem.fields import ANGLES, FieldPath, MissingValueError
from rddh_ros.recordings.bags.messages import absolute
from rddh_ros.recordings.csv import units
from rddh_ros.recordings.csv.table import BLANKS, CsvTable, number_or_nan
from rddh_ros.recordings.csv.times import parse_times, untimed_notes
from rddh_ros.recordings.series import AbsentSignalError, Extract, Request, Series, Signal
from rddh_ros.recordings.sources import Source
from rddh_ros.support.arrays import Array

_TIME_NAMES = ("time", "t", "timestamp", "stamp", "seconds", "datetime")
_CLOCKS = ("auto", "header", "receive")


class Recipe(NamedTuple):
    """The columns behind a signal and, unless it is just one of them, how they give its values."""

    indices: list[int]
    combine: Callable[[list[Array]], Array] | None = None


class Rows(NamedTuple):
    """Each row's time and stamp in nanoseconds, its run, and whether it has a time at all."""

    times: Array
    stamps: Array
    runs: Array
    timed: Array


class Columns:
    """Finds columns by name: exactly, or else whatever the case, punctuation and unit."""

    def __init__(self, source: str, names: Sequence[str]) -> None:
        self.source, self.names = source, list(names)

    def find(self, *wanted: str | None) -> int | None:
        """Return the column for the first of some names that has one."""
        for name in filter(None, wanted):
            # Only a column may shed its unit: `position[elbow]` must not match `position[knee]`.
            simple = _simplified(name)
            for spelling, match in ((str, name), (_simplified, simple), (_without_unit, simple)):
                found = [i for i, column in enumerate(self.names) if spelling(column) == match]
                if len(found) > 1:
                    twins = " and ".join(repr(self.names[i]) for i in found[:3])
                    raise InputError(
                        f"{self.source}: the columns {twins} both match {name!r}. Rename one."
                    )
                if found:
                    return found[0]
        return None

    def time(self, setting: str) -> int:
        """Return the time column that `sampling.time` names, or else the one with a usual name."""
        found = self.find(*_TIME_NAMES) if setting in _CLOCKS else self.find(setting)
        if found is None:
            name = "time" if setting in _CLOCKS else setting
            hint = suggest(name, filter(None, self.names))
            raise InputError(
                f"{self.source}: no column {name!r}. Name the time column in sampling.time. {hint}"
            )
        return found

    def signal(self, signal: Signal) -> Recipe:
        """Find a signal's column, the quaternion behind its angle, or its expression's columns."""
        found = self.find(*_spellings(signal.topic, signal.field))
        if found is None and (recipe := self._expression(signal)):
            return recipe
        found = self.find(signal.name) if found is None else found
        if found is not None:
            return Recipe([found])
        parent, _, angle = (signal.field or "").rpartition(".")
        parts = [self.find(*_spellings(signal.topic, f"{parent}.{part}")) for part in "xyzw"]
        if angle in ANGLES and None not in parts:
            return Recipe([part for part in parts if part is not None], bind(_angles, signal))
        name = signal.field or signal.name
        hint = suggest(name, filter(None, self.names))
        raise AbsentSignalError(f"{self.source}: no column {name!r} for {signal.key}. {hint}")

    def _expression(self, signal: Signal) -> Recipe | None:
        try:
            expression = parse_expression(signal.field or "")
        except ExpressionError:
            return None
        names = expression.names
        found = [self.find(*_spellings(signal.topic, name)) for name in names]
        plain = all(leaf.operation == "name" for leaf in expression.leaves)
        if not (expression.operands and plain) or None in found:
            return None
        indices = [index for index in found if index is not None]
        return Recipe(indices, lambda parts: expression(dict(zip(names, parts, strict=True))))

    def signals(self, request: Request, partial: bool = False) -> dict[Signal, Recipe]:
        """Find every requested signal; or if `partial`, those that are there."""
        found = {}
        for signal in request.signals:
            with suppress(*[AbsentSignalError] * partial):
                found[signal] = self.signal(signal)
        return found

    def unit(self, signal: Signal, index: int) -> str:
        """Return the unit that a signal's column states, or an empty string."""
        unit, field = units.stated_unit(self.names[index]), signal.field or ""
        if signal.topic and field.endswith(f"[{unit}]"):  # a joint's name
            return ""
        spelled_out = self.names[index] in (field, signal.name)  # such as `x (measured)`
        return "" if unit and spelled_out and not units.is_unit(unit) else unit


def _spellings(topic: str | None, field: str | None) -> list[str]:
    """Return a field as it is, as PlotJuggler writes it, and as `rostopic echo -p` does."""
    if field is None:
        return []
    return [field, f"{topic}/{field}", "field." + re.sub(r"\[(\d+)\]", r"\1", field)]


def _simplified(name: str) -> str:
    words = re.sub(r"[\s_./%\[\]]+", " ", name.casefold())
    return words.strip()


def _without_unit(name: str) -> str:
    bare = units.split_unit(name)[0]
    timeless = _simplified(units.split_time_unit(bare)[0])
    return timeless if timeless in _TIME_NAMES else _simplified(bare)


def read_csv(source: Source, request: Request, partial: bool = False) -> Extract:
    """Extract the requested signals. A blank cell is no sample; `run` separates trajectories."""
    table = CsvTable(source.files[0], source.name)
    columns = Columns(source.name, table.header)
    time, run = columns.time(request.time), columns.find("run")
    stamp = columns.find("field.header.stamp") if request.time in _CLOCKS else None
    signals = columns.signals(request, partial)
    frames = {
        absolute(signal.topic): columns.find(*_spellings(signal.topic, "header.frame_id"))
        for signal in request.states
        if signal.topic and signal in signals
    }
    used = {time, run, stamp, *frames.values()}
    used.update(index for recipe in signals.values() for index in recipe.indices)
    cells = table.columns(index for index in used if index is not None)

    times, timed = parse_times(table, time, cells[time])
    stamps = np.zeros_like(times) if stamp is None else parse_times(table, stamp, cells[stamp])[0]
    if len(timed) and not timed.any():
        table.fail(
            f"the column {table.header[time]!r} has no times. Name the time column in "
            "sampling.time."
        )
    for row in np.flatnonzero(~timed).tolist():  # a row that is dropped cannot spoil the file
        for index, column in cells.items():
            if index != run:
                column[row] = "" if index in frames.values() else number_or_nan(column[row])
            elif column[row].strip().lower() in BLANKS:
                column[row] = ""
    runs = np.zeros(len(times), dtype=int) if run is None else _run_labels(cells[run])
    extract = gather_columns(
        columns,
        signals,
        Rows(times, stamps, runs, timed),
        request.inputs,
        lambda i: table.numbers(i, cells[i]),
    )
    dropped = untimed_notes(timed, lambda row: f"line {table.lines[row]}")
    return replace(
        extract,
        time_source=f"the column {table.header[time]}",
        notes=table.unread + dropped + extract.notes,
        unread=table.unread,
        frames={
            topic: list(dict.fromkeys(cell.strip() for cell in cells[index]))
            for topic, index in frames.items()
            if index is not None
        },
    )


def _run_labels(cells: list[str]) -> Array:
    """A blank cell continues the run above it, as merged cells in a spreadsheet do."""
    labels = np.array([cell.strip() for cell in cells])
    return labels[np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))]


def gather_columns(
    columns: Columns,
    signals: dict[Signal, Recipe],
    given: Rows,
    commands: Sequence[Signal],
    numbers: Callable[[int], tuple[Array, Array]],
) -> Extract:
    """Return each signal's series in the problem's unit, with the rows grouped by run.

    A row without a time is dropped. If it changes a command, that command is unknown from the row
    before it until the next command, since the old one cannot be taken to have held.
    """
    times, stamps, runs, timed = given
    _, first, label = np.unique(runs, return_index=True, return_inverse=True)
    rows = np.argsort(first[label], kind="stable")
    steps = np.diff(times[rows[timed[rows]]])[np.diff(label[rows[timed[rows]]]) == 0]
    if (steps < 0).any() and not (steps > 0).any():  # newest first
        rows = rows[::-1]
    # The latest row with a time, at or before each. A row that has none in its run has no place.
    anchors = rows[np.maximum.accumulate(np.where(timed[rows], np.arange(len(rows)), 0))]
    placed = timed[anchors] & (label[anchors] == label[rows])
    rows, anchors = rows[placed], anchors[placed]
    untimed = ~timed[rows]
    times, stamps = times[anchors], stamps[anchors]
    extract = Extract(
        {},
        "",
        run_starts=tuple((np.flatnonzero(np.diff(label[rows])) + 1).tolist()),
        span=(int(times.min()), int(times.max())) if len(times) else None,
    )
    for signal, (indices, combine) in signals.items():
        parts = [numbers(index) for index in indices]
        values = combine([part[0] for part in parts]) if combine else parts[0][0]
        if not np.isfinite(values).any():
            name = columns.names[indices[0]]
            raise InputError(
                f"{columns.source}: the column {name!r} has no numbers. Choose another."
            )
        if combine is None:
            values = _in_problem_unit(columns, signal, indices[0], values, extract)
        for name in (columns.names[i] for i in indices if combine and columns.unit(signal, i)):
            extract.notes.append(f"{name} is not converted inside the expression of {signal.name}.")
        whole = Series(
            columns.names[indices[0]],
            np.arange(len(rows)),
            times + untimed,  # a nanosecond after the row before
            stamps + (untimed & (stamps != 0)),
            values[rows],
        )
        filled = parts[0][1][rows]
        extract.series[signal.key] = _timed(whole[filled], untimed[filled], signal in commands)
    return extract


def _timed(series: Series, untimed: Array, is_command: bool) -> Series:
    """Drop the untimed samples, but leave NaN where one of them changes a command."""
    values = np.where(untimed, np.nan, series.values)
    changes = np.diff(series.values, prepend=np.nan) != 0
    return replace(series, values=values)[~untimed | (changes & is_command)]


def _in_problem_unit(
    columns: Columns, signal: Signal, index: int, values: Array, extract: Extract
) -> Array:
    """Convert a column, and note in `extract` what was done."""
    name, stated = columns.names[index], columns.unit(signal, index)
    is_angle = signal.topic and (signal.field or "").rpartition(".")[2] in ANGLES
    wanted = signal.unit or ("rad" if is_angle else "")
    if stated and not wanted:
        extract.units[signal.name] = stated
        extract.notes.append(
            f"{name} is read as it is, since the problem gives {signal.name} no `unit`."
        )
    if not stated or not wanted or stated == wanted:
        return values
    try:
        converted = units.convert(values, stated, wanted)
    except units.UnitError as error:
        raise InputError(
            f"{columns.source}: the column {name!r}: {error}. Correct it, or the `unit` of "
            f"{signal.name}, which is {wanted!r}."
        ) from None
    extract.notes.append(f"{name} was converted to {wanted}.")
    return converted


def _angles(signal: Signal, parts: list[Array]) -> Array:
    path = FieldPath((signal.field or "").rpartition(".")[2])
    angles = np.full(len(parts[0]), np.nan)
    for row, (x, y, z, w) in enumerate(np.column_stack(parts).tolist()):
        with suppress(MissingValueError):
            angles[row] = path.read(SimpleNamespace(x=x, y=y, z=z, w=w))
    return angles
