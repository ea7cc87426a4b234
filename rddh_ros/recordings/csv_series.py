"""The columns of a CSV file, or of a mapping in memory, to series."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import SimpleNamespace

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.errors import InputError, suggest
from rddh_ros.problem.fields import ANGLES, FieldPath, MissingValueError
from rddh_ros.recordings.csv_table import CsvTable
from rddh_ros.recordings.csv_time import parse_times, split_unit
from rddh_ros.recordings.series import Extract, Request, Series, Signal
from rddh_ros.recordings.sources import Source

_TIME_NAMES = ("time", "t", "timestamp", "stamp", "seconds", "datetime")
_CLOCKS = ("auto", "header", "receive")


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

    def signal(self, signal: Signal) -> list[int]:
        """Return a signal's column, or the four of the quaternion that its angle comes from."""
        found = self.find(*_spellings(signal.topic, signal.field), signal.name)
        if found is not None:
            return [found]
        parent, _, angle = (signal.field or "").rpartition(".")
        parts = [self.find(*_spellings(signal.topic, f"{parent}.{part}")) for part in "xyzw"]
        if angle in ANGLES and None not in parts:
            return [part for part in parts if part is not None]
        name = signal.field or signal.name
        hint = suggest(name, filter(None, self.names))
        raise InputError(f"{self.source}: no column {name!r} for {signal.key}. {hint}")


def _spellings(topic: str | None, field: str | None) -> list[str]:
    """Return a field as it is, as PlotJuggler writes it, and as `rostopic echo -p` does."""
    if field is None:
        return []
    return [field, f"{topic}/{field}", "field." + re.sub(r"\[(\d+)\]", r"\1", field)]


def _simplified(name: str) -> str:
    words = re.sub(r"[\s_./%\[\]]+", " ", name.casefold())
    return words.strip()


def _without_unit(name: str) -> str:
    bare = re.sub(r"\s*(\([^()]*\)|\[[^\[\]\d][^\[\]]*\])$", "", name)
    timeless = _simplified(split_unit(bare)[0])
    return timeless if timeless in _TIME_NAMES else _simplified(bare)


def read_csv(source: Source, request: Request) -> Extract:
    """Extract the requested signals. A blank cell is no sample; `run` separates trajectories."""
    table = CsvTable(source.files[0], source.name)
    columns = Columns(source.name, table.header)
    time, run = columns.time(request.time), columns.find("run")
    stamp = columns.find("field.header.stamp") if request.time in _CLOCKS else None
    signals = {signal: columns.signal(signal) for signal in request.signals}
    used = {time, run, stamp, *(index for indices in signals.values() for index in indices)}
    cells = table.columns(index for index in used if index is not None)

    times, timed = parse_times(table, time, cells[time])
    stamps = np.zeros_like(times) if stamp is None else parse_times(table, stamp, cells[stamp])[0]
    if not timed.all():
        table.bad_cell(time, int(timed.argmin()), cells[time], "is no time")
    runs = np.zeros(len(times), dtype=int) if run is None else _run_labels(cells[run])
    extract = gather_columns(
        columns, signals, times, stamps, runs, lambda i: table.numbers(i, cells[i])
    )
    return Extract(extract[0], f"the column {table.header[time]}", table.notes, {}, extract[1])


def _run_labels(cells: list[str]) -> Array:
    """A blank cell continues the run above it, as merged cells in a spreadsheet do."""
    labels = np.array([cell.strip() for cell in cells])
    return labels[np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))]


def gather_columns(
    columns: Columns,
    signals: dict[Signal, list[int]],
    times: Array,
    stamps: Array,
    runs: Array,
    numbers: Callable[[int], tuple[Array, Array]],
) -> tuple[dict[str, Series], tuple[int, ...]]:
    """Return each signal's series with the rows grouped by run, and where each run starts."""
    _, first, label = np.unique(runs, return_index=True, return_inverse=True)
    rows = np.argsort(first[label], kind="stable")
    same_run = np.diff(label[rows]) == 0
    steps = np.diff(times[rows])[same_run]
    if (steps < 0).any() and not (steps > 0).any():  # newest first
        rows = rows[::-1]
    series = {}
    for signal, indices in signals.items():
        parts = [numbers(index) for index in indices]
        values = parts[0][0] if len(parts) == 1 else _angles(signal, [part[0] for part in parts])
        if not np.isfinite(values).any():
            name = columns.names[indices[0]]
            raise InputError(
                f"{columns.source}: the column {name!r} has no numbers. Choose another."
            )
        whole = Series(
            columns.names[indices[0]], np.arange(len(rows)), times[rows], stamps[rows], values[rows]
        )
        series[signal.key] = whole[parts[0][1][rows]]
    return series, tuple((np.flatnonzero(np.diff(label[rows])) + 1).tolist())


def _angles(signal: Signal, parts: list[Array]) -> Array:
    path, angles = (
        FieldPath((signal.field or "").rpartition(".")[2]),
        np.full(len(parts[0]), np.nan),
    )
    for row, (x, y, z, w) in enumerate(np.column_stack(parts).tolist()):
        with suppress(MissingValueError):
            angles[row] = path.read(SimpleNamespace(x=x, y=y, z=z, w=w))
    return angles
