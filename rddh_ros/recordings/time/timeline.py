"""Puts the runs of a recording one after another, and each series in order."""

from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.recordings.series import Request, Series
from rddh_ros.support.arrays import Array

GAP_STEPS = 4  # a step this many times the usual one is a gap
_RESET_STEPS = 10  # a step back by this many is a new run; less is disorder


@dataclass(frozen=True, eq=False)
class Timeline:
    """Series with strictly increasing times, on which no two runs overlap.

    Attributes:
        starts, ends: where each run begins and ends on this timeline.
        dropped: the times of the states' samples that had no usable value, in order.
        shifts: what was added to each run's own times.
    """

    series: dict[str, Series]
    starts: Array
    ends: Array
    dropped: Array
    shifts: Array
    notes: list[str]

    def run_of(self, times: Array) -> Array:
        """Return the index of the run that each time falls in."""
        return np.searchsorted(self.starts, times, side="right") - 1

    def usual_step(self, times: Array) -> float:
        """Return the upper quartile of the steps inside runs, which bursts do not pull down."""
        steps = np.diff(times)[np.diff(self.run_of(times)) == 0]
        return float(np.percentile(steps, 75, method="lower")) if len(steps) else 0.0

    def breaks(self, times: Array) -> tuple[Array, Array]:
        """Return, for each step, whether it crosses into another run, and whether it is a gap."""
        crosses = np.diff(self.run_of(times)) != 0
        return crosses, ~crosses & (np.diff(times) > GAP_STEPS * self.usual_step(times))


def build_timeline(
    source: str, series: dict[str, Series], run_starts: tuple[int, ...], request: Request
) -> Timeline:
    """Separate the runs, sort each series, and drop duplicates and unusable measurements."""
    known = np.array(run_starts, dtype=np.int64)
    resets = np.setdiff1d(
        np.concatenate([find_resets(each, known) for each in series.values()]), known
    )
    cuts = np.union1d(known, resets)
    notes = (
        [f"time jumps back {len(resets):,} time(s); each starts a new run."] if len(resets) else []
    )

    runs = {key: np.searchsorted(cuts, each.order, side="right") for key, each in series.items()}
    every_run = np.concatenate(list(runs.values()))
    every_time = np.concatenate([each.time for each in series.values()])
    first, last = np.full(len(cuts) + 1, every_time.max()), np.full(len(cuts) + 1, every_time.min())
    np.minimum.at(first, every_run, every_time)
    np.maximum.at(last, every_run, every_time)
    room = 1e9 * (1 + max((signal.delay for signal in request.inputs), default=0))
    durations = np.maximum(last - first, 0)
    if (durations + room).sum() > 8e18:
        raise InputError(f"{source}: its times span centuries. Check the time column and `delay`.")
    starts = np.append(0, np.cumsum(durations + int(room))[:-1])

    commands, ordered = {signal.key for signal in request.inputs}, {}
    measured, dropped = {signal.key for signal in request.states}, []
    names = {signal.key: signal.name for signal in request.signals}
    for key, each in series.items():
        shifted = replace(each, time=each.time - first[runs[key]] + starts[runs[key]])
        ordered[key] = _tidy(shifted, names[key], key in commands, notes)
        if key in measured:
            dropped.append(shifted.time[_unusable(shifted)])
    return Timeline(
        series=ordered,
        starts=starts,
        ends=starts + durations,
        dropped=np.unique(np.concatenate(dropped)),
        shifts=starts - first,
        notes=list(dict.fromkeys(notes)),
    )


def find_resets(series: Series, known: Array) -> Array:
    """Return the places where time goes far back, or back to its start."""
    steps = np.diff(series.time)
    inside = np.diff(np.searchsorted(known, series.order, side="right")) == 0
    forward = steps[inside & (steps > 0)]
    far = steps < -_RESET_STEPS * (np.median(forward) if len(forward) else 0)
    to_start = (steps < 0) & (series.time[1:] <= np.minimum.accumulate(series.time)[:-1])
    return series.order[1:][inside & (far | to_start)]


def _unusable(series: Series) -> Array:
    return ~(np.abs(series.values) < 1e30)


def _tidy(series: Series, name: str, is_command: bool, notes: list[str]) -> Series:
    """Of two commands at one time the later acts, and an unusable one leaves the input unknown."""
    unusable = _unusable(series)
    series = replace(series, values=np.where(unusable, np.nan, series.values))
    if (unusable[:-1] if is_command else unusable).any():  # a joined command's end is marked so
        notes.append(
            f"{series.label}: dropped {unusable.sum():,} with a missing, NaN or infinite value, "
            f"of {len(series):,} readings of {name}."
        )
        series = series if is_command else series[~unusable]
    late = np.count_nonzero(np.diff(series.time) < 0)
    if late:
        notes.append(f"{series.label}: sorted {late:,} that came out of order.")
        series = series[np.argsort(series.time, kind="stable")]
    repeated = np.diff(series.time) == 0
    if repeated.any():
        notes.append(f"{series.label}: dropped {repeated.sum():,} with a duplicate time.")
        series = series[~np.append(repeated, False) if is_command else ~np.append(False, repeated)]
    return series
