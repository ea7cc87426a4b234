"""Recordings to audited evidence: the stretch of the pipeline that `certify` and `verify` share."""

from collections.abc import Sequence

from rddh_ros.bounds.audit import audit
from rddh_ros.bounds.evidence import Evidence
from rddh_ros.bounds.jumps import cut_jumps
from rddh_ros.bounds.remainder import covering_recordings
from rddh_ros.bounds.steps import Steps, gather_steps
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.recordings import Recording


def usable_steps(
    problem: Problem, recordings: Sequence[Recording]
) -> tuple[Problem, Steps, list[str]]:
    """Return the problem with a `max_rate` for the recordings, their steps less jumps, and notes.

    Raises:
        ContradictionError: the recordings move faster than `max_rate`.
    """
    steps = gather_steps(problem, recordings)
    problem, covered = covering_recordings(problem, steps)
    if not covered.any():
        raise InputError("no sample is inside the ranges of the states and inputs. Widen them.")
    notes = [f"{(~covered).sum():,} outlying sample(s) off the grid were left out."]
    steps, notes = (steps, []) if covered.all() else (steps.keep(covered), notes)
    steps, jumps = cut_jumps(problem, steps, [recording.name for recording in recordings])
    return problem, steps, notes + jumps


def audited_evidence(
    problem: Problem, recordings: Sequence[Recording], progress: bool = False
) -> tuple[Evidence, list[float], list[str]]:
    """Return the evidence, the least overlap of two bounds on each rate, and notes.

    Raises:
        ContradictionError: the recordings prove the bounds false.
    """
    problem, steps, notes = usable_steps(problem, recordings)
    evidence = Evidence(problem, steps)
    return evidence, audit(evidence, [recording.name for recording in recordings], progress), notes
