"""Series at different rates to trajectories on one time base: that of the slowest state."""

from dataclasses import replace

import numpy as np

from rddh_ros.recordings.series import Extract, Request, Series, Signal
from rddh_ros.recordings.time.clocks import choose_clock
from rddh_ros.recordings.time.coverage import find_gaps
from rddh_ros.recordings.time.timeline import Timeline, build_timeline
from rddh_ros.recordings.trajectory import Recording, Trajectory
from rddh_ros.support.arrays import Array


def align(name: str, sha256: str, extract: Extract, request: Request) -> Recording:
    """Return the stretches in which every state and input is known, with no gap."""
    series, clock, clock_notes = choose_clock(name, extract, request)
    timeline = build_timeline(name, series, extract.run_starts, request)
    notes = [f"{each}." for each in extract.disputes] + extract.notes + clock_notes + timeline.notes
    measured = [timeline.series[signal.key] for signal in request.states]
    empty = Recording(
        name,
        sha256,
        (),
        clock,
        tuple(notes),
        extract.types,
        unread=extract.unread,
        frames=extract.frames,
        units=extract.units,
        other_fields=extract.other_fields,
        definition_digests=extract.definition_digests,
        disputes=extract.disputes,
    )
    if not all(map(len, timeline.series.values())):
        return empty
    base = max(measured, key=lambda each: timeline.usual_step(each.time))
    times = base.time
    crosses, gaps = timeline.breaks(times)
    if gaps.any():
        longest = np.diff(times)[gaps].max() / 1e9
        notes.append(f"{base.label}: split at {gaps.sum():,} gap(s), the longest {longest:.3g} s.")

    parts = [
        _interpolate(timeline, s, times, x.period)
        for s, x in zip(measured, request.states, strict=True)
    ]
    states, lag = (np.column_stack(part) for part in zip(*parts, strict=True))
    usable = np.isfinite(states).all(axis=1)
    if not usable.all():
        notes.append(f"dropped {np.sum(~usable):,} sample(s) at which another state is not known.")

    knots, inputs = _inputs(timeline, request.inputs, times[1:][gaps])
    unknown = np.isnan(inputs.sum(axis=1)) & (not request.every_state)
    acting = np.searchsorted(knots, times, side="right") - 1
    before = np.searchsorted(knots, times[1:]) - 1  # the last to act in each step
    seen = np.cumsum(unknown)
    blind = unknown[acting[:-1]] | (seen[before] > seen[acting[:-1]])
    joined = ~(crosses | gaps | blind) & usable[1:] & usable[:-1]
    lost = usable & unknown[acting] & ~np.append(False, joined)
    if lost.any():
        notes.append(
            f"dropped {lost.sum():,} sample(s) under an unknown command: before the first, after "
            "a gap, or past its timeout."
        )

    rates = np.full(states.shape, np.nan)
    rate_lag = np.zeros(states.shape)
    changes = knots[1:][(inputs[1:] != inputs[:-1]).any(axis=1)]
    for index, signal in request.rates.items():
        rates[:, index], rate_lag[:, index] = _rates(
            timeline, timeline.series[signal.key], times, changes
        )
    rates[unknown[acting]] = np.nan
    # A stretch may end on the instant that its input becomes unknown. Carry the last one there.
    inputs = inputs[np.maximum.accumulate(np.where(unknown, 0, np.arange(len(knots))))]

    shift = timeline.shifts[timeline.run_of(times)]
    origin = int((times - shift).min())
    seconds, sampled = (times - shift - origin) / 1e9, inputs[acting]
    changes_inside_steps = bool((joined & (before > acting[:-1])).any())
    ages = _ages(timeline, request.inputs, times) if request.command_ages else None
    edges = np.flatnonzero(np.concatenate([[True], ~joined, [True]]))
    kept, trajectories = (usable & ~lost)[edges[:-1]], []
    for start, stop in np.column_stack([edges[:-1], edges[1:]])[kept].tolist():
        rows, commands, command_times = slice(start, stop), sampled[start:stop], None
        if changes_inside_steps:
            held = slice(acting[start], acting[stop - 1] + 1)
            commands, command_times = inputs[held], (knots[held] - shift[start] - origin) / 1e9
        trajectory = Trajectory(
            time=seconds[rows],
            states=states[rows],
            inputs=commands,
            input_time=command_times,
            rates=rates[rows] if request.rates else None,
            state_lag=lag[rows],
            rate_lag=rate_lag[rows] if request.rates else None,
            input_age=None if ages is None else ages[rows],
        )
        trajectories.append(trajectory)
    unknown_states, length = find_gaps(extract, series, timeline, times, usable, gaps)
    return replace(
        empty,
        trajectories=tuple(trajectories),
        notes=tuple(notes),
        start=origin / 1e9,
        gaps=((unknown_states - origin) / 1e9).tolist(),
        seconds=length / 1e9,
    )


