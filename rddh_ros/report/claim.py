"""The opening of the report: what a certificate claims, in words, and how far it can be trusted."""

import math
from collections.abc import Sequence

from rddh_ros.certificate import Certificate
from rddh_ros.certificate.summary import (
    CONSTRAINT_FUNCTION,
    UNPROVED,
    assumptions_of_functions,
)
from rddh_ros.certificate.timing import describe_filter
from rddh_ros.problem import Problem, State
from rddh_ros.problem.couplings import describe_term
from rddh_ros.problem.shapes import Box, Disc, Map, Obstacle, Planar
from rddh_ros.replay import Replay
from rddh_ros.report.html import Markup, table, tag
from rddh_ros.report.scans import assumptions_about, claim_about


def claim(certificate: Certificate, replays: Sequence[Replay]) -> list[Markup]:
    """Return the banner, the claim, and any warnings."""
    problem, summary = certificate.problem, certificate.summary
    failed = [replay for replay in replays if replay.failures()]
    about_scans = [line for scan in problem.safety.scans for line in claim_about(certificate, scan)]
    rows = [
        ("Filter", _filter(certificate)),
        ("Constraint", _list(_constraint(certificate))),
        *([("Live obstacles", _list(about_scans))] if about_scans else []),
        *([("Target", _list(_target(certificate)))] if certificate.has_target else []),
        ("Assumptions", _list(_assumptions(certificate))),
        *([("Evidence", str(problem.bounds.checked))] if problem.bounds.checked else []),
        ("Proof", f"{summary.standing(certificate.proved)}. {summary.proof_loss}".strip()),
    ]
    parts = [_banner(certificate, bool(failed)), tag("p", _promise(certificate)), table((), rows)]
    if failed:
        causes = dict.fromkeys(cause for replay in failed for cause in replay.failures())
        text = f"{len(failed)} of {len(replays)} replay(s) {' or '.join(causes)}."
        parts.append(tag("p", text, class_="bad"))
    parts += [] if certificate.proved else [tag("p", UNPROVED, class_="bad")]
    warnings = summary.doubts_of_estimates() if problem.bounds.estimated else []
    warnings += certificate.warnings
    return parts + [tag("p", text, class_="warning") for text in warnings]


def _banner(certificate: Certificate, replay_failed: bool) -> Markup:
    """It is green only for a proved set, under bounds that the user has confirmed."""
    estimated = certificate.problem.bounds.estimated
    standing = "Proved" if certificate.proved else "NOT proved"
    bounds = "ESTIMATED, and not yet confirmed" if estimated else "confirmed by the user"
    text = f"{standing}, under bounds that are {bounds}."
    if replay_failed:
        text += " A replay FAILED."
    if replay_failed or not certificate.proved:
        colour = "bad"
    else:
        colour = "warning" if estimated else "good"
    return tag("p", tag("strong", text), class_=colour)


def _promise(certificate: Certificate) -> str:
    problem, summary = certificate.problem, certificate.summary
    seconds = problem.safety.horizon
    if seconds is None and not (certificate.proved or summary.converged):
        seconds = summary.horizon
    who = "some input" if problem.inputs else "the recorded controller"
    if certificate.has_target:
        within = f" within {seconds:.3g} s" if seconds else ""
        does = (
            f"brings the robot to the target{within} and keeps it inside the constraint until then"
        )
    else:
        lasting = f"for {seconds:.3g} s" if seconds else "for ever"
        does = f"keeps the robot inside the constraint {lasting}"
    return (
        f"{summary.share:.1%} of the allowed states are "
        f"{'certified safe' if certificate.proved else 'estimated to be safe'}. If the assumptions "
        f"hold, then from each of them {who} {does}, whatever the disturbance does."
    )


def _constraint(certificate: Certificate) -> list[str]:
    problem = certificate.problem
    ranges = problem.safety.constraint.ranges if problem.safety.constraint else {}
    found = [f"{each}." for each in _ranges(problem, Box(ranges), outward=1)]
    found += [_obstacle(problem, obstacle) for obstacle in problem.safety.obstacles]
    found += [CONSTRAINT_FUNCTION] * (CONSTRAINT_FUNCTION in certificate.summary.notes)
    return [*found, "Every state stays within its range on the grid."]


