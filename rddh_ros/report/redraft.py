"""The `rddh init` line that drafts a certificate's problem again, from more recordings."""

import shlex
from collections.abc import Sequence

from rddh_ros.certificate import Certificate
from rddh_ros.problem import Input, State
from rddh_ros.problem.model import DEFAULT_PERIOD

_KINDS = {"turn": "differential", "lateral": "holonomic", "steering": "car"}


def init_line(certificate: Certificate, more: Sequence[str]) -> str:
    """Return a command for the certificate's own recordings, and those of these names."""
    problem, sources = certificate.problem, [each.name for each in certificate.summary.sources]
    words = ["rddh", "init", *dict.fromkeys([*sources, *more])]
    kinds = [kind for role, kind in _KINDS.items() if any(u.name == role for u in problem.inputs)]
    if kinds and [state.name for state in problem.states[:3]] == ["x", "y", "heading"]:
        words += ["--robot", kinds[-1]]
        for obstacle in problem.document["safety"].get("obstacles", []):
            if site := obstacle.get("map"):
                radius = site.get("radius", obstacle.get("radius", 0))
                words += ["--map", site.get("file") or site["topic"], "--radius", str(radius)]
    words += [f"--state={_spelled(state)}" for state in problem.states]
    words += [f"--input={_spelled(command)}" for command in problem.inputs]
    words += [f"--angle={state.name}" for state in problem.states if state.periodic]
    for c, ends in (problem.safety.constraint.ranges if problem.safety.constraint else {}).items():
        low, high = (min(max(end, problem.ranges[c, 0]), problem.ranges[c, 1]) for end in ends)
        words.append(f"--constraint={problem.states[c].name}={low:g}:{high:g}")
    if problem.sampling.time != "auto":
        words.append(f"--time={problem.sampling.time}")
    if problem.filter.period != DEFAULT_PERIOD:
        words.append(f"--period={problem.filter.period:g}")
    return shlex.join([*words, "-o", "new_draft.yaml"])


def _spelled(signal: State | Input) -> str:
    chain = signal.tf if isinstance(signal, State) else None
    source = f"tf:{chain[0]}:{chain[1]}" if chain else signal.topic
    return f"{signal.name}={f'{source}:' if source else ''}{signal.field or signal.name}"
