"""A draft as a commented problem file."""

import json
import re
import textwrap
from typing import Any

import numpy as np

from rddh_ros.drafting.estimate import HEADROOM, Draft

_COMMENTS = {
    "points": "of the grid",
    "noise": "a hard bound; ESTIMATED from scatter, which shows no bias or drift",
    "delay": "seconds until a command acts; ESTIMATED",
    "estimated": "remove this line once you have confirmed every bound",
    "lipschitz_state": "row i, column j: most change in the rate of state i per unit of state j",
    "lipschitz_input": "the same, per unit of each input",
    "lipschitz_disturbance": "one disturbance per state",
    "disturbance": "all that the states and inputs do not explain",
    "max_rate": "the fastest that each state can change; faster steps are glitches",
    "constraint": "EDIT: where the robot must stay. For now, a little more than the data cover",
    "horizon": "only a converged set can filter",
}
_PREAMBLE = (
    "Drafted by `rddh init`. Noise, delays and bounds are ESTIMATES, with {headroom:.0%} headroom. "
    "Data can refute bounds but never prove them, so check each against what you know of the "
    "robot. A zero says that a rate does not depend on that state or input at all."
)


def to_yaml(draft: Draft) -> str:
    """Return the text of the file."""
    paragraphs = [_PREAMBLE.format(headroom=HEADROOM - 1), *draft.findings]
    lines = [
        textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ") for text in paragraphs
    ]
    for section, content in draft.document.items():
        lines += ["", f"{section}:"] if content else []
        if isinstance(content, dict):
            lines += _entries(content, "  ")
            continue
        for item in content:
            first, *rest = _entries(item, "    ")
            lines += [f"  - {first.lstrip()}", *rest]
    return "\n".join(lines) + "\n"


def _entries(mapping: dict[str, Any], indent: str) -> list[str]:
    lines = []
    for key, value in mapping.items():
        line, comment = f"{indent}{key}: {_flow(value)}", _COMMENTS.get(key)
        if value is None:
            continue
        if comment and len(line) + len(comment) > 96:
            lines += [f"{indent}# {comment}", line]
        else:
            lines.append(f"{line}  # {comment}" if comment else line)
    return lines


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | np.ndarray):
        return f"[{', '.join(map(_flow, value))}]"
    if isinstance(value, str):
        plain = re.fullmatch(r"[\w/][\w/.]*", value) and value.lower() != "null"
        return value if plain else json.dumps(value, ensure_ascii=False)
    return json.dumps(value) if isinstance(value, bool | None) else f"{value:.10g}"
