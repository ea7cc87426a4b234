"""Checks a certificate again: its proof and, given the recordings, its velocity bounds."""

from collections.abc import Mapping, Sequence

import numpy as np

from rddh_ros.bounds.gather import audited_evidence, samples_to_keep
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.certificate import Certificate, GridCertificate
from rddh_ros.errors import ProofError
from rddh_ros.problem import Problem
from rddh_ros.proof.checker.filter_escapes import FilterChecker
from rddh_ros.proof.checker.safe_set import check_proof
from rddh_ros.recordings import RecordingsLike, read_recordings
from rddh_ros.recordings.fleet.agreement import common_frames, common_units
from rddh_ros.recordings.parts import recording_of_part
from rddh_ros.support.files import PathLike

_ROUNDING = 1e-6  # of a bound's size; sums in another order differ in their last digits


def verify(
    certificate: Certificate,
    recordings: RecordingsLike | None = None,
    *,
    msg_paths: Sequence[PathLike] = (),
    rename_frames: Mapping[str, str] | None = None,
    cache: bool = True,
    progress: bool = False,
) -> None:
    """Check every escape of a certificate's two sets, with code that the search does not share.

    Args:
        certificate: a proved one.
        recordings: those that it was made from, to derive its velocity bounds again too.
        msg_paths, rename_frames, cache, progress: as for `certify`.

    Raises:
        ProofError: with the first failure.
        ContradictionError: the recordings contradict the certificate's bounds.
    """
    problem, parts = certificate.problem, certificate.parts
    try:
        for _, own in parts:
            if own.proof is None or not own.proved:
                raise ProofError(own.why_unproved)
            check_proof(own.problem, own.envelope, own.values, own.proof, progress)
        if recordings is not None:
            read = read_recordings(
                problem,
                recordings,
                msg_paths=msg_paths,
                rename_frames=rename_frames,
                cache=cache,
                progress=progress,
                most_kept=max(samples_to_keep(part.problem) for part, _ in parts),
            )
            common_frames(read, rename_frames, certificate.summary.frames)
            common_units(read)
            for part, own in parts:
                seen = [recording_of_part(problem, part, recording) for recording in read]
                evidence = audited_evidence(own.problem, seen, progress)[0]
                _check_bounds(
                    own.problem, own.envelope, evidence.tabulated_as(own.envelope).envelope
                )
        for _, own in parts:
            _check_filter_set(own)
    except ProofError as error:
        raise ProofError(f"{problem.source}: {error}") from None


def _check_filter_set(certificate: GridCertificate) -> None:
    if certificate.filter_set is None:
        return
    premises = certificate.problem, certificate.envelope, certificate.allowed_cells
    try:
        FilterChecker(*premises, certificate.filter_set).check_cells()
    except ProofError as error:
        raise ProofError(f"in the filter's set, {error}") from None


def _check_bounds(problem: Problem, stored: Envelope, derived: Envelope) -> None:
    """Every stored bound must be at least as wide as the one that the recordings give."""
    place = {tuple(inputs): k for k, inputs in enumerate(derived.inputs.tolist())}
    for k, inputs in enumerate(stored.inputs.tolist()):
        if tuple(inputs) not in place:
            raise ProofError(f"the recordings give no bound for its input {inputs}.")
        for c in np.flatnonzero(problem.bounds.learned):  # the proof reads no other table
            ours, theirs = stored.columns[c, k], derived.columns[c, place[tuple(inputs)]]
            lower, upper = derived.lower[c][..., theirs], derived.upper[c][..., theirs]
            excess = np.maximum(
                stored.lower[c][..., ours] - lower, upper - stored.upper[c][..., ours]
            )
            if (excess > _ROUNDING * np.maximum(np.abs(lower), np.abs(upper))).any():
                raise ProofError(
                    f"a stored bound on the rate of {problem.states[c].name} is "
                    f"{excess.max():.3g} tighter than these recordings support. Give all that "
                    "it was made from."
                )