def _target(certificate: Certificate) -> list[str]:
    target = certificate.problem.safety.target
    if target is None:
        return ["A Python function gives it."]
    return [f"{each}." for each in _ranges(certificate.problem, target, outward=1)]


def _ranges(problem: Problem, box: Box, outward: int) -> list[str]:
    """Return a box as the user gave it. `play` has since moved its ends, against `outward`."""
    phrases = []
    for axis, (low, high) in box.ranges.items():
        state = problem.states[axis]
        low, high = low - outward * state.play, high + outward * state.play
        if math.isinf(low) and math.isinf(high):
            continue
        span = f"from {low:.4g} to {high:.4g}"
        span = f"at most {high:.4g}" if math.isinf(low) else span
        span = f"at least {low:.4g}" if math.isinf(high) else span
        phrases.append(f"{state.name} is {span} {state.unit}".strip())
    return phrases


def _obstacle(problem: Problem, obstacle: Obstacle) -> str:
    states = [problem.states[axis] for axis in obstacle.states]
    radius, has_body = obstacle.radius, isinstance(obstacle, Planar) and obstacle.body
    if isinstance(obstacle, Box):
        thing = f"the box in which {' and '.join(_ranges(problem, obstacle, outward=-1))}"
    else:
        radius -= 0.0 if has_body else math.hypot(*(state.play for state in states))
        if isinstance(obstacle, Disc):
            thing = f"the point ({', '.join(f'{x:g}' for x in obstacle.center)})"
        elif isinstance(obstacle, Map):
            is_mask = obstacle.occupancy and obstacle.occupancy.is_mask
            thing = "the keep-out zones" if is_mask else "all that the map does not show as free"
        else:
            thing = "a polygon"
    distance = f"{radius:.4g} {states[0].unit}".strip() + " away from" if radius > 1e-9 else "off"
    who = "The robot's footprint" if has_body else f"({', '.join(each.name for each in states)})"
    return f"{who} keeps {distance} {thing}."


def _assumptions(certificate: Certificate) -> list[str]:
    problem, summary = certificate.problem, certificate.summary
    signals = ", ".join(problem.known.names)
    found = [
        f"Nothing moves the robot but {signals} and a bounded disturbance.",
        "The bounds listed below are true, and the robot still behaves as recorded.",
        "The state is known and commands act at once. Noise and delay are the filter's to cover.",
    ]
    found += [sentence for state in problem.states for sentence in _declared_of(state)]
    about_scans = (assumptions_about(certificate, scan) for scan in problem.safety.scans)
    found += dict.fromkeys(sentence for sentences in about_scans for sentence in sentences)
    if summary.assumed:
        found.append(f"The {summary.describe_assumed()}.")
    for part, own in certificate.parts:
        found += assumptions_of_functions(own.problem, own.proof) if own.proof else []
        if part.bounded:
            terms = ", ".join(describe_term(problem, term) for term in part.bounded)
            found.append(f"The other parts stay safe too, which bounds {terms}.")
    return found


def _declared_of(state: State) -> list[str]:
    """Return what a state's `play`, `limit` and period take for granted."""
    found = []
    if state.play:
        distance = f"{state.play:g} {state.unit}".strip()
        found.append(f"The true {state.name} stays within {distance} of one that obeys the bounds.")
    for end, is_limit in zip(state.range, state.limit, strict=True):
        found += [f"{state.name} cannot pass {end:g}."] * is_limit
    if state.periodic and not state.unbounded:
        found.append(f"The robot behaves alike at {state.name} and {state.name} + {state.width:g}.")
    return found


def _filter(certificate: Certificate) -> str:
    if certificate.why_no_filter:
        return f"It monitors only: {certificate.why_no_filter}."
    delays = ", ".join(f"{u.name} after {u.delay:g} s" for u in certificate.problem.inputs)
    summary = certificate.summary
    holds, timing = (
        (summary.holds, summary.timing) if summary.holds else describe_filter(certificate)
    )
    return f"It {holds}. Timing: {timing.rstrip('.')}. Commands act as declared: {delays}."


def _list(items: Sequence[str]) -> Markup:
    return tag("ul", *(tag("li", item) for item in items))
