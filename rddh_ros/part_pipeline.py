"""The stages that take one independent part from its recordings to its certificate."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.bounds.audits.audit import audit_tables
from rddh_ros.bounds.data.census import Census
from rddh_ros.bounds.gap import SLIGHT, Gap, probe_boundary, shares, size_of
from rddh_ros.bounds.gather import audited_evidence
from rddh_ros.bounds.sets.hamiltonian import build_hamiltonian
from rddh_ros.bounds.tables.envelope import WinningSamples
from rddh_ros.bounds.tables.intersection import wrap
from rddh_ros.bounds.tables.resolution import evidence_for_proof
from rddh_ros.certificate import GridCertificate
from rddh_ros.certificate.summary import (
    CONSTRAINT_FUNCTION,
    RecordingFacts,
    Spot,
    Summary,
    assumptions_of_functions,
)
from rddh_ros.certificate.timing import why_too_slow, with_filter_set
from rddh_ros.diagnosis.coverage import never_covered
from rddh_ros.diagnosis.explain import SMALL, explain_set
from rddh_ros.diagnosis.trials import Trials
from rddh_ros.errors import ContradictionError, EmptySafeSetError, InputError
from rddh_ros.problem import Problem, Timing
from rddh_ros.problem.functions import RegionFunction
from rddh_ros.problem.regions import SafeRegions, grid_of
from rddh_ros.problem.scans import NO_STOP, Scanner
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.proof.search.proposal import propose
from rddh_ros.proof.search.prover import prove
from rddh_ros.reachability import Solution
from rddh_ros.reachability.solver import err_inward
from rddh_ros.recordings import Recording
from rddh_ros.recordings.fleet.agreement import (
    disputed_links,
)
from rddh_ros.recordings.fleet.workers import Workers
from rddh_ros.support.arrays import Array
from rddh_ros.support.version import __version__

_MOST_VISITED = 20_000
_THIN = 0.2  # the share of a gap that sparsity must have, for more data to be worth asking for
_THINNED = "Some nodes had many unbeaten samples, and keep the winners for a spread of gradients."


@dataclass(frozen=True)
class Options:
    """As the arguments of `certify`."""

    constraint: RegionFunction | None
    target: RegionFunction | None
    proof: bool
    filter_set: bool
    explain: bool
    workers: Workers
    cache: bool
    progress: bool


@dataclass(frozen=True)
class SharedFacts:
    """What the recordings show of the whole problem, as in `Summary`."""

    frames: dict[str, str]
    units: dict[str, str]
    assumed: dict[str, dict[str, float]]
    scanners: dict[str, Scanner]
    notes: list[str]


def certify_part(
    problem: Problem,
    regions: SafeRegions,
    read: Sequence[Recording],
    shared: SharedFacts,
    options: Options,
) -> GridCertificate:
    """Bound the velocity, solve for the safe set, prove it, and prove the filter's set."""
    constraint, target = options.constraint, options.target
    proof, progress = options.proof, options.progress
    names, grid = [recording.name for recording in read], grid_of(problem)
    with naming(problem), _naming_disputes(read):
        evidence, overlap, notes = audited_evidence(problem, read, progress, options.workers)
        pruned = build_hamiltonian(evidence)
        solution = propose(problem, pruned.hamiltonian, evidence.envelope.inputs, regions, progress)
    if problem.safety.scans and not resting_inputs(problem, evidence.envelope.inputs).rests.any():
        raise InputError(f"{problem.source}: {NO_STOP}")
    census = evidence.census(len(read))
    gaps = probe_boundary(evidence, grid, solution.values, regions.constraint)
    values = solution.values if proof else err_inward(grid, solution.values)

    def why(share: float) -> list[str]:
        trials = Trials(evidence.steps, constraint, target)
        return explain_set(evidence.problem, trials, share, proof) if options.explain else []

    if not (values >= 0).any():
        head = f"{problem.source}: the safe set is empty, from {census.samples.sum():,} samples."
        raise EmptySafeSetError("\n".join([head, *why(0.0)]))

    notes = _unmet_declarations(problem, census) + notes + ([] if pruned.exact else [_THINNED])
    notes += shared.notes
    notes += [CONSTRAINT_FUNCTION] if constraint else []
    notes += ["A Python function gives the target."] if target else []
    envelope, proved, loss = evidence.envelope, None, ""
    if proof:
        finer = evidence_for_proof(evidence, pruned.samples)
        with _naming_disputes(read):
            audit_tables(finer, names, progress)
        envelope = finer.envelope
        try:
            proved, values, loss = prove(problem, envelope, regions, solution, progress)
        except EmptySafeSetError as error:
            raise EmptySafeSetError("\n".join([str(error), *why(0.0)])) from None
        notes += assumptions_of_functions(problem, proved)

    allowed = regions.constraint >= 0
    summary = _summarise(
        problem, census, read, solution, values >= 0, allowed, overlap, gaps, notes
    )
    solver_share = (
        float(np.count_nonzero(solution.values >= 0) / allowed.sum()) if proof else summary.share
    )
    if summary.share < SMALL and regions.target is None:
        summary = replace(summary, advice=why(summary.share))
    kept, centre = pruned.samples, grid.lower + grid.widths / 2
    visited = census.selection.states[:: 1 + len(census.selection) // _MOST_VISITED]
    certificate = GridCertificate(
        problem=problem,
        summary=replace(
            summary,
            frames=shared.frames,
            assumed=shared.assumed,
            scanners=shared.scanners,
            units=shared.units,
            solver_share=solver_share,
            proof_loss=loss,
            image_warnings=[text for each in problem.safety.maps for text in each.warnings],
        ),
        values=values,
        constraint=regions.constraint.astype(np.float32),
        target=None if regions.target is None else regions.target.astype(np.float32),
        costate=solution.costate if problem.inputs else None,
        envelope=envelope,
        winners=WinningSamples(kept.position, kept.inputs, kept.velocity, kept.slack),
        visited=(centre + wrap(visited - centre, problem.periods)).astype(np.float32),
        proof=proved,
    )
    if proof and options.filter_set and not certificate.why_no_filter:
        return with_filter_set(certificate, options.cache)
    return certificate


@contextmanager
def naming(problem: Problem) -> Iterator[None]:
    """Add the problem's file to an error about a limit, from a stage that knows no file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{problem.source}: {error}") from None


@contextmanager
def _naming_disputes(recordings: Sequence[Recording]) -> Iterator[None]:
    """Put the likely cause before a contradiction, if two nodes publish a link of tf."""
    try:
        yield
    except ContradictionError as error:
        raise ContradictionError("\n".join([*disputed_links(recordings), str(error)])) from None


def _unmet_declarations(problem: Problem, census: Census) -> list[str]:
    """Say which measured rates the data lack, and if a timeout rules out the usual period."""
    notes, total = [], census.samples.sum()
    for state, supplied in zip(problem.states, census.measured_rates, strict=True):
        if state.rate and 2 * supplied < total:
            notes.append(
                f"The `rate` of {state.name} is supplied for {supplied:,} of {total:,} "
                "samples, and differences stand in for the rest. Record it with the state, or "
                "remove `rate`."
            )
    if reason := why_too_slow(problem, Timing(problem.filter.period, 0.0, problem.filter.jitter)):
        notes.append(f"It cannot filter at the default period: {reason}.")
    return notes


def _summarise(
    problem: Problem,
    census: Census,
    recordings: Sequence[Recording],
    solution: Solution,
    safe: Array,
    allowed: Array,
    overlap: list[float],
    gaps: list[Gap],
    notes: list[str],
) -> Summary:
    counts, seconds = census.samples.tolist(), census.seconds.tolist()
    extent = []
    for axis, nodes in enumerate(grid_of(problem).axes):
        certified = nodes[safe.any(axis=tuple(a for a in range(safe.ndim) if a != axis))]
        extent.append([float(certified[0]), float(certified[-1])])
    thin = [gap for gap in gaps if shares([gap])["sparsity"] >= _THIN and size_of([gap]) > SLIGHT]
    thinnest = sorted(thin, key=lambda gap: -gap.terms["sparsity"])[:5]
    return Summary(
        version=__version__,
        sources=[
            RecordingFacts(r.name, r.sha256, r.clock, count, span, list(r.notes))
            for r, count, span in zip(recordings, counts, seconds, strict=True)
        ],
        types={topic: kind for r in recordings for topic, kind in r.types.items()},
        samples=sum(counts),
        seconds=sum(seconds),
        period=census.period,
        overlap=overlap,
        share=float(safe.sum() / allowed.sum()),
        extent=extent,
        horizon=solution.horizon,
        steps=solution.steps,
        converged=solution.converged,
        gap=shares(gaps),
        sparse_spots=[
            Spot(g.state.tolist(), g.inputs.tolist(), shares([g])["sparsity"]) for g in thinnest
        ],
        notes=notes,
        gap_size=size_of(gaps),
        never_covered=never_covered(problem, census.selection, extent),
    )
