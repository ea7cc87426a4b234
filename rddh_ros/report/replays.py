"""Replays as text, JSON and CSV."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.certificate.summary import ESTIMATED, UNPROVED
from rddh_ros.certificate.timing import timing_for_monitor, why_not_held
from rddh_ros.replay import Episode, Replay

_MOST_EPISODES = 5


def facts(replay: Replay) -> dict[str, Any]:
    """Return what a replay found, as plain data."""
    outside = replay.value < 0
    return {
        "name": replay.recording.name,
        "sha256": replay.recording.sha256,
        "clock": replay.recording.clock,
        "samples": len(replay.time),
        "seconds": float(replay.durations.sum()),
        "seconds_recorded": replay.seconds_recorded,
        "coverage": replay.coverage,
        "unjudged": replay.recording.gaps,
        "unread": replay.recording.unread,
        "skipped": replay.recording.skipped,
        "period": replay.period,
        "stayed_safe": replay.stayed_safe,
        "obeys_bounds": replay.obeys_bounds,
        "lowest_value": float(replay.value.min()),
        "lowest_value_time": float(replay.time[replay.value.argmin()]),
        "seconds_outside": float(replay.durations[outside].sum()),
        "outside": [asdict(episode) for episode in replay.episodes(outside)],
        "overrides": [asdict(episode) for episode in replay.episodes(replay.intervenes)],
        "override_share": replay.share_of_time(replay.intervenes & ~replay.clamped),
        "clamped_share": replay.share_of_time(replay.clamped),
        "override_reasons": _reasons(replay),
        "mismatch_times": [episode.start for episode in replay.episodes(replay.mismatch)],
        "contradiction": replay.contradiction,
        "breaches": replay.breaches,
        "departures": replay.departures,
        "notes": replay.notes,
    }


def _reasons(replay: Replay) -> dict[str, float]:
    """Return the share of the time for each reason to override, other than clamping."""
    reasons = sorted(set(replay.reason[replay.intervenes & ~replay.clamped]))
    return {reason: replay.share_of_time(replay.reason == reason) for reason in reasons}


def percent(share: float) -> str:
    """Return a share as text. Only none is 0%, and only all is 100%."""
    return f"{min(max(share, 0.001), 0.999) if 0 < share < 1 - 1e-9 else share:.1%}"


def _coverage(replay: Replay) -> str:
    text = f"{percent(replay.coverage)} of {replay.seconds_recorded:.1f} s judged"
    if not replay.recording.gaps:
        return text
    start, end = max(replay.recording.gaps, key=lambda gap: gap[1] - gap[0])
    count = len(replay.recording.gaps)
    return f"{text}; {count} gap(s), the longest from {start:.2f} to {end:.2f} s"


def describe(replay: Replay) -> list[tuple[str, str]]:
    """Return the findings as labelled sentences."""

    def listed(episodes: list[Episode]) -> str:
        shown = _some([_moment(replay, e.run, e.start, e.end) for e in episodes])
        if len(episodes) > _MOST_EPISODES:
            longest = max(episodes, key=lambda episode: episode.end - episode.start)
            shown += f"; the longest is {_moment(replay, longest.run, longest.start, longest.end)}"
        return f" ({shown})" if episodes else ""

    outside, lowest = replay.value < 0, replay.value.argmin()
    overridden = replay.intervenes & ~replay.clamped
    overrides = replay.episodes(overridden)
    share = percent(replay.share_of_time(overridden))
    broken = _some([_moment(replay, e.run, e.start) for e in replay.episodes(replay.mismatch)])
    breaches = filter(None, (broken and f"BROKEN at {broken}", replay.contradiction))
    causes = [] if replay.obeys_bounds else replay.recording.disputes
    data = f"{len(replay.time):,} samples, {replay.durations.sum():.1f} s"
    when = _moment(replay, replay.run[lowest], replay.time[lowest])
    rows = [
        ("Data", f"{data}, on {replay.recording.clock}"),
        ("Coverage", _coverage(replay)),
        ("Period", f"{replay.period:g} s"),
        ("Lowest value", f"{replay.value[lowest]:.4g} at {when}"),
        ("Outside", f"{replay.durations[outside].sum():.2f} s{listed(replay.episodes(outside))}"),
        ("Overrides", f"{len(overrides)}, for {share} of the time{listed(overrides)}"),
        *(("Because", f"{why} ({percent(part)})") for why, part in _reasons(replay).items()),
        ("Clamped", f"{percent(replay.share_of_time(replay.clamped))} of the time"),
        ("Bounds", "; ".join(breaches).replace("\n", " ") or "obeyed"),
        *(("Breach", breach) for breach in replay.breaches),
        *(("Likely cause", cause) for cause in causes),
    ]
    if replay.unscanned.any():
        episodes = replay.episodes(replay.unscanned)
        rows.append(
            ("No scan", f"{replay.durations[replay.unscanned].sum():.2f} s{listed(episodes)}")
        )
    rows += [("Unproved", departure) for departure in replay.departures]
    return rows + [("Note", note) for note in replay.notes]


def _some(moments: list[str]) -> str:
    """List the first few. `--json` has them all."""
    more = len(moments) - _MOST_EPISODES
    return ", ".join(moments[:_MOST_EPISODES]) + (f" and {more:,} more" if more > 0 else "")


def _moment(replay: Replay, run: int, start: float, end: float | None = None) -> str:
    text = f"{start:.2f} s" if end in (None, start) else f"{start:.2f} to {end:.2f} s"
    return f"{text} of run {run}" if replay.restarts else text


def caveats(certificate: Certificate, period: float | None) -> list[str]:
    """Return what limits the meaning of any replay against this certificate."""
    found = [ESTIMATED] if certificate.problem.bounds.estimated else []
    found += [] if certificate.proved else [UNPROVED]
    found += certificate.summary.doubts_of_maps(certificate.problem)
    if why_not := certificate.why_no_filter or why_not_held(
        certificate, timing_for_monitor(certificate, period)
    ):
        found.append(f"This certificate cannot filter: {why_not}.")
    return found


def to_csv(certificate: Certificate, replays: Sequence[Replay]) -> str:
    """Return a row per sample. A blank is a nominal command that was not in force."""
    problem, buffer = certificate.problem, io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    inputs = [f"{u.name}{suffix}" for suffix in ("", "_filtered", "_safe") for u in problem.inputs]
    names = [state.name for state in problem.states] + inputs
    writer.writerow(
        ["recording", "run", "time", *map(_inert, names), "value", "override", "mismatch"]
    )
    for replay in replays:
        parts = (
            replay.time,
            replay.states,
            replay.nominal,
            replay.command,
            replay.safe_control,
            replay.value,
        )
        flags = np.column_stack([replay.intervenes, replay.mismatch]).astype(int).tolist()
        for run, numbers, marks in zip(
            replay.run.tolist(), np.column_stack(parts).tolist(), flags, strict=True
        ):
            cells = ("" if math.isnan(number) else f"{number:.10g}" for number in numbers)
            writer.writerow([_inert(replay.recording.name), run, *cells, *marks])
    return buffer.getvalue()


def _inert(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
