"""Replays as text, JSON and CSV."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.replay import Replay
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
    found = facts(replay)
    broken = ", ".join(f"{time:.2f} s" for time in found["mismatch_times"])
    breaches = [f"BROKEN at {broken}"] * bool(broken) + [replay.contradiction] * bool(
        replay.contradiction
    )
    rows = [
        ("Data", f"{found['samples']:,} samples, {found['seconds']:.1f} s, on {found['clock']}"),
        ("Lowest value", f"{found['lowest_value']:.4g} at {found['lowest_value_time']:.2f} s"),
        ("Outside", f"{found['seconds_outside']:.2f} s{_spans(found['outside'])}"),
        ("Overrides", f"{len(found['overrides'])}{_spans(found['overrides'])}"),
        ("Bounds", "; ".join(breaches).replace("\n", " ") or "obeyed"),
    ]
    return rows + [("Note", note) for note in replay.notes]


def _spans(episodes: list[dict[str, float]]) -> str:
    spans = [
        f"{e['start']:.2f} s" if e["start"] == e["end"] else f"{e['start']:.2f} to {e['end']:.2f} s"
        for e in episodes
    ]
    return f" ({', '.join(spans)})" if spans else ""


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
