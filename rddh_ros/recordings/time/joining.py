"""One run in several recordings, such as the state in one bag and the command in another."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.recordings.series import Extract, Request, Series, Signal
from rddh_ros.recordings.sources import Source
from rddh_ros.recordings.time.align import align
from rddh_ros.recordings.time.timeline import find_resets
from rddh_ros.recordings.trajectory import Recording


@dataclass(frozen=True, eq=False)
class Fragment:
    """A recording that lacks a signal. `complaint` is the error, should no other supply it."""

    source: Source
    sha256: str
    extract: Extract
    complaint: str

    def overlaps(self, other: "Fragment") -> bool:
        ours, theirs = self.extract.span, other.extract.span
        return bool(ours and theirs and max(ours[0], theirs[0]) < min(ours[1], theirs[1]))


def join_parts(parts: Sequence[Fragment], request: Request) -> dict[Source, Recording]:
    """Complete each part that has the first state from the others, by time.

    Raises:
        InputError: a part is left over, or it is not clear which belong together.
    """
    joined, used = {}, set()
    for leader in (part for part in parts if request.states[0].key in part.extract.series):
        lacking = [each for each in request.signals if each.key not in leader.extract.series]
        suppliers = {signal: _supplier(leader, signal, parts) for signal in lacking}
        joined[leader.source] = _join(leader, suppliers, request)
        used |= {leader, *suppliers.values()}
    for part in parts:
        if part not in used:
            raise InputError(part.complaint)
    return joined


def _supplier(leader: Fragment, signal: Signal, parts: Sequence[Fragment]) -> Fragment:
    holders = [part for part in parts if signal.key in part.extract.series]
    found = [part for part in holders if part.overlaps(leader)]
    if len(found) > 1:  # as when each run has a folder, and its times start from 0
        beside = [p for p in found if p.source.files[0].parent == leader.source.files[0].parent]
        found = beside or found
    if len(found) > 1:
        raise InputError(
            f"{leader.source.name}: it lacks {signal.name}, and both {found[0].source.name} and "
            f"{found[1].source.name} have it for the same time. Leave one out, or put the files of "
            "each run in a folder of their own."
        )
    if not found:
        elsewhere = [f"{part.source.name} has it, but for another time." for part in holders[:1]]
        raise InputError(" ".join([leader.complaint, *elsewhere]))
    return found[0]


def _join(leader: Fragment, suppliers: dict[Signal, Fragment], request: Request) -> Recording:
    others = list(dict.fromkeys(suppliers.values()))
    group = [leader, *others]
    for part in group:
        no_cuts = np.zeros(0, np.int64)
        restarts = any(len(find_resets(each, no_cuts)) for each in part.extract.series.values())
        if part.extract.run_starts or restarts:
            raise InputError(
                f"{part.source.name}: it holds several runs, so it cannot be joined with another "
                "recording by time. Split it by run, or record all signals together."
            )
    series = dict(leader.extract.series)
    for signal, part in suppliers.items():
        series[signal.key] = _during(leader, part, signal, signal in request.inputs)
    notes = [
        f"joined by time: {', '.join(s.name for s, p in suppliers.items() if p is part)} from "
        f"{part.source.name}."
        for part in others
    ]
    extracts = [part.extract for part in reversed(group)]  # so that the leader has the last word
    merged = {
        name: {key: value for each in extracts for key, value in getattr(each, name).items()}
        for name in ("types", "frames", "units", "other_fields", "definition_digests", "lead_ins")
    }
    extract = replace(
        leader.extract,
        series={key: replace(each, order=each.time) for key, each in series.items()},
        notes=notes + [note for part in group for note in part.extract.notes],
        unread=[lost for part in group for lost in part.extract.unread],
        disputes=[each for part in group for each in part.extract.disputes],
        **merged,  # type: ignore[arg-type]
    )
    digest = hashlib.sha256("".join(part.sha256 for part in group).encode()).hexdigest()
    return align(" + ".join(part.source.name for part in group), digest, extract, request)


def _during(leader: Fragment, part: Fragment, signal: Signal, is_command: bool) -> Series:
    """Return a signal over the leader's time. A command is unknown once its own recording ends."""
    assert leader.extract.span and part.extract.span
    (start, end), series = leader.extract.span, part.extract.series[signal.key]
    earlier = series.time[series.time <= start]
    series = series[(series.time >= (earlier.max() if len(earlier) else start))]
    series = series[series.time <= max(end, series.time.min())]
    last = part.extract.span[1]
    if not is_command or last >= end:
        return series
    columns = series.order, series.time, series.stamp, series.values
    ended = (0, last + 1, 0, np.nan)
    return Series(series.label, *(np.append(a, b) for a, b in zip(columns, ended, strict=True)))
