"""The report: one HTML page that needs no other file, no script and no network."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from rddh_ros.bounds.gap import REMEDIES
from rddh_ros.certificate import Certificate
from rddh_ros.certificate.summary import STOP_OVERRIDDEN, UNPROVED
from rddh_ros.problem import Input, State
from rddh_ros.problem.regions import reference_state
from rddh_ros.replay import Replay
from rddh_ros.report.html import Markup, image, table, tag
from rddh_ros.report.replays import describe
from rddh_ros.report.safe_set import safe_set_figure
from rddh_ros.report.style import to_png
from rddh_ros.report.timeline import timeline_figure
from rddh_ros.runtime.timing import describe_default_timing
from rddh_ros.support.arrays import Array

_MOST_TIMELINES = 20
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DISCLAIMER = (
    "The result holds only while the assumptions do. This is not a certified safety system. "
    "Method: arXiv 2606.17292."
)


def render(certificate: Certificate, replays: Sequence[Replay] = ()) -> str:
    """Return the page."""
    title = f"Safety certificate: {Path(certificate.problem.source).name}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", title),
        tag("style", Markup(Path(__file__).with_name("page.css").read_text())),
    )
    body = tag(
        "body",
        tag("h1", title),
        *_verdict(certificate, replays),
        tag("h2", "The safe set over the data"),
        image(to_png(safe_set_figure(certificate)), "The safe set and the recorded states"),
        *_assumptions(certificate),
        *_limits(certificate),
        *_replays(certificate, replays),
        *_provenance(certificate),
        tag("footer", _DISCLAIMER),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _verdict(certificate: Certificate, replays: Sequence[Replay]) -> list[Markup]:
    summary, why_not = certificate.summary, certificate.why_no_filter
    claim = "to reach the target safely" if certificate.target is not None else "safe"
    claim = f"are {'proved' if certificate.proved else 'estimated'} {claim}"
    outcome = summary.outcome(certificate.problem, certificate.proved)
    text = f"{summary.share:.1%} of the allowed states {claim}; {outcome}."
    parts = [
        tag(
            "p",
            tag("strong", text),
            "" if why_not else " It can monitor and filter.",
            class_="good" if certificate.proved else "warning",
        )
    ]
    if certificate.proved:
        parts.append(tag("p", f"{summary.standing(True)}. {summary.proof_loss}".strip()))
    else:
        parts.append(tag("p", UNPROVED, class_="bad"))
    if timing := describe_default_timing(certificate).removeprefix("Timing").strip():
        parts.append(tag("p", f"The filter's timing: {timing.rstrip('.')}."))
    if certificate.may_override_stop:
        parts.append(tag("p", STOP_OVERRIDDEN, class_="warning"))
    if why_not:
        parts.append(tag("p", f"It monitors only: {why_not}.", class_="warning"))
    if certificate.problem.bounds.estimated:
        parts += [tag("p", text, class_="warning") for text in summary.doubts_of_estimates()]
    failed = sum(not _passed(replay) for replay in replays)
    if failed:
        causes = dict.fromkeys(cause for replay in replays for cause in replay.failures())
        text = f"{failed} of {len(replays)} replay(s) {' or '.join(causes)}."
        parts.append(tag("p", text, class_="bad"))
    return parts


def _passed(replay: Replay) -> bool:
    return not replay.failures()


def _span(low: float, high: float, signal: State | Input) -> str:
    return f"{low:.4g} to {high:.4g} {signal.unit}".strip()


def _origin(signal: State | Input) -> Markup:
    return tag("code", " ".join(filter(None, (signal.topic, signal.field))) or signal.name)


def _assumptions(certificate: Certificate) -> list[Markup]:
    problem, summary = certificate.problem, certificate.summary
    bounds, gains = problem.bounds, problem.bounds.lipschitz_input

    def row(values: Array) -> str:
        return ", ".join(
            f"{value:.4g}" for value in (values[:1] if bounds.form == "ball" else values)
        )

    parts = [
        tag("h2", "Assumptions and their audit"),
        tag(
            "p",
            f"These {bounds.form} bounds are {'estimated' if bounds.estimated else 'declared'}. "
            "The audit found no two bounds on the same velocity that fail to meet. That does not "
            "prove them true. The smaller the least overlap, the closer the call.",
        ),
        table(
            ("State", "From", "Grid", "Certified", "Noise", "Play"),
            (
                (
                    s.name,
                    _origin(s),
                    f"{_span(*s.range, s)}, {s.points} points",
                    _span(low, high, s),
                    f"{s.noise:g}",
                    f"{s.play:g}",
                )
                for s, (low, high) in zip(problem.states, summary.extent, strict=True)
            ),
        ),
    ]
    learned = [
        table(
            (
                "Rate of",
                "At most",
                "Gain per state",
                "Gain per input",
                "Disturbance",
                "Least overlap",
            ),
            (
                (
                    state.name,
                    f"{bounds.max_rate[c]:g}",
                    row(bounds.lipschitz_state[c]),
                    "not given" if gains is None else row(gains[c]),
                    f"{bounds.lipschitz_disturbance[c] @ bounds.disturbance:.4g}",
                    f"{summary.overlap[c]:.3g}",
                )
                for c, state in enumerate(problem.states)
                if bounds.learned[c]
            ),
        ),
    ]
    parts += learned if bounds.learned.any() else []
    if known := [
        (s.name, *problem.known.written[c])
        for c, s in enumerate(problem.states)
        if problem.known.given[c]
    ]:
        parts.append(table(("Rate of", "Known part", "The remainder is within"), known))
    if problem.inputs:
        rows = ((u.name, _origin(u), _span(*u.range, u), f"{u.delay:g} s") for u in problem.inputs)
        parts.append(table(("Input", "From", "Range", "Delay"), rows))
    if notes := summary.all_notes():
        parts.append(tag("ul", *(tag("li", note) for note in notes)))
    return parts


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
    unit = reference_state(certificate.problem).unit
    for index, replay in enumerate(sorted(replays, key=lambda r: (_passed(r), r.value.min()))):
        parts += [
            tag("h3", f"{'Passed' if _passed(replay) else 'Failed'}: {replay.recording.name}")
        ]
        if index < _MOST_TIMELINES:  # the worst come first
            parts.append(image(to_png(timeline_figure(replay, unit)), "The safety value over time"))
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
            f"from {summary.samples:,} samples over {summary.seconds:,.1f} s.",
        ),
        sources
        if len(summary.sources) <= 8
        else tag("details", tag("summary", f"{len(summary.sources):,} recordings"), sources),
        tag("details", tag("summary", "The problem"), tag("pre", text)),
    ]
