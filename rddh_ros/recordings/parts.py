"""The recordings of a whole problem, as one of its independent parts sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.couplings import held_ranges
from rddh_ros.problem.parts import Part, find_parts
from rddh_ros.recordings.trajectory import Recording, SetAside, Trajectory
from rddh_ros.support.arrays import Array


def parts_with_recordings(
    problem: Problem, recordings: Sequence[Recording]
) -> Iterator[tuple[Part, list[Recording]]]:
    """Yield each independent part of a problem, with the recordings as it sees them."""
    for part in find_parts(problem):
        yield part, [recording_of_part(problem, part, recording) for recording in recordings]


def recording_of_part(problem: Problem, part: Part, recording: Recording) -> Recording:
    """Keep a part's own signals, for as long as those that disturb it stay in their ranges."""
    if part.problem is problem:
        return recording
    own = {*part.states, *(len(problem.states) + j for j in part.inputs)}
    others = sorted({k for term in part.bounded for k in term.signals} - own)
    ranges = held_ranges(problem) + 1e-7 * np.abs(problem.ranges) * [-1, 1]
    ranges[: len(problem.states)][problem.periods > 0] = -np.inf, np.inf
    return _restricted(part.states, part.inputs, {k: ranges[k] for k in others}, recording)


def _restricted(
    states: list[int], inputs: list[int], ranges: dict[int, Array], recording: Recording
) -> Recording:
    if aside := recording.set_aside:
        load = partial(_loaded, states, inputs, ranges, aside)
        return replace(recording, set_aside=SetAside(aside.samples, load))
    runs = (
        columns_of(run, states, inputs, rows)
        for run in recording.trajectories
        for rows in _stretches_within(run, ranges)
    )
    return replace(recording, trajectories=tuple(runs))


def _loaded(
    states: list[int], inputs: list[int], ranges: dict[int, Array], aside: SetAside
) -> Recording:
    return _restricted(states, inputs, ranges, aside.load())


def _stretches_within(run: Trajectory, ranges: dict[int, Array]) -> Iterator[slice]:
    n, inside = run.states.shape[1], np.ones(len(run.time), bool)
    for k, (low, high) in ranges.items():
        if k < n:
            inside &= (low <= run.states[:, k]) & (run.states[:, k] <= high)
        elif run.inputs is not None:
            times = run.time if run.input_time is None else run.input_time
            count = np.cumsum((run.inputs[:, k - n] < low) | (run.inputs[:, k - n] > high))
            first = np.searchsorted(times, run.time, side="right") - 1
            inside &= np.append(count[first[1:]], count[-1]) == np.append(0, count)[first]
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return (slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist())


def columns_of(
    run: Trajectory, states: list[int], inputs: list[int], rows: slice = slice(None)
) -> Trajectory:
    """Return some states and inputs of a trajectory, for some of its samples."""

    def columns(table: Array | None, which: list[int], kept: slice = rows) -> Array | None:
        return None if table is None or not which else np.ascontiguousarray(table[kept, which])

    time, acting, input_time = run.time[rows], rows, None
    if run.input_time is not None:
        first, last = np.searchsorted(run.input_time, time[[0, -1]], side="right").tolist()
        acting = slice(first - 1, last)
        input_time = run.input_time[acting]
    return Trajectory(
        time=time,
        states=np.ascontiguousarray(run.states[rows, states]),
        inputs=columns(run.inputs, inputs, acting),
        input_time=input_time,
        rates=columns(run.rates, states),
        state_lag=columns(run.state_lag, states),
        rate_lag=columns(run.rate_lag, states),
        input_age=columns(run.input_age, inputs),
    )
