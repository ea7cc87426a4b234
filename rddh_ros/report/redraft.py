"""The `rddh init` line that drafts a certificate's problem again, from more recordings."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rddh_ros.certificate import Certificate
from rddh_ros.problem import Input, State
from rddh_ros.problem.model import DEFAULT_PERIOD

_KINDS = {"turn": "differential", "lateral": "holonomic", "steering": "car"}


def init_line(certificate: Certificate, more: Sequence[str]) -> str:
    """Return a command for the certificate's own recordings, and those of these names."""
    problem, sources = certificate.problem, [each.name for each in certificate.summary.sources]
    words = ["rddh", "init", *dict.fromkeys([*sources, *more])]
    inputs, scans = problem.inputs, [scan.topic for scan in problem.safety.scans if scan.topic]
    if scans:  # `init` itself renames the commands whose speeds it makes states
        roles = [replace(each, name=each.name.removesuffix("_command")) for each in inputs]
        inputs = tuple(roles) if any(each.name in _KINDS for each in roles) else inputs
    kinds = [kind for role, kind in _KINDS.items() if any(u.name == role for u in inputs)]
    size: list[str] = []
    if kinds and [state.name for state in problem.states[:3]] == ["x", "y", "heading"]:
        words += ["--robot", kinds[-1]]
        for obstacle in problem.document["safety"].get("obstacles", []):
            if site := obstacle.get("map"):
                words += ["--map", site.get("file") or site["topic"]]
                size = _size(obstacle | site)
    for obstacle in problem.document["safety"]["obstacles"] if scans else []:
        size = _size(obstacle | obstacle["scan"]) if obstacle.get("scan") else size
    words += [*(f"--scan={topic}" for topic in scans), *size]
    words += [f"--state={_spelled(state)}" for state in problem.states]
    words += [f"--input={_spelled(command)}" for command in inputs]
    words += [
        f"--angle={state.name}"
        for state in problem.states
        if state.periodic and not state.unbounded
    ]
    for c, ends in (problem.safety.constraint.ranges if problem.safety.constraint else {}).items():
        low, high = (min(max(end, problem.ranges[c, 0]), problem.ranges[c, 1]) for end in ends)
        words.append(f"--constraint={problem.states[c].name}={low:g}:{high:g}")
    if problem.sampling.time != "auto":
        words.append(f"--time={problem.sampling.time}")
    if problem.filter.period != DEFAULT_PERIOD:
        words.append(f"--period={problem.filter.period:g}")
    return shlex.join([*words, "-o", "new_draft.yaml"])


def _size(keys: dict[str, Any]) -> list[str]:
    if corners := keys.get("footprint"):
        text = (
            corners if isinstance(corners, str) else str([[float(x), float(y)] for x, y in corners])
        )
        return ["--footprint", text]
    return ["--radius", str(keys.get("radius", 0))]


def _spelled(signal: State | Input) -> str:
    chain = signal.tf if isinstance(signal, State) else None
    source = f"tf:{chain[0]}:{chain[1]}" if chain else signal.topic
    return f"{signal.name}={f'{source}:' if source else ''}{signal.field or signal.name}"
