"""Replays as text, JSON and CSV."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.replay import Episode, Replay
from rddh_ros.summary import ESTIMATED


def facts(replay: Replay) -> dict[str, Any]:
    """Return what a replay found, as plain data."""
    outside = replay.value < 0
    return {
        "name": replay.recording.name,
        "sha256": replay.recording.sha256,
        "clock": replay.recording.clock,
        "samples": len(replay.time),
        "seconds": float(replay.durations.sum()),
        "stayed_safe": replay.stayed_safe,
        "obeys_bounds": replay.obeys_bounds,
        "lowest_value": float(replay.value.min()),
        "lowest_value_time": float(replay.time[replay.value.argmin()]),
        "seconds_outside": float(replay.durations[outside].sum()),
        "outside": [asdict(episode) for episode in replay.episodes(outside)],
        "overrides": [asdict(episode) for episode in replay.episodes(replay.intervenes)],
        "mismatch_times": [episode.start for episode in replay.episodes(replay.mismatch)],
        "contradiction": replay.contradiction,
        "notes": replay.notes,
    }


def describe(replay: Replay) -> list[tuple[str, str]]:
    """Return the findings as labelled sentences."""

    def spans(episodes: list[Episode]) -> str:
        return (
            f" ({', '.join(_moment(replay, e.run, e.start, e.end) for e in episodes)})"
            if episodes
            else ""
        )

    outside, overrides, lowest = (
        replay.value < 0,
        replay.episodes(replay.intervenes),
        replay.value.argmin(),
    )
    broken = ", ".join(_moment(replay, e.run, e.start) for e in replay.episodes(replay.mismatch))
    breaches = filter(None, (broken and f"BROKEN at {broken}", replay.contradiction))
    data = f"{len(replay.time):,} samples, {replay.durations.sum():.1f} s"
    when = _moment(replay, replay.run[lowest], replay.time[lowest])
    rows = [
        ("Data", f"{data}, on {replay.recording.clock}"),
        ("Lowest value", f"{replay.value[lowest]:.4g} at {when}"),
        ("Outside", f"{replay.durations[outside].sum():.2f} s{spans(replay.episodes(outside))}"),
        ("Overrides", f"{len(overrides)}{spans(overrides)}"),
        ("Bounds", "; ".join(breaches).replace("\n", " ") or "obeyed"),
    ]
    return rows + [("Note", note) for note in replay.notes]


def _moment(replay: Replay, run: int, start: float, end: float | None = None) -> str:
    text = f"{start:.2f} s" if end in (None, start) else f"{start:.2f} to {end:.2f} s"
    return f"{text} of run {run}" if replay.restarts else text


def caveats(certificate: Certificate) -> list[str]:
    """Return what limits the meaning of any replay against this certificate."""
    found = [ESTIMATED] if certificate.problem.bounds.estimated else []
    if certificate.why_no_filter:
        found.append(f"This certificate cannot filter: {certificate.why_no_filter}.")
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
