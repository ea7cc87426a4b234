"""Turns recordings into audited evidence, for both `certify` and `verify`."""

import math
from collections.abc import Sequence

from rddh_ros.bounds.audits.audit import audit
from rddh_ros.bounds.audits.jumps import cut_jumps
from rddh_ros.bounds.data.remainder import Coverage, covering_recordings
from rddh_ros.bounds.data.steps import Steps, gather_steps
from rddh_ros.bounds.fleet import BATCH_SAMPLES, Fleet
from rddh_ros.bounds.tables.evidence import Evidence, uses_tables
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.recordings import Recording
from rddh_ros.recordings.fleet.workers import Workers


def usable_steps(
    problem: Problem, recordings: Sequence[Recording]
) -> tuple[Problem, Steps, list[str]]:
    """Return the problem with `max_rate` extended to the data, the usable steps, and notes.

    Raises:
        ContradictionError: the recordings move faster than `max_rate`.
    """
    steps = gather_steps(problem, [recording.loaded() for recording in recordings])
    coverage = covering_recordings(problem, steps)
    steps, outliers = coverage.trim(steps)
    if not len(steps):
        raise InputError(_why_no_step_is_left(coverage))
    steps, jumps = cut_jumps(coverage.problem, steps, [recording.name for recording in recordings])
    return coverage.problem, steps, _note_outliers(outliers) + jumps.notes


def samples_to_keep(problem: Problem) -> float:
    """Return how many samples reading should hold in memory. The rest can wait in the cache."""
    return BATCH_SAMPLES if uses_tables(problem) else math.inf


def audited_evidence(
    problem: Problem,
    recordings: Sequence[Recording],
    progress: bool = False,
    workers: Workers | None = None,
) -> tuple[Evidence, list[float], list[str]]:
    """Bound the velocity from recordings, and check the declared bounds against them.

    Args:
        problem: the declared bounds and known rates.
        recordings: as `read_recordings` returns them.
        progress: show bars on a terminal.
        workers: the processes that bound a large fleet's batches. By default, local ones.

    Returns:
        The evidence; per state, the least overlap of two bounds on its rate; and notes.

    Raises:
        ContradictionError: the recordings prove the bounds false.
        InputError: no sample can be used.
    """
    fleet = Fleet(recordings, workers or Workers(), progress)
    evidence: Evidence
    if len(fleet.batches) > 1 and uses_tables(problem) and (merged := fleet.evidence(problem)):
        evidence, notes = merged[0], _note_outliers(merged[1]) + merged[2]
    else:
        problem, steps, notes = usable_steps(problem, recordings)
        evidence = Evidence(problem, steps)
    return evidence, audit(evidence, [recording.name for recording in recordings], progress), notes


def _why_no_step_is_left(coverage: Coverage) -> str:
    boxes = zip(coverage.problem.states, coverage.box, strict=False)
    if runaway := [state.name for state, (low, high) in boxes if low > high]:
        return (
            f"by its known `rate` and `within`, {runaway[0]} could cross its whole range between "
            "two readings, so no sample can be used. Make those less steep, narrow the range, or "
            "record at a higher rate."
        )
    return "no sample is inside the ranges of the states and inputs. Widen them."


def _note_outliers(count: int) -> list[str]:
    return [f"{count:,} outlying sample(s) off the grid were left out."] if count else []
