"""The intersection of all windows' boxes on a lattice of states and inputs, with its witnesses."""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.error_terms import path_moments, step_slack
from rddh_ros.bounds.samples import Samples
from rddh_ros.bounds.scatter import LENGTH_SLOTS, Paths, TableLayout, scatter, sweep
from rddh_ros.bounds.steps import Steps
from rddh_ros.bounds.windows import window_lengths
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array
from rddh_ros.support.threads import threads

_ROWS_PER_WORKER = 8192
_MAX_WORKERS = 8  # each has its own copy of the tables


@dataclass(frozen=True, eq=False)
class Witness:
    """The window behind one bound, and the parts of the bound's distance from its velocity."""

    start: int  # rows of Steps
    end: int
    velocity: float
    sparsity: float
    noise: float
    sampling: float
    disturbance: float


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
                table, names = self.bounds[c].reshape(lines), self._witnesses[c].reshape(lines)
                sweep(table, names, self._lipschitz[c, axis] * gaps, bool(self._periods[axis]))

    def witness(self, component: int, side: int, point: Array) -> Witness:
        """Explain one side of a bound, at the node nearest to a point along the `axes`."""
        table, gains, steps = (
            self._witnesses[component][side],
            self._lipschitz[component],
            self.steps,
        )
        nearest = [
            np.abs(self._wrap(nodes - point[axis], axis)).argmin() if gains[axis] else 0
            for axis, nodes in enumerate(self.axes)
        ]
        node = np.array([nodes[index] for nodes, index in zip(self.axes, nearest, strict=True)])
        row, slot = divmod(int(table[tuple(nearest)]), LENGTH_SLOTS)
        disturbance = self.problem.bounds.disturbance_slack[component]
        if row >= len(steps):
            samples, row = self.samples, row - len(steps)
            place = np.append(samples.position[row], samples.inputs[row])[: len(node)]
            start, end = samples.start[row], samples.end[row]
            velocity, noise = samples.velocity[row, component], samples.noise[row, component]
            sampling = samples.slack[row, component] - noise - disturbance
            sparsity = gains @ np.abs(self._wrap(node - place))
            return Witness(start, end, velocity, sparsity, noise, sampling, disturbance)

        end = row + self._lengths[slot]
        span = steps.duration[row:end].sum()
        weights = steps.duration[row:end] / span
        centre = weights @ steps.mean[row:end, : len(node)]
        offset = self._wrap(node - centre)
        path = steps.duration, steps.low, steps.high, steps.mean
        distance, _ = path_moments(*path, np.array([row]), np.array([end]), (centre + offset)[None])
        misplaced, unseen = (weights @ part[row:end, component] for part in self._step_slack)
        noise = misplaced + (self._noise[row, component] + self._noise[end, component]) / span
        sparsity = gains @ np.abs(offset)
        sampling = unseen + gains @ distance[0] - sparsity
        velocity = (steps.states[end, component] - steps.states[row, component]) / span
        velocity -= weights @ steps.known_rate[row:end, component]
        return Witness(row, end, velocity, sparsity, noise, sampling, disturbance)

    def witness_rows(self) -> Array:
        """Return which rows of the steps lie in a window that is the witness of some bound."""
        names = np.unique(np.concatenate([table.ravel() for table in self._witnesses]))
        row, slot = np.divmod(names, LENGTH_SLOTS)
        count, samples = len(self.steps), self.samples
        window, sample = row < count, row[row >= count] - count
        start = np.append(row[window], samples.start[sample])
        end = np.append(row[window] + self._lengths[slot[window]], samples.end[sample])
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