def _interpolate(
    timeline: Timeline, series: Series, times: Array, period: float
) -> tuple[Array, Array]:
    """Return a state at some times, NaN in its gaps, and the lag that bounds the error."""
    if np.array_equal(series.time, times):
        return series.values, np.zeros(len(times))
    left = np.maximum(np.searchsorted(series.time, times, side="right") - 1, 0)
    right = np.minimum(left + 1, len(series) - 1)
    since, until = (times - series.time[left]) / 1e9, (series.time[right] - times) / 1e9
    broken = np.append(np.logical_or(*timeline.breaks(series.time)), True)[left]
    known = (since == 0) | ((since > 0) & ~broken)
    share = np.where(known & (since > 0), since / np.maximum(since + until, 1e-9), 0)
    change = series.values[right] - series.values[left]
    if period:
        change -= period * np.round(change / period)
    return np.where(known, series.values[left] + share * change, np.nan), 2 * share * np.abs(until)


def _inputs(
    timeline: Timeline, signals: tuple[Signal, ...], gap_ends: Array
) -> tuple[Array, Array]:
    """Return the times at which any input may change, and (K, m) inputs from then; NaN if unknown.

    A command acts from its delay until the next one. It is forgotten at its timeout, in a new
    run, and in a gap of the states, where the recorder may have missed commands too.
    """
    knots, sent = [timeline.starts, gap_ends], []
    for signal in signals:
        time, delay = timeline.series[signal.key].time, round(signal.delay * 1e9)
        expiry = np.full(len(time), np.iinfo(np.int64).max)
        if signal.timeout is not None and signal.timeout < 1e8:
            expiry = time + delay + round(signal.timeout * 1e9)
            knots.append(expiry[expiry < np.append(time[1:] + delay, expiry[-1] + 1)])
        knots.append(time + delay)
        sent.append((time, delay, expiry))
    times = np.unique(np.concatenate(knots))
    forgotten = np.maximum(
        timeline.starts[timeline.run_of(times)],
        np.append(-1, gap_ends)[np.searchsorted(gap_ends, times, side="right")],
    )
    inputs = np.empty((len(times), len(signals)))
    for column, (signal, (time, delay, expiry)) in enumerate(zip(signals, sent, strict=True)):
        last = np.searchsorted(time + delay, times, side="right") - 1
        known = (last >= 0) & (times < expiry[last]) & (time[last] >= forgotten)
        inputs[:, column] = np.where(known, timeline.series[signal.key].values[last], np.nan)
    return times, inputs


def _ages(timeline: Timeline, signals: tuple[Signal, ...], times: Array) -> Array:
    """Return (T, m) the seconds for which each input's latest command has acted."""
    ages = np.empty((len(times), len(signals)))
    for column, signal in enumerate(signals):
        acts = timeline.series[signal.key].time + round(signal.delay * 1e9)
        ages[:, column] = (times - acts[np.searchsorted(acts, times, side="right") - 1]) / 1e9
    return ages


def _rates(timeline: Timeline, series: Series, times: Array, changes: Array) -> tuple[Array, Array]:
    """Return the measured rate nearest each time, if taken under the same input, and its lag."""
    right = np.minimum(np.searchsorted(series.time, times), len(series) - 1)
    left = np.maximum(right - 1, 0)
    nearest = np.where(times - series.time[left] < series.time[right] - times, left, right)
    taken = series.time[nearest]
    lag = np.abs(taken - times)
    same_input = np.searchsorted(changes, taken, "right") == np.searchsorted(
        changes, times, "right"
    )
    usable = same_input & (timeline.run_of(taken) == timeline.run_of(times))
    usable &= lag <= timeline.usual_step(times) / 2
    return np.where(usable, series.values[nearest], np.nan), np.where(usable, lag / 1e9, 0)
