"""Data that is already in memory, to a recording."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.recordings.csv.series import Columns, Rows, gather_columns
from rddh_ros.recordings.csv.times import untimed_notes
from rddh_ros.recordings.csv.units import UnitError, nanoseconds_in
from rddh_ros.recordings.series import Request
from rddh_ros.recordings.time.align import align
from rddh_ros.recordings.trajectory import Recording, Trajectory
from rddh_ros.support.arrays import Array

_FORMS = "Give a path, a Trajectory, a tuple (time, states, inputs), or a mapping of columns."


def from_columns(name: str, data: Mapping[str, Any], request: Request) -> Recording:
    """Read a mapping, or a pandas frame, as a CSV file. NaN is a blank cell."""
    keys = list(data)
    columns = Columns(name, [str(key) for key in keys])
    time, run = columns.time(request.time), columns.find("run")
    try:
        unit = (nanoseconds_in(columns.names[time]) or 10**9) / 10**9
    except UnitError as error:
        raise InputError(f"{name}: {keys[time]!r}: {error}. Give the time in seconds.") from None
    seconds = _array(name, "time", data[keys[time]], (None,)) * unit
    digest = hashlib.sha256(seconds.tobytes())
    timed = np.isfinite(seconds)
    seconds = np.where(timed, seconds, 0)
    if not timed.any() or not (np.abs(seconds) < 4e9).all():
        raise InputError(f"{name}: time is empty, NaN, or too large. Give it in seconds.")

    def numbers(index: int) -> tuple[Array, Array]:
        values = _array(name, columns.names[index], data[keys[index]], seconds.shape)
        digest.update(values.tobytes())
        return values, ~np.isnan(values)

    runs = np.zeros(len(seconds)) if run is None else np.asarray(data[keys[run]])
    if runs.shape != seconds.shape:
        raise InputError(f"{name}: run has shape {runs.shape}. Give one label per row.")
    whole = np.floor(seconds)
    times = whole.astype(np.int64) * 10**9 + np.round((seconds - whole) * 1e9).astype(np.int64)
    signals = columns.signals(request)
    rows = Rows(times, np.zeros_like(times), runs, timed)
    extract = gather_columns(columns, signals, rows, request.inputs, numbers)
    notes = untimed_notes(timed, lambda row: f"index {row}") + extract.notes
    extract = replace(extract, time_source=f"the column {keys[time]}", notes=notes)
    return align(name, digest.hexdigest(), extract, request)


def from_trajectories(name: str, items: Sequence[Any], request: Request) -> Recording:
    """Check trajectories and tuples (time, states, inputs). A tuple's inputs are as sent."""
    runs = [_checked(f"{name}[{index}]", item, request) for index, item in enumerate(items)]
    if any(signal.delay or signal.timeout for signal in request.inputs):
        runs = [
            part
            for item, run in zip(items, runs, strict=True)
            for part in (_as_acting(name, run, request) if isinstance(item, tuple) else [run])
        ]
    digest = hashlib.sha256(np.array([len(run.time) for run in runs]).tobytes())
    for part in (field.name for field in fields(Trajectory)):
        arrays = [array for run in runs if (array := getattr(run, part)) is not None]
        values = np.concatenate(arrays) if arrays else np.zeros(0)
        digest.update(values.tobytes())
        bad = np.isinf(values) if part == "rates" else ~(np.abs(values) < 1e30)
        if bad.any() or (part.endswith("lag") and (values < 0).any()):
            raise InputError(
                f"{name}: {part} holds NaN, infinity or a negative lag. Split the run there."
            )
        if (
            part == "time"
            and np.delete(
                np.diff(values) <= 0, np.cumsum([len(a) for a in arrays[:-1]], dtype=int) - 1
            ).any()
        ):
            raise InputError(
                f"{name}: time must increase within each run. Sort it, or split the run."
            )
    return Recording(name, digest.hexdigest(), tuple(runs), "as given")


def _as_acting(name: str, run: Trajectory, request: Request) -> tuple[Trajectory, ...]:
    """Apply the inputs' delays and timeouts."""
    assert run.inputs is not None
    if not np.isfinite(run.time).all():
        return (run,)  # to be refused, as it is without a delay
    signals = (*request.states, *request.inputs)
    columns = dict(
        zip((s.name for s in signals), np.hstack([run.states, run.inputs]).T, strict=True)
    )
    plain = replace(request, rates={}, time="the time")
    return from_columns(name, columns | {plain.time: run.time}, plain).trajectories


def _checked(name: str, item: Any, request: Request) -> Trajectory:
    if isinstance(item, tuple) and len(item) in (2, 3):
        item = Trajectory(*item)
    if not isinstance(item, Trajectory):
        raise InputError(f"{name}: cannot read a {type(item).__name__}. {_FORMS}")
    n, m = len(request.states), len(request.inputs)
    time = _array(name, "time", item.time, (None,))
    if not len(time):
        raise InputError(f"{name}: it has no samples. Leave it out.")

    def optional(part: str, shape: tuple[int | None, ...]) -> Array | None:
        values = getattr(item, part)
        return None if values is None else _array(name, part, values, shape)

    input_time = optional("input_time", (None,)) if m else None
    if input_time is not None and not (
        len(input_time) and input_time[0] <= time[0] and (np.diff(input_time) > 0).all()
    ):
        raise InputError(f"{name}: input_time must increase, and start no later than time.")
    return Trajectory(
        time,
        _array(name, "states", item.states, (len(time), n)),
        _array(name, "inputs", item.inputs, (len(time if input_time is None else input_time), m))
        if m
        else None,
        input_time,
        *(optional(part, (len(time), n)) for part in ("rates", "state_lag", "rate_lag")),
    )


def _array(name: str, part: str, values: Any, shape: tuple[int | None, ...]) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {part} is not an array of numbers. {_FORMS}") from None
    if array.ndim == 1 and shape[1:] == (1,):
        array = array[:, None]
    if array.shape != shape and not (shape == (None,) and array.ndim == 1):
        wanted = str(shape).replace("None", "T")
        raise InputError(f"{name}: {part} has shape {array.shape}. Give it the shape {wanted}.")
    return array
