"""Reads any number of recordings: from the cache, in this process, in several, or on a cluster."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.recordings.bags.message_types import load_definitions
from rddh_ros.recordings.bags.series import read_bag
from rddh_ros.recordings.csv.series import read_csv
from rddh_ros.recordings.fleet.cache import Cache, fingerprint
from rddh_ros.recordings.fleet.workers import Workers
from rddh_ros.recordings.memory import from_columns, from_trajectories
from rddh_ros.recordings.series import AbsentSignalError, Request
from rddh_ros.recordings.sources import Source, find_sources, may_hold_data, skipped_files
from rddh_ros.recordings.time.align import align
from rddh_ros.recordings.time.joining import Fragment, join_parts
from rddh_ros.recordings.trajectory import Recording, SetAside, Trajectory
from rddh_ros.recordings.ulog import read_ulog
from rddh_ros.support.files import PathLike, cache_folder
from rddh_ros.support.progress import progress_bar

InMemory = Trajectory | tuple[Any, ...] | Mapping[str, Any]
RecordingsLike = PathLike | Trajectory | Mapping[str, Any] | Iterable[PathLike | InMemory]

_READERS = {"ros1": read_bag, "ros2": read_bag, "csv": read_csv, "ulog": read_ulog}
_BYTES_PER_PROCESS = 30 * 10**6  # less is read sooner than a process starts


def read_recordings(
    problem: Problem | Request,
    recordings: RecordingsLike,
    *,
    msg_paths: Sequence[PathLike] = (),
    rename_frames: Mapping[str, str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: bool = False,
    most_kept: float = math.inf,
) -> list[Recording]:
    """Read bags, CSV files and data in memory onto one time base each.

    Args:
        problem: or just the signals that are wanted.
        recordings, msg_paths, rename_frames, jobs, scheduler, cache, progress: as for `certify`.
        most_kept: once this many samples are in memory, further ones are left in the cache.

    Returns:
        The recordings, of which at least one has a trajectory.

    Raises:
        InputError: one cannot be read, or none has a usable sample.
    """
    workers = Workers(jobs, scheduler)
    request = (
        problem
        if isinstance(problem, Request)
        else Request.of(problem, load_definitions(msg_paths))
    )
    if rename_frames and any(signal.tf for signal in request.states):
        request = replace(request, renames=dict(rename_frames))
    paths: list[PathLike] = []
    in_memory: list[Recording] = []
    arrays = []
    for item in as_list(recordings):
        if isinstance(item, str | os.PathLike):
            paths.append(item)
        elif hasattr(item, "keys"):
            in_memory.append(from_columns(f"columns {len(in_memory)}", item, request))
        else:
            arrays.append(item)
    in_memory += [from_trajectories("arrays", arrays, request)] if arrays else []
    found = [source for path in paths for source in find_sources(path)]
    sources = {tuple(map(Path.resolve, source.files)): source for source in found}
    whole = _read_sources(list(sources.values()), request, workers, cache, progress, most_kept)
    files = [tuple(map(Path.resolve, source.files)) for source in whole]
    read = (
        _note_skipped(_note_repeats(list(whole.values()), files, found), paths, found) + in_memory
    )
    if not read:
        raise InputError("no recordings were given. Name at least one bag or CSV file.")
    if not any(recording.trajectories for recording in read):
        raise InputError(
            f"{read[0].name}: at no time are all states and inputs known. Check sampling.time, and "
            f"the inputs' `delay` and `timeout`. {' '.join(read[0].notes)}"
        )
    return read


def as_list(recordings: RecordingsLike) -> list[Any]:
    """Return one recording, or any collection of them, as a list."""
    single = isinstance(recordings, str | os.PathLike | Trajectory) or hasattr(recordings, "keys")
    return [recordings] if single else list(recordings)  # type: ignore[arg-type]


def _note_repeats(
    read: list[Recording], files: list[tuple[Path, ...]], found: list[Source]
) -> list[Recording]:
    """Say which recordings were given twice: by the same path, or as a copy."""
    given = Counter(tuple(map(Path.resolve, source.files)) for source in found)
    originals: dict[str, Recording] = {}
    owners: dict[Path, Recording] = {}
    noted = []
    for recording, own in zip(read, files, strict=True):
        notes = [f"it was given {given[own]} times, and counts once."] if given[own] > 1 else []
        twins = [originals.setdefault(recording.sha256, recording)]
        twins += [owners.setdefault(file, recording) for file in own]
        twin = next((each for each in twins if each is not recording), None)
        if twin:
            notes.append(f"it was given twice: {twin.name} holds the same data.")
        noted.append(replace(recording, notes=(*notes, *recording.notes)))
    return noted


def _note_skipped(
    read: list[Recording], paths: list[PathLike], found: list[Source]
) -> list[Recording]:
    """Let the first recording carry the files that no recording uses."""
    used = {file.resolve() for source in found for file in source.content()}
    skipped = list(dict.fromkeys(file for path in paths for file in skipped_files(path, used)))
    if not skipped:
        return read
    first, *others = read
    data = [str(file) for file in skipped if may_hold_data(file)]
    rest = [str(file) for file in skipped if str(file) not in data]
    notes = [f"skipped {', '.join(data)}. To read such a file, give it by name."] if data else []
    notes += [f"skipped {', '.join(rest)}: no recording."] if rest else []
    return [replace(first, notes=(*notes, *first.notes), skipped=data), *others]


def read_source(
    source: Source, request: Request, use_cache: bool, folder: Path | None = None
) -> Recording | Fragment:
    """Read one recording, unless the cache has its content. This is what workers run."""
    try:
        digest = source.digest()
    except OSError as error:
        raise InputError(
            f"{source.name}: cannot read it ({error.strerror}). Check its permissions, and that "
            "any cluster's workers see it under the same path."
        ) from None
    cache = Cache(folder or cache_folder(), request)
    recording = cache.load(source.name, digest) if use_cache else None
    if recording is None:
        try:
            extract = _READERS[source.kind](source, request)
        except AbsentSignalError as error:
            return Fragment(
                source, digest, _READERS[source.kind](source, request, True), str(error)
            )
        recording = align(source.name, digest, extract, request)
        if use_cache:
            cache.store(recording)
    return recording


def _read_again(source: Source, request: Request, digest: str, folder: Path | None) -> Recording:
    """Return a recording that was set aside: from the cache, or else from its files."""
    cache = Cache(folder or cache_folder(), request)
    recording = cache.load(source.name, digest) or read_source(source, request, True, folder)
    if isinstance(recording, Fragment) or recording.sha256 != digest:
        raise InputError(f"{source.name}: it changed while it was being used. Run this again.")
    return recording


def _read_sources(
    sources: list[Source],
    request: Request,
    workers: Workers,
    use_cache: bool,
    progress: bool,
    most_kept: float,
) -> dict[Source, Recording]:
    """Return the recordings in order. One that only supplies a signal is part of another."""
    if not sources:
        return {}
    cache = Cache(cache_folder(), request)
    folder = None if workers.scheduler else cache.folder  # a cluster's workers have their own
    prints = {source: fingerprint(source) if use_cache else None for source in sources}
    found, parts, kept = {}, [], 0

    def keep(source: Source, recording: Recording) -> None:
        nonlocal kept
        if use_cache and kept > most_kept:
            load = partial(_read_again, source, request, recording.sha256, folder)
            set_aside = SetAside(recording.samples, load)
            recording = replace(recording, trajectories=(), set_aside=set_aside)
        found[source], kept = recording, kept + recording.samples

    for source in sources:
        digest = cache.known_digest(prints[source])
        if digest and (recording := cache.load(source.name, digest)):
            keep(source, recording)
    missing = [source for source in sources if source not in found]
    size = sum(file.stat().st_size for source in missing for file in source.files)
    worth = 1 + size // _BYTES_PER_PROCESS
    results = workers.map(read_source, missing, request, use_cache, folder, worth=worth)
    with progress_bar("reading", len(missing), "recording", progress) as bar:
        for source, result in zip(missing, results, strict=True):
            bar.update()
            if isinstance(result, Fragment):
                parts.append(result)
                continue
            cache.note_digest(prints[source], result.sha256)
            if workers.scheduler and use_cache:
                cache.store(result)
            keep(source, result)
    if missing and use_cache:
        cache.trim()
    found |= join_parts(parts, request)
    return {source: found[source] for source in sources if source in found}
