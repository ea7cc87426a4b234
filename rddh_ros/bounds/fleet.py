"""Bounds a fleet's recordings in batches, so that memory does not grow with their number.

No window spans two recordings, and a table holds the least bound of any window. So the fleet's
table is the minimum of the batches' tables. The batches depend on the recordings alone, and so the
result does not depend on the workers. The workers go over the data up to four times:

1. Only if known rates give `max_rate`: find where the recordings go.
2. Count the samples and the recorded inputs, from which the table's nodes are chosen.
3. Tabulate, and audit `within`.
4. Tabulate again, if the proof needs a finer table.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rddh_ros.bounds.audits.jumps import MAX_JUMP_SHARE, Jumps, cut_jumps
from rddh_ros.bounds.audits.within import audit_within
from rddh_ros.bounds.data.census import Census
from rddh_ros.bounds.data.remainder import Coverage, covering_recordings, subtract_known
from rddh_ros.bounds.data.samples import paper_samples
from rddh_ros.bounds.data.steps import Steps, gather_steps
from rddh_ros.bounds.tables import table_nodes
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.bounds.tables.table_nodes import TableNodes
from rddh_ros.errors import EmptySafeSetError
from rddh_ros.problem import Problem
from rddh_ros.recordings import Recording
from rddh_ros.recordings.fleet.workers import Workers
from rddh_ros.support.arrays import Array
from rddh_ros.support.progress import progress_bar

Result = TypeVar("Result")
BATCH_SAMPLES = 50_000
_SELECTED = 20_000  # about this many samples are selected, to choose the nodes from
_BATCHES_PER_PROCESS = 40  # bounding fewer batches takes less time than starting a process


@dataclass(frozen=True, eq=False)
class Batch:
    """Successive recordings of a fleet that has `fleet_samples` in all."""

    recordings: Sequence[Recording]
    first: int  # its first recording's index in the fleet
    fleet_samples: int

    @property
    def names(self) -> list[str]:
        """The recordings' names, at their indices in the fleet."""
        return [""] * self.first + [recording.name for recording in self.recordings]

    def all_steps(self, problem: Problem) -> Steps:
        steps = gather_steps(problem, [recording.loaded() for recording in self.recordings])
        return replace(steps, recording=steps.recording + self.first)


class _Survey(NamedTuple):
    census: Census
    outliers: int
    jumps: int
    notes: list[str]
    levels: Array  # without `lipschitz_input`: the recorded inputs, or too many of them
    level_counts: Array


class _BatchTables(NamedTuple):
    bounds: dict[int, list[Array]]  # `Intersection.bounds`, by the index of its level
    witnesses: Steps  # the windows that give the tightest bound at some node


class Fleet:
    """Recordings in batches, and the workers that bound them."""

    def __init__(self, recordings: Sequence[Recording], workers: Workers, progress: bool) -> None:
        self._workers, self._progress = workers, progress
        sizes = np.array([recording.samples for recording in recordings])
        self._samples = int(sizes.sum())
        filled = np.flatnonzero(sizes)  # a batch begins with a recording that has samples
        number = (np.cumsum(sizes) - sizes)[filled] // BATCH_SAMPLES
        starts = [0, *filled[1:][np.diff(number) > 0].tolist()]
        self.batches = [
            Batch(recordings[start:end], start, self._samples)
            for start, end in zip(starts, [*starts[1:], len(recordings)], strict=True)
        ]

    def map(self, function: Callable[..., Result], *arguments: Any) -> Iterator[Result]:
        """Yield `function(batch, *arguments)` for each batch in turn."""
        processes = 1 + len(self.batches) // _BATCHES_PER_PROCESS
        with progress_bar("bounding", len(self.batches), "batch", self._progress) as bar:
            for result in self._workers.map(function, self.batches, *arguments, worth=processes):
                bar.update()
                yield result

    def evidence(self, problem: Problem) -> "tuple[FleetEvidence, int, list[str]] | None":
        """Return the evidence, the number of outliers left out, and notes on jumps.

        Return None if the recorded inputs are none, or too many, to tabulate.

        Raises:
            ContradictionError: the recordings break `max_rate`, `within` or a `limit`.
        """
        every, coverage = 1 + self._samples // _SELECTED, Coverage.everything(problem)
        if problem.bounds.derived.any():
            selection = Steps.join(list(self.map(_select, problem, every)))
            coverage = covering_recordings(problem, selection)
        surveys = list(self.map(_survey, coverage, every))
        self._refuse_many_jumps(coverage, [survey.jumps for survey in surveys])
        census = Census.join([survey.census for survey in surveys])
        if np.isnan(census.period):
            return None
        levels = np.vstack([survey.levels for survey in surveys])
        counts = np.concatenate([survey.level_counts for survey in surveys])
        nodes = table_nodes.choose_nodes(coverage.problem, census.selection, levels, counts)
        if not nodes.complete:
            return None
        outliers = sum(survey.outliers for survey in surveys)
        notes = [note for survey in surveys for note in survey.notes]
        return FleetEvidence(self, coverage, census, nodes), outliers, notes

    def _refuse_many_jumps(self, coverage: Coverage, jumps: list[int]) -> None:
        """Raise if the fleet has too many jumps, by auditing its worst batch on its own."""
        if sum(jumps) > MAX_JUMP_SHARE * self._samples:
            sizes = [sum(each.samples for each in batch.recordings) for batch in self.batches]
            worst = self.batches[int(np.argmax(np.divide(jumps, sizes)))]
            _usable(replace(worst, fleet_samples=0), coverage)


