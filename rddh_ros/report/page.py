"""The report: one HTML page that needs no other file, no script and no network."""

import hashlib
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from rddh_ros.bounds.gap import REMEDIES
from rddh_ros.certificate import Certificate
from rddh_ros.problem.regions import reference_state
from rddh_ros.replay import Replay
from rddh_ros.report.bounds import bounds_section
from rddh_ros.report.claim import claim
from rddh_ros.report.html import Markup, image, table, tag
from rddh_ros.report.replays import describe
from rddh_ros.report.scans import slowdown_figure, stopping_section
from rddh_ros.report.slices import safe_set_section
from rddh_ros.report.style import to_png
from rddh_ros.report.timeline import timeline_figure
from rddh_ros.support.files import PathLike

_MOST_TIMELINES = 20
_FEW_SOURCES = 8
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DISCLAIMER = (
    "The result holds only while the assumptions do. This is not a certified safety system. "
    "Method: arXiv 2606.17292."
)


def render(
    certificate: Certificate, replays: Sequence[Replay] = (), file: PathLike | None = None
) -> str:
    """Return the report as one HTML page, which needs no network.

    Args:
        certificate: what it is about.
        replays: runs to judge, and to draw on the safe set.
        file: the certificate's. With it, the page shows the hash, and how to verify it.
    """
    title = f"Safety certificate: {Path(certificate.problem.source).name}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", title),
        tag("style", Markup(Path(__file__).with_name("page.css").read_text())),
    )
    about_maps = certificate.summary.doubts_of_maps(certificate.problem)
    body = tag(
        "body",
        tag("h1", title),
        *claim(certificate, replays),
        *(tag("p", text, class_="warning") for text in about_maps),
        *([] if file is None else _identity(certificate, Path(file))),
        *stopping_section(certificate),
        *safe_set_section(certificate, replays),
        *bounds_section(certificate),
        *_limits(certificate),
        *_replays(certificate, replays),
        *_provenance(certificate),
        tag("footer", _DISCLAIMER),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _identity(certificate: Certificate, file: Path) -> list[Markup]:
    rows = [
        ("File", file.name),
        ("SHA-256", tag("code", hashlib.sha256(file.read_bytes()).hexdigest())),
    ]
    if certificate.proved:
        names = [source.name for source in certificate.summary.sources]
        on_disk = len(names) <= _FEW_SOURCES and all(Path(name).exists() for name in names)
        command = shlex.join(
            ["rddh", "verify", str(file), *(names if on_disk else ["RECORDING..."])]
        )
        rows.append(("To check the proof again", tag("code", command)))
    return [table((), rows)]


def _limits(certificate: Certificate) -> list[Markup]:
    problem, summary = certificate.problem, certificate.summary
    names = [signal.name for signal in problem.states] + [signal.name for signal in problem.inputs]
    parts = [tag("h2", "What limits the set")]
    if summary.advice:
        return [*parts, *(tag("p", line.strip()) for line in summary.advice)]
    if not summary.could_gain:
        return [*parts, tag("p", "Tighter bounds or more data would gain little.")]
    parts += [
        tag(
            "p", "Each term's share of the velocity bounds' width, along the edge of the safe set."
        ),
        table(
            ("Term", "Share", "To gain"),
            (
                (
                    name,
                    tag("span", tag("meter", value=f"{share:.3f}"), f"{share:.0%}"),
                    REMEDIES[name],
                )
                for name, share in summary.gap.items()
                if share >= 0.05
            ),
        ),
    ]
    if not summary.sparse_spots:
        return parts
    return [
        *parts,
        tag("p", "More data would help most near these states, under these inputs."),
        table(
            (*names, "Share due to sparsity"),
            (
                (
                    *(f"{x:.3g}" for x in np.round(spot.state + spot.inputs, 12) + 0),
                    f"{spot.share:.0%}",
                )
                for spot in summary.sparse_spots
            ),
        ),
    ]


def _replays(certificate: Certificate, replays: Sequence[Replay]) -> list[Markup]:
    parts = [tag("h2", "Replays")] if replays else []
    has_scans = bool(certificate.problem.safety.scans)
    unit = "m" if has_scans else reference_state(certificate.problem).unit
    for index, replay in enumerate(
        sorted(replays, key=lambda r: (not r.failures(), r.value.min()))
    ):
        parts += [
            tag("h3", f"{'Failed' if replay.failures() else 'Passed'}: {replay.recording.name}")
        ]
        if index < _MOST_TIMELINES:  # the worst come first
            parts.append(image(to_png(timeline_figure(replay, unit)), "The safety value over time"))
        if index < _MOST_TIMELINES and has_scans:
            figure = slowdown_figure(certificate, replay)
            parts.append(image(to_png(figure), "Where the scans would have slowed the robot"))
        parts.append(table((), describe(replay)))
    return parts


def _provenance(certificate: Certificate) -> list[Markup]:
    summary = certificate.summary
    rows = (
        (s.name, f"{s.samples:,}", f"{s.seconds:.1f}", s.clock, tag("code", s.sha256))
        for s in summary.sources
    )
    sources = table(("Recording", "Samples", "Seconds", "Clock", "SHA-256"), rows)
    text = yaml.safe_dump(
        certificate.problem.document, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    text = re.sub(r"'([-+.\deE]+)'", r"\1", text)  # a problem keeps its numbers as text
    return [
        tag("h2", "Provenance"),
        tag(
            "p",
            f"Built by rddh_ros {summary.version} ({certificate.problem.sampling.method} method) "
            f"from {summary.samples:,} samples over {summary.seconds:,.1f} s. About the solve: "
            f"{summary.outcome(certificate.problem, certificate.proved)}.",
        ),
        sources
        if len(summary.sources) <= _FEW_SOURCES
        else tag("details", tag("summary", f"{len(summary.sources):,} recordings"), sources),
        tag("details", tag("summary", "The problem"), tag("pre", text)),
    ]
