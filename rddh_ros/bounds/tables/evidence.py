"""Everything that the recordings say about the velocity, under a problem's assumptions."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from rddh_ros.bounds.data.census import Census
from rddh_ros.bounds.data.remainder import subtract_known
from rddh_ros.bounds.data.samples import (
    Samples,
    is_permitted,
    paper_samples,
    window_samples,
    within_input_range,
)
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.tables import table_nodes
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.intersection import Intersection, lipschitz_along_axes
from rddh_ros.bounds.tables.table_nodes import TableNodes
from rddh_ros.bounds.tables.total import with_known
from rddh_ros.errors import EmptySafeSetError
from rddh_ros.problem import Problem
from rddh_ros.problem.known import largest_value
from rddh_ros.support.arrays import HIGH, LOW, Array


def uses_tables(problem: Problem, every_input: bool = True) -> bool:
    """Whether the Hamiltonian comes from tables of intersected bounds, and not from single samples.

    Args:
        problem: known rates and limits always need the tables.
        every_input: the tables have room for all the inputs that were recorded.
    """
    tight_boxes = problem.sampling.method == "tight" and problem.bounds.form == "box"
    return (tight_boxes and every_input) or not problem.only_data


class Evidence:
    """The paper's samples and the intersection of all windows.

    Both methods are audited, and both filter, with the intersection, since it follows from the
    same assumptions. The method only decides what the Hamiltonian is made of.

    Attributes:
        nodes: where the bounds are tabulated. By default they are chosen to suit the steps.
        intersections: one per level (see `TableNodes`), or a single one if there are no levels.
    """

    def __init__(self, problem: Problem, steps: Steps, nodes: TableNodes | None = None) -> None:
        self.problem, self.steps = problem, (steps := subtract_known(problem, steps))
        self.samples = paper_samples(problem, steps)
        if not len(self.samples):
            raise self._no_candidates("no two successive samples share an input")
        self._intersect(nodes or table_nodes.choose_nodes(problem, steps, self.samples.inputs))

    def tabulated(self, nodes: TableNodes) -> "Evidence":
        """Return the same evidence at other nodes."""
        other = copy.copy(self)
        for cached in ("envelope", "velocities"):
            vars(other).pop(cached, None)
        other._intersect(nodes)
        return other

    def tabulated_as(self, envelope: Envelope) -> "Evidence":
        """Return the same evidence at the nodes of an envelope, and at its inputs."""
        nodes = replace(self.nodes, grid=envelope.grid)
        if nodes.levels is None:
            input_axes = [np.unique(column) for column in envelope.inputs.T]
            return self.tabulated(replace(nodes, input_axes=input_axes))
        recorded = np.unique(self.samples.inputs, axis=0)
        clipped = self.problem.nearest_permitted(recorded)  # as a level is stored
        stored = set(map(tuple, envelope.inputs.tolist()))
        wanted = [tuple(row) in stored for row in clipped.tolist()]
        levels = recorded[wanted & is_permitted(self.problem, recorded)]
        return self.tabulated(replace(nodes, levels=levels) if len(levels) else nodes)

    def _intersect(self, nodes: TableNodes) -> None:
        self.nodes, grid, levels = nodes, nodes.grid, nodes.levels
        axes, self._crop = [], []
        for index, axis in enumerate(grid.axes + nodes.input_axes):
            periodic = index < grid.ndim and grid.periodic[index]
            extended, crop = table_nodes.extend(axis, axis if periodic else nodes.extent[index])
            axes.append(extended)
            self._crop.append(crop)
        if levels is None:
            self.intersections = [Intersection(self.problem, self.steps, self.samples, axes)]
        else:
            self.intersections = [self._intersect_level(level, axes) for level in levels]

    def census(self, recordings: int) -> Census:
        """Count the data, which come from `recordings` recordings."""
        return Census.of(self.steps, self.samples, recordings)

    def tightest_windows(self) -> Steps:
        """Return the steps of the windows that give the tightest bound at some node."""
        wanted = np.zeros(len(self.steps), dtype=bool)
        if self.nodes.levels is None:
            return self.steps.keep(self.intersections[0].witness_rows())
        for level, intersection in zip(self.nodes.levels, self.intersections, strict=True):
            wanted[self._rows_of(level)] |= intersection.witness_rows()
        return self.steps.keep(wanted)

    @property
    def intersects(self) -> bool:
        """Whether the Hamiltonian comes from the envelope rather than from single samples."""
        return uses_tables(self.problem, self.nodes.complete)

    @cached_property
    def single_samples(self) -> Samples:
        """The paper's samples and, for `tight`, each window by itself."""
        if self.problem.sampling.method == "paper":
            return self.samples
        return Samples.join([self.samples, window_samples(self.problem, self.steps)])

    @cached_property
    def candidates(self) -> Samples:
        """The single samples from which the control may choose: those with a permitted input."""
        candidates = within_input_range(self.problem, self.single_samples)
        if not len(candidates):
            raise self._no_candidates("no recorded input is inside its range")
        return candidates

    @cached_property
    def envelope(self) -> Envelope:
        """The intersections on the grid and the permitted inputs: bounds on the remainder."""
        n = self.nodes.grid.ndim
        if self.nodes.levels is None:
            shape = [len(axis) for axis in self.nodes.input_axes]
            index = np.indices(shape).reshape(len(shape), int(np.prod(shape)))
            inputs = np.array([a[i] for a, i in zip(self.nodes.input_axes, index, strict=True)])
            inputs = inputs.reshape(index.shape).T
            sizes = np.where(lipschitz_along_axes(self.problem)[:, n:] > 0, shape, 1).astype(int)
            strides = np.cumprod(sizes[:, ::-1], axis=1)[:, ::-1] // sizes
            columns = (strides * (sizes > 1)) @ index
            used = self.intersections
        else:
            levels = self.nodes.levels
            inputs = levels[is_permitted(self.problem, levels)]  # permitted levels are sorted first
            if not len(inputs):
                raise self._no_candidates("no recorded input is inside its range")
            inputs = self.problem.nearest_permitted(inputs)
            columns = np.tile(np.arange(len(inputs)), (n, 1))
            used = self.intersections[: len(inputs)]
        tables = [np.concatenate([self._cropped(each, c) for each in used], -1) for c in range(n)]
        for c, within in enumerate(self.problem.known.within):
            if within is not None and not self.problem.bounds.learned[c]:
                tables[c][...] = largest_value(
                    within, self.problem.known.names, self.problem.ranges
                )
        effort = np.linalg.norm(inputs / np.diff(self.problem.input_ranges).T, axis=1)
        order = np.argsort(effort, kind="stable")
        return Envelope(
            grid=self.nodes.grid,
            inputs=inputs[order],
            lower=tuple(-_round_up(np.maximum(t[LOW], -t[HIGH])) for t in tables),
            upper=tuple(_round_up(np.maximum(t[HIGH], -t[LOW])) for t in tables),
            columns=np.ascontiguousarray(columns[:, order]),
        )

    @cached_property
    def velocities(self) -> Envelope:
        """The envelope with the known rates added."""
        return with_known(self.problem, self.envelope)

    def intersection_of(self, inputs: Array) -> Array:
        """Return (P,) which of the `intersections` holds each of (P, m) candidate inputs."""
        if self.nodes.levels is None:
            return np.zeros(len(inputs), int)
        return np.abs(self.nodes.levels - inputs[:, None]).sum(axis=2).argmin(axis=1)

    def _rows_of(self, level: Array) -> Array:
        """Return a mask of the rows of the steps during which a level is held."""
        held = (self.steps.inputs == level).all(axis=1)
        return held | np.roll(held, 1)  # the sample that ends a stretch has the next input

    def _intersect_level(self, level: Array, axes: list[Array]) -> Intersection:
        samples = self.samples[(self.samples.inputs == level).all(axis=1)]
        rows = self._rows_of(level)
        return Intersection(
            self.problem,
            self.steps.keep(rows),
            samples.renumbered(np.cumsum(rows) - 1),
            axes,
            level,
        )

    def _cropped(self, intersection: Intersection, component: int) -> Array:
        """Return (2, *nodes, C) one component's table, without the audit's extra nodes."""
        table = intersection.bounds[component]
        sizes = table.shape[1:]
        crop = [
            part if size > 1 else slice(None) for part, size in zip(self._crop, sizes, strict=True)
        ]
        table = table[(slice(None), *crop)]
        return table.reshape(*table.shape[: 1 + self.nodes.grid.ndim], -1)

    def _no_candidates(self, cause: str) -> EmptySafeSetError:
        if not self.problem.inputs or not self.steps.duration.any():
            cause, remedy = "no trajectory has two samples", "Check the time column and its unit."
        else:
            remedy = "Give bounds.lipschitz_input, or record with inputs held inside their range."
        return EmptySafeSetError(f"{self.problem.source}: nothing is certified: {cause}. {remedy}")


def _round_up(values: Array) -> Array:
    """Round up to 32-bit floats, so that storing a bound never tightens it."""
    rounded = values.astype(np.float32)
    return np.where(rounded < values, np.nextafter(rounded, np.float32(np.inf)), rounded)
