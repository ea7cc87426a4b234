"""The intersection of all windows' boxes on a lattice of states and inputs.

The witness of a bound is the window or sample that gives it. Witnesses let the audit name the data
behind a contradiction, and let `gap` split a bound's width by cause.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.data.error_terms import path_moments, step_slack
from rddh_ros.bounds.data.samples import Samples
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.data.windows import window_lengths
from rddh_ros.bounds.tables.scatter import LENGTH_SLOTS, Paths, TableLayout, scatter, sweep
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array
from rddh_ros.support.threads import threads

_ROWS_PER_WORKER = 8192
_MAX_WORKERS = 8  # each has its own copy of the tables


class Witnesses(NamedTuple):
    """The windows behind P bounds, and the parts of each bound's distance from its velocity."""

    start: Array  # rows of Steps
    end: Array
    velocity: Array
    sparsity: Array
    noise: Array
    sampling: Array
    disturbance: Array


class Intersection:
    """For each component of the velocity, the tightest bounds that any window or sample gives.

    Attributes:
        axes: the nodes along each state and, with `lipschitz_input`, each input.
        level: without `lipschitz_input`, the one input that is tabulated. All `samples` have it.
        bounds: per component, (2, *shape): the negated lower bound and the upper one. The
            shape has 1 along each axis on which that component cannot depend.
    """

    def __init__(
        self,
        problem: Problem,
        steps: Steps,
        samples: Samples,
        axes: list[Array],
        level: Array | None = None,
    ) -> None:
        self.problem, self.steps, self.samples, self.axes = problem, steps, samples, axes
        self.level = level
        self._lipschitz = lipschitz_along_axes(problem)
        self._periods = np.append(problem.periods, np.zeros(len(axes) - len(problem.states)))
        self._lengths = window_lengths(problem, steps)
        self._step_slack = step_slack(problem, steps)
        self._noise = steps.noise(problem)
        shapes = np.where(self._lipschitz > 0, [len(axis) for axis in axes], 1)
        tables = self._tables(shapes)

        workers = min(threads(), _MAX_WORKERS, 1 + len(steps) // _ROWS_PER_WORKER)
        best = np.full((workers, 2, tables.table_start[-1]), 1e300)
        witness = np.zeros(best.shape, dtype=np.int64)
        scatter(self._window_paths(), tables, best, witness)
        scatter(self._sample_paths(), tables, best, witness)
        winner = best.argmin(axis=0)[None]
        best, witness = (np.take_along_axis(a, winner, axis=0)[0] for a in (best, witness))

        self.bounds, self._witnesses = [], []
        for c, shape in enumerate(shapes.tolist()):
            cells = slice(*tables.table_start[c : c + 2])
            self.bounds.append(best[:, cells].reshape(2, *shape).copy())
            self._witnesses.append(witness[:, cells].reshape(2, *shape).copy())
            for axis in np.flatnonzero(self._lipschitz[c]):
                lines = (-1, shape[axis], math.prod(shape[axis + 1 :]))
                gaps = np.diff(axes[axis], append=axes[axis][0] + self._periods[axis])
                table, ids = self.bounds[c].reshape(lines), self._witnesses[c].reshape(lines)
                sweep(table, ids, self._lipschitz[c, axis] * gaps, bool(self._periods[axis]))

    def witnesses(self, component: int, sides: Array, points: Array) -> Witnesses:
        """Return the witnesses of (P,) sides, LOW or HIGH, at the nodes nearest (P, A) points."""
        nearest = [
            np.abs(self._wrap(nodes - points[:, [axis]], axis)).argmin(axis=1) * (gain > 0)
            for axis, (nodes, gain) in enumerate(
                zip(self.axes, self._lipschitz[component], strict=True)
            )
        ]
        nodes = np.column_stack([axis[k] for axis, k in zip(self.axes, nearest, strict=True)])
        rows, length_index = np.divmod(self._witnesses[component][(sides, *nearest)], LENGTH_SLOTS)
        found, is_window = np.zeros((6, len(rows))), rows < len(self.steps)
        if is_window.any():
            start, end = rows[is_window], (rows + self._lengths[length_index])[is_window]
            found[:, is_window] = (
                start,
                end,
                *self._of_windows(component, start, end, nodes[is_window]),
            )
        found[:, ~is_window] = self._of_samples(
            component, rows[~is_window] - len(self.steps), nodes[~is_window]
        )
        disturbance = np.full(len(rows), self.problem.bounds.disturbance_slack[component])
        return Witnesses._make([*found[:2].astype(int), *found[2:], disturbance])

    def _of_samples(self, c: int, rows: Array, nodes: Array) -> tuple[Array, ...]:
        """Return the start, end, velocity, sparsity, noise and sampling of some samples."""
        samples = self.samples[rows]
        places = np.hstack([samples.position, samples.inputs])[:, : len(self.axes)]
        sparsity = np.abs(self._wrap(nodes - places)) @ self._lipschitz[c]
        noise = samples.noise[:, c]
        sampling = samples.slack[:, c] - noise - self.problem.bounds.disturbance_slack[c]
        return samples.start, samples.end, samples.velocity[:, c], sparsity, noise, sampling

    def _of_windows(self, c: int, start: Array, end: Array, nodes: Array) -> tuple[Array, ...]:
        """Return the velocity, sparsity, noise and sampling of some windows."""
        steps, gains = self.steps, self._lipschitz[c]
        rows = np.concatenate([*map(np.arange, start, end)])
        first = np.cumsum(end - start) - (end - start)  # where each window begins in `rows`
        span = np.add.reduceat(steps.duration[rows], first)

        def mean(values: Array) -> Array:
            return np.add.reduceat(values[rows].T * steps.duration[rows], first, axis=-1) / span

        centre = mean(steps.mean)[: len(gains)].T
        offset = self._wrap(nodes - centre)
        path = steps.duration, steps.low, steps.high, steps.mean
        distance, _ = path_moments(*path, start, end, np.ascontiguousarray(centre + offset))
        position_noise, unseen_path = (mean(part[:, c]) for part in self._step_slack)
        noise = position_noise + (self._noise[start, c] + self._noise[end, c]) / span
        travel = steps.states[end, c] - steps.states[start, c]
        velocity = travel / span - mean(steps.known_rate[:, c])
        sparsity = np.abs(offset) @ gains
        return velocity, sparsity, noise, unseen_path + distance @ gains - sparsity

    def witness_rows(self) -> Array:
        """Return which rows of the steps lie in a window that is the witness of some bound."""
        ids = np.unique(np.concatenate([table.ravel() for table in self._witnesses]))
        row, length_index = np.divmod(ids, LENGTH_SLOTS)
        count, samples = len(self.steps), self.samples
        window, sample = row < count, row[row >= count] - count
        start = np.append(row[window], samples.start[sample])
        end = np.append(row[window] + self._lengths[length_index[window]], samples.end[sample])
        opened = np.bincount(start, minlength=count) - np.bincount(end + 1, minlength=count)[:count]
        return np.cumsum(opened) > 0

    def _wrap(self, offsets: Array, axis: int | slice = slice(None)) -> Array:
        return wrap(offsets, self._periods[axis])

    def _tables(self, shapes: Array) -> TableLayout:
        used = [
            axis if self._lipschitz[:, i].any() else axis[:0] for i, axis in enumerate(self.axes)
        ]
        return TableLayout(
            nodes=np.concatenate(used),
            axis_start=np.cumsum([0] + [len(axis) for axis in used]),
            periods=self._periods,
            lipschitz=self._lipschitz,
            strides=np.ascontiguousarray(np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1] // shapes),
            table_start=np.append(0, np.cumsum(shapes.prod(axis=1))),
        )

    def _window_paths(self) -> Paths:
        steps, h = self.steps, self.steps.duration[:, None]
        low, high, mean = (
            np.ascontiguousarray(part[:, : len(self.axes)])
            for part in (steps.low, steps.high, steps.mean)
        )
        reach = steps.reach(held=self.level is not None)
        return Paths(
            reach if self.level is None else reach * (steps.inputs == self.level).all(axis=1),
            steps.duration,
            low,
            high,
            mean,
            *self._enclosing_nodes(low, high),
            travel=(np.roll(steps.states, -1, axis=0) - steps.states) * (h > 0)
            - steps.known_rate * h,
            slack=(sum(self._step_slack) + self.problem.bounds.disturbance_slack) * h,
            noise=np.ascontiguousarray(np.vstack([self._noise, self._noise[:1]])),
            lengths=self._lengths,
            first_id=0,
        )

    def _sample_paths(self) -> Paths:
        """Present each sample as a step of one second that stands still at its position."""
        samples, count = self.samples, len(self.samples)
        place = np.hstack([samples.position, samples.inputs])[:, : len(self.axes)].copy()
        return Paths(
            np.ones(count, dtype=np.int64),
            np.ones(count),
            place,
            place,
            place,
            *self._enclosing_nodes(place, place),
            travel=np.ascontiguousarray(samples.velocity),
            slack=np.ascontiguousarray(samples.slack),
            noise=np.zeros((count + 1, len(self._lipschitz))),
            lengths=np.array([1]),
            first_id=len(self.steps) * LENGTH_SLOTS,
        )

    def _enclosing_nodes(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return, per axis, the last node at or below `low` and the first at or above `high`."""
        first, last = np.zeros((2, *low.shape), dtype=np.int64)
        for axis in np.flatnonzero(self._lipschitz.any(axis=0)):
            nodes, period = self.axes[axis], self._periods[axis]
            if period:
                first[:, axis] = np.floor((low[:, axis] - nodes[0]) * len(nodes) / period)
                last[:, axis] = np.ceil((high[:, axis] - nodes[0]) * len(nodes) / period)
            else:
                first[:, axis] = np.searchsorted(nodes[1:], low[:, axis], side="right")
                last[:, axis] = np.searchsorted(nodes[:-1], high[:, axis])
        return first, last


def lipschitz_along_axes(problem: Problem) -> Array:
    """Return the Lipschitz constants along the states and, if they are known, the inputs."""
    known = [problem.bounds.lipschitz_state, problem.bounds.lipschitz_input]
    return np.hstack([gains for gains in known if gains is not None])


def wrap(offsets: Array, periods: Array) -> Array:
    """Return offsets taken the short way round wherever the period is not 0."""
    return offsets - periods * np.round(offsets / np.where(periods > 0, periods, np.inf))
