"""One certificate from those of a problem's independent parts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rddh_ros.certificate.result import GridCertificate, JoinedCertificate
from rddh_ros.certificate.summary import Summary
from rddh_ros.certificate.timing import describe_filter
from rddh_ros.problem import Problem
from rddh_ros.problem.couplings import describe_term
from rddh_ros.problem.parts import Part


def join(problem: Problem, parts: Sequence[tuple[Part, GridCertificate]]) -> JoinedCertificate:
    """Return the certificate of a whole problem."""
    joined = JoinedCertificate(problem, _summary(problem, parts), parts)
    if all(own.summary.holds for _, own in parts):
        holds, timing = describe_filter(joined)
        joined.summary = replace(joined.summary, holds=holds, timing=timing)
    return joined


def _summary(problem: Problem, parts: Sequence[tuple[Part, GridCertificate]]) -> Summary:
    """Shares multiply, and what limits the set is what limits its smallest part."""
    summaries = [own.summary for _, own in parts]

    def by_state(name: str) -> list[Any]:
        pairs = (zip(part.states, getattr(own.summary, name), strict=True) for part, own in parts)
        return [value for _, value in sorted(pair for each in pairs for pair in each)]

    def each_once(name: str) -> list[str]:
        return list(dict.fromkeys(text for each in summaries for text in getattr(each, name)))

    named = [(part.name, own.summary) for part, own in parts]
    return replace(
        min(summaries, key=lambda each: each.share),
        parts=[_describe(problem, part, own.summary) for part, own in parts],
        share=math.prod(each.share for each in summaries),
        solver_share=math.prod(each.solver_share for each in summaries),
        overlap=by_state("overlap"),
        extent=by_state("extent"),
        horizon=max(each.horizon for each in summaries),
        steps=sum(each.steps for each in summaries),
        converged=all(each.converged for each in summaries),
        sparse_spots=[],
        notes=each_once("notes"),
        never_covered=each_once("never_covered"),
        image_warnings=each_once("image_warnings"),
        advice=[f"In {name}: {line}" for name, each in named for line in each.advice],
        proof_loss=" ".join(
            f"In {name}: {each.proof_loss}" for name, each in named if each.proof_loss
        ),
        holds="",
        timing="",
    )


def _describe(problem: Problem, part: Part, summary: Summary) -> str:
    inputs = ", ".join(command.name for command in part.problem.inputs)
    text = f"{part.name}{f' under {inputs}' if inputs else ''}: {summary.share:.1%} certified"
    text += f", and the filter {summary.holds}" if summary.holds else ""
    couplings = ", ".join(describe_term(problem, term) for term in part.bounded)
    return text + (f"; taken as a disturbance: {couplings}" if couplings else "")
