"""Recordings to a certificate: the one path behind the command, the API and the node."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rddh_ros.bounds.gather import samples_to_keep
from rddh_ros.bounds.sets.hamiltonian import check_table_size
from rddh_ros.certificate import Certificate
from rddh_ros.certificate.joining import join
from rddh_ros.errors import EmptySafeSetError
from rddh_ros.part_pipeline import Options, SharedFacts, certify_part, naming
from rddh_ros.problem import Problem, ProblemLike, load_problem
from rddh_ros.problem.functions import RegionFunction
from rddh_ros.problem.parts import Part, check_size, find_parts, whole
from rddh_ros.problem.regions import safe_regions
from rddh_ros.problem.scans import Scanner
from rddh_ros.recordings import RecordingsLike, read_recordings
from rddh_ros.recordings.bags.maps import with_recorded_maps
from rddh_ros.recordings.bags.other_fields import assumed_fields
from rddh_ros.recordings.fleet.agreement import (
    check_map_frames,
    common_frames,
    common_units,
)
from rddh_ros.recordings.fleet.reading import as_list
from rddh_ros.recordings.fleet.workers import Workers
from rddh_ros.recordings.parts import recording_of_part
from rddh_ros.recordings.scans.recorded import recorded_scanner, scan_bags
from rddh_ros.support.files import PathLike


def certify(
    problem: ProblemLike,
    recordings: RecordingsLike,
    *,
    constraint: RegionFunction | None = None,
    target: RegionFunction | None = None,
    proof: bool = True,
    filter_set: bool = True,
    explain: bool = True,
    msg_paths: Sequence[PathLike] = (),
    rename_frames: Mapping[str, str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: bool = False,
) -> Certificate:
    """Build a certificate. Each independent part of the problem is certified by itself.

    Args:
        problem: a problem file, or a mapping with the same keys.
        recordings: bags, folders of bags and CSV files; or data in memory, each a `Trajectory`,
            a tuple (time, states, inputs), or a mapping of columns as in a CSV file.
        constraint, target: functions from (..., n) states to (...) values, 0 or more inside.
            They narrow the problem's own. They are sampled more finely than the grid, and the
            proof assumes that they hide nothing between samples.
        proof: prove the set. Without, it is the solver's estimate and may hold unsafe states.
        filter_set: also prove and store what the filter can hold. Without, a filter does that
            when it first starts.
        explain: if the set is empty or small, try changes to find out why. That takes seconds.
        msg_paths: `.msg` files, or folders of them, for bags that lack their types.
        rename_frames: maps a recorded `frame_id` to the one that it stands for.
        jobs: how many processes read and bound recordings. By default, as many as pay.
        scheduler: the address of a Dask scheduler whose workers do that instead.
        cache: keep what was read from each recording, for the next call.
        progress: show bars on a terminal.

    Raises:
        InputError: a file or argument cannot be used.
        ContradictionError: the recordings prove the bounds false.
        EmptySafeSetError: no state can be certified.
    """
    recordings = as_list(recordings)
    problem = with_recorded_maps(load_problem(problem), recordings)
    parts = _parts(problem, has_functions=bool(constraint or target))
    with naming(problem):
        for part in parts:
            check_table_size(part.problem)
    scanners, about_scans = _recorded_scanners(problem, recordings, rename_frames)
    regions = [safe_regions(part.problem, constraint, target, grown=not proof) for part in parts]
    read = read_recordings(
        problem,
        recordings,
        msg_paths=msg_paths,
        rename_frames=rename_frames,
        jobs=jobs,
        scheduler=scheduler,
        cache=cache,
        progress=progress,
        most_kept=max(samples_to_keep(part.problem) for part in parts),
    )
    frames, units = common_frames(read, rename_frames), common_units(read)
    assumed, about_commands = assumed_fields(recording.other_fields for recording in read)
    about_maps = check_map_frames(problem, frames, rename_frames)
    shared = SharedFacts(
        frames, units, assumed, scanners, about_maps + about_scans + about_commands
    )
    workers = Workers(jobs, scheduler)
    options = Options(constraint, target, proof, filter_set, explain, workers, cache, progress)
    certified = []
    for part, own_regions in zip(parts, regions, strict=True):
        own = [recording_of_part(problem, part, recording) for recording in read]
        with _naming_part(part, len(parts)):
            certified.append((part, certify_part(part.problem, own_regions, own, shared, options)))
    return certified[0][1] if len(parts) == 1 else join(problem, certified)


def _parts(problem: Problem, has_functions: bool) -> list[Part]:
    if not has_functions:
        return find_parts(problem)
    why = "A Python function names all the states together, so the problem is one part."
    check_size(problem, [*range(len(problem.known.names))], why)
    return [whole(problem)]


@contextmanager
def _naming_part(part: Part, count: int) -> Iterator[None]:
    """Say which of several parts has no safe set."""
    try:
        yield
    except EmptySafeSetError as error:
        where = f"\nThat is in the independent part {part.name}." * (count > 1)
        raise EmptySafeSetError(f"{error}{where}") from None


def _recorded_scanners(
    problem: Problem, recordings: Sequence[Any], renames: Mapping[str, str] | None
) -> tuple[dict[str, Scanner], list[str]]:
    """Return the facts about each scan's scanner, and a note on each whose mount is not known."""
    scanners, notes = {}, []
    for scan in problem.safety.scans:
        bags = scan_bags(recordings, problem.states[scan.states[0]], renames)
        if scanner := recorded_scanner(bags, scan):
            scanners[scan.topic] = scanner
        elif not scan.mount:
            notes.append(
                f"No recording has the {scan.name}, so only the monitor can tell where its scanner "
                "is, from tf. For `SafetyFilter`, give the scan a `mount`."
            )
    return scanners, notes
