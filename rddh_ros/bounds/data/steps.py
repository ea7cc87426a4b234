"""All trajectories as one table of samples and the steps between them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress
from pathlib import PurePath

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.recordings.trajectory import Recording, Trajectory
from rddh_ros.support import limits
from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Steps:
    """N samples. Row t also describes the step to row t + 1, if `duration[t]` is not 0.

    The path runs through n + m axes: the states, then the inputs. Over one step, an axis is
    described by its least, greatest and mean value. A window is a run of successive steps.
    """

    recording: Array  # (N,) the index of each row's recording
    time: Array  # (N,)
    duration: Array  # (N,)
    states: Array  # (N, n) with periodic states unwrapped
    inputs: Array  # (N, m) acting at the sample
    rates: Array  # (N, n) NaN where not measured
    state_lag: Array  # (N, n) see Trajectory
    rate_lag: Array  # (N, n)
    low: Array  # (N, n + m)
    high: Array  # (N, n + m)
    mean: Array  # (N, n + m)
    # `subtract_known` fills these in. Each is (N, n), and the first three are means over the step.
    known_rate: Array
    known_error: Array  # the most that `known_rate` is off by
    within: Array  # infinite where none is declared
    velocity_span: Array  # the most that each whole rate varies during the step

    def __len__(self) -> int:
        return len(self.time)

    def noise(self, problem: Problem) -> Array:
        """Return (N, n) bounds on the error of `states`."""
        if not self.state_lag.any():
            return np.broadcast_to(problem.noise, self.states.shape)
        return problem.noise + problem.bounds.max_rate * self.state_lag

    def reach(self, held: bool = False) -> Array:
        """Return (N,) how many unbroken steps follow each row; if `held`, with the same input."""
        usable, joined = self.duration > 0, np.ones(len(self), dtype=bool)
        if held:
            n = self.states.shape[1]
            usable &= (self.low[:, n:] == self.high[:, n:]).all(axis=1)
            joined[1:] = (self.inputs[1:] == self.inputs[:-1]).all(axis=1)
        index = np.arange(len(self))
        stops = np.where(usable & joined, len(self), index)  # rows that no window can run past
        following = np.append(np.minimum.accumulate(stops[::-1])[::-1][1:], len(self) - 1)
        return np.where(usable, following - index, 0)

    def mean_over(self, values: Array, start: Array, end: Array) -> Array:
        """Return the mean of (N, k) values, a row per step, over windows. An empty one gives 0."""
        weighted = values * self.duration[:, None]
        total, span = np.cumsum(weighted, axis=0) - weighted, self.time[end] - self.time[start]
        return (total[end] - total[start]) / np.where(span > 0, span, 1)[:, None]

    def keep(self, wanted: Array) -> "Steps":
        """Return the rows in an (N,) mask. A step that led to a dropped row gets duration 0."""
        cut = replace(self, duration=self.duration * np.append(wanted[1:], False))
        return Steps(*(getattr(cut, field.name)[wanted] for field in fields(self)))

    @staticmethod
    def join(parts: "Sequence[Steps]") -> "Steps":
        """Return several tables as one. No step leads from one to the next."""
        names = [field.name for field in fields(Steps)]
        return Steps(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def gather_steps(problem: Problem, recordings: Sequence[Recording]) -> Steps:
    """Join the trajectories of all recordings, of which there is at least one."""
    runs = [run for recording in recordings for run in recording.trajectories]
    sizes = np.array([len(run.time) for run in runs])
    total = int(sizes.sum())
    n = len(problem.states)
    m = len(problem.inputs)
    limits.check_size(
        "samples", total, limits.MAX_SAMPLES, limits.BYTES_PER_SAMPLE, "Use fewer recordings."
    )
    limits.check_memory(
        f"{total:,} samples", total * limits.LEAST_BYTES_PER_SAMPLE, "Use fewer recordings."
    )
    ends = np.cumsum(sizes)

    def column(name: str, width: int, default: float) -> Array:
        parts = [getattr(run, name) for run in runs]
        if name == "inputs":  # inputs with their own time stamps are resampled below
            parts = [run.inputs if run.input_time is None else None for run in runs]
        result = np.full((total, width), default)
        given = [part is not None for part in parts]
        if any(given):
            result[np.repeat(given, sizes)] = np.concatenate(list(compress(parts, given)))
        return result

    time = np.concatenate([run.time for run in runs])
    duration = np.diff(time, append=time[-1])
    duration[ends - 1] = 0
    # Kernels take arrays by rows. A table of pandas, or a choice of columns, lies by columns.
    states = np.ascontiguousarray(np.concatenate([run.states for run in runs]))
    state_lag = column("state_lag", n, 0.0)
    for axis in np.flatnonzero(problem.periods):
        period, max_rate = problem.periods[axis], problem.bounds.max_rate[axis]
        states[1:, axis] -= period * np.cumsum(np.round(np.diff(states[:, axis]) / period))
        lag = state_lag[:, axis] + np.roll(state_lag[:, axis], -1)
        # Over a long step, nothing tells which way round the state went.
        duration[max_rate * (duration + lag) + 2 * problem.noise[axis] >= period / 2] = 0

    inputs = column("inputs", m, 0.0)
    following = np.where(duration[:, None] > 0, np.roll(states, -1, axis=0), states)
    low = np.hstack([np.minimum(states, following), inputs])
    high = np.hstack([np.maximum(states, following), inputs])
    mean = np.hstack([(states + following) / 2, inputs])
    for run, end, size in zip(runs, ends.tolist(), sizes.tolist(), strict=True):
        if m and run.input_time is not None:
            rows = slice(end - size, end)
            inputs[rows], low[rows, n:], high[rows, n:], mean[rows, n:] = _inputs_by_step(run)
    counts = [len(recording.trajectories) for recording in recordings]
    recording = np.repeat(np.repeat(np.arange(len(recordings)), counts), sizes)
    for name, start, end in problem.sampling.leave_out:
        named = [k for k, each in enumerate(recordings) if PurePath(each.name).name == name]
        duration[np.isin(recording, named) & (start < time + duration) & (time < end)] = 0
    rates, rate_lag = column("rates", n, np.nan), column("rate_lag", n, 0.0)
    zero, infinite = (np.broadcast_to(number, states.shape) for number in (0.0, np.inf))
    samples = recording, time, duration, states, inputs, rates, state_lag, rate_lag
    return Steps(*samples, low, high, mean, zero, zero, infinite, infinite)


def _inputs_by_step(run: Trajectory) -> tuple[Array, Array, Array, Array]:
    """Return the inputs at each sample, and their least, greatest and mean over each step."""
    assert run.inputs is not None and run.input_time is not None
    changes = run.input_time[(run.input_time > run.time[0]) & (run.input_time < run.time[-1])]
    knots = np.union1d(run.time, changes)
    values = run.inputs[np.searchsorted(run.input_time, knots, side="right") - 1]
    first = np.searchsorted(knots, run.time)
    weights = np.diff(knots, append=knots[-1] + 1)[:, None]
    low, high = np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
    mean = np.add.reduceat(values * weights, first) / np.add.reduceat(weights, first)
    return values[first], low, high, np.clip(mean, low, high)