class FleetEvidence(Evidence):
    """The merged tables. `steps` holds only the windows that are the tightest somewhere."""

    def __init__(self, fleet: Fleet, coverage: Coverage, census: Census, nodes: TableNodes) -> None:
        self._fleet, self._coverage, self._census = fleet, coverage, census
        merged: dict[int, list[Array]] = {}
        kept: list[Steps] = []
        most_kept = BATCH_SAMPLES
        for tables in filter(None, fleet.map(_tabulate, coverage, nodes)):
            for level, bounds in tables.bounds.items():
                merged[level] = list(map(np.minimum, merged.get(level, bounds), bounds))
            kept.append(tables.witnesses)
            if sum(map(len, kept)) > most_kept:
                kept = [_tables_of(coverage.problem, Steps.join(kept), nodes).witnesses]
                most_kept = max(BATCH_SAMPLES, 2 * len(kept[0]))
        super().__init__(coverage.problem, Steps.join(kept), nodes)
        for level, intersection in enumerate(self.intersections):
            intersection.bounds = merged[level]

    def tabulated(self, nodes: TableNodes) -> Evidence:
        return FleetEvidence(self._fleet, self._coverage, self._census, nodes)

    def census(self, recordings: int) -> Census:
        return self._census


# What follows runs on the workers.


def _select(batch: Batch, problem: Problem, every: int) -> Steps:
    steps = batch.all_steps(problem)
    selection = steps.keep(np.arange(len(steps)) % every == 0)
    # Each stands for steps that were left out, and how far the path strays depends on the longest.
    return replace(selection, duration=np.full(len(selection), steps.duration.max(initial=0)))


def _usable(batch: Batch, coverage: Coverage) -> tuple[Steps, int, Jumps]:
    """Return the steps without outliers and jumps, the number of outliers, and the jumps."""
    steps, outliers = coverage.trim(batch.all_steps(coverage.problem))
    if not len(steps):
        return steps, outliers, Jumps(0, np.zeros(0, dtype=bool), [])
    steps, jumps = cut_jumps(coverage.problem, steps, batch.names, batch.fleet_samples)
    return steps, outliers, jumps


def _survey(batch: Batch, coverage: Coverage, every: int) -> _Survey:
    steps, outliers, jumps = _usable(batch, coverage)
    samples = paper_samples(coverage.problem, steps)
    census = Census.of(steps, samples, batch.first + len(batch.recordings), every)
    own = slice(batch.first, None)
    census = replace(census, samples=census.samples[own], seconds=census.seconds[own])
    inputs = samples.inputs if table_nodes.has_levels(coverage.problem) else samples.inputs[:0]
    levels, counts = np.unique(inputs, axis=0, return_counts=True)
    enough = np.arange(min(len(levels), table_nodes.MAX_LEVELS + 1))
    return _Survey(census, outliers, jumps.total, jumps.notes, levels[enough], counts[enough])


def _tabulate(batch: Batch, coverage: Coverage, nodes: TableNodes) -> _BatchTables | None:
    """Audit and tabulate one batch. Return None if it has no usable window."""
    problem, steps = coverage.problem, _usable(batch, coverage)[0]
    if not len(steps):
        return None
    audit_within(problem, subtract_known(problem, steps), batch.names)
    try:
        return _tables_of(problem, steps, nodes)
    except EmptySafeSetError:  # no input is held for a whole step in this batch
        return None


def _tables_of(problem: Problem, steps: Steps, nodes: TableNodes) -> _BatchTables:
    """Tabulate some steps, at only the levels (recorded inputs) that occur in them."""
    present = [0]
    if nodes.levels is not None:
        recorded = set(map(tuple, np.unique(steps.inputs, axis=0).tolist()))
        present = [k for k, level in enumerate(nodes.levels.tolist()) if tuple(level) in recorded]
        nodes = replace(nodes, levels=nodes.levels[present])
    evidence = Evidence(problem, steps, nodes)
    bounds = [intersection.bounds for intersection in evidence.intersections]
    return _BatchTables(dict(zip(present, bounds, strict=True)), evidence.tightest_windows())
