"""A draft as a commented problem file."""

import json
import re
import textwrap
from typing import Any

import numpy as np

from rddh_ros.drafting.estimate import Draft
from rddh_ros.drafting.splitting import HEADROOM

_COMMENTS = {
    "points": "of the grid",
    "noise": "a hard bound; ESTIMATED from scatter, which shows no bias or drift",
    "play": "how far lag and jumps take it from its known rate; ESTIMATED",
    "limit": "it cannot go below its range",
    "values": "the only ones that were recorded; the filter sends no other",
    "delay": "seconds until a command acts; ESTIMATED",
    "timeout": "seconds after which the robot drops a command",
    "known": "each state's rate, and a bound on all the rest; ESTIMATED",
    "estimated": "remove this line once you have confirmed every bound",
    "checked": "how these bounds fared on data that were left out of their fit",
    "leave_out": "where the estimate jumps, and stays",
    "constraint": "EDIT: where the robot must stay; by default a little more than the data cover",
    "obstacles": "`radius` is the robot's",
    "horizon": "only a converged set can filter",
}
_SCAN_COMMENTS = {
    "states": "the robot's pose",
    "noise": "metres; a hard bound on the error of a range, from the scanner's data sheet",
    "speed": "m/s; the robot is at rest before an obstacle this fast can reach it",
    "missing": "a beam that says nothing is `free`, or else `blocked`",
    "timeout": "seconds after which a scan is stale, and the robot stops",
    "heights": "EDIT: from just above the floor to the robot's top, in the robot's frame",
    "view": "the bearings that it sees, in radians; 0 is ahead, and left is positive",
    "exclude": "returns that are ignored; these bearings meet the robot itself",
    "radius": "the robot's",
    "footprint": "the robot's corners; x is ahead, and y to the left",
}
_NO_MOUNT = "# mount: [X, Y, YAW]  # FILL IN: the scanner in the robot's frame, in m and rad"
_PREAMBLE = (
    "Drafted by `rddh init`. Rates, delays and bounds are ESTIMATES, the bounds with "
    "{headroom:.0%} headroom. Data can refute bounds but never prove them, so check each against "
    "what you know of the robot."
)


def to_yaml(draft: Draft) -> str:
    """Return the text of the file."""
    paragraphs = [_PREAMBLE.format(headroom=HEADROOM - 1), *draft.findings]
    lines = [
        textwrap.fill(line, 100, initial_indent="# ", subsequent_indent="#   ")
        for text in paragraphs
        for line in text.splitlines()
    ]
    for section, content in draft.document.items():
        comment = f"  # {_COMMENTS[section]}" if section in _COMMENTS else ""
        lines += ["", f"{section}:{comment}"] if content else []
        if section == "known":
            for name, row in content.items():
                lines += [f"  {_flow(name)}:", *(f"    {key}: {text}" for key, text in row.items())]
        elif isinstance(content, dict):
            lines += _safety(content) if section == "safety" else _entries(content, "  ")
        else:
            for first, *rest in (_entries(item, "    ") for item in content):
                lines += [f"  - {first.lstrip()}", *rest]
    return "\n".join(lines) + "\n"


def _safety(section: dict[str, Any]) -> list[str]:
    """A scan takes a line for each key. A map with a radius, alone, fits on one line."""
    if all(list(obstacle) == ["map"] for obstacle in section.get("obstacles", [])):
        return _entries(section, "  ")
    lines = []
    for key, value in section.items():
        lines += ["  obstacles:"] if key == "obstacles" else _entries({key: value}, "  ")
        for obstacle in value if key == "obstacles" else []:
            (kind, keys), *size = obstacle.items()
            if kind == "scan":
                lines += ["    - scan:", *_entries(keys, " " * 8, _SCAN_COMMENTS)]
                lines += [f"        {_NO_MOUNT}"] * ("mount" in keys)
            else:
                lines.append(f"    - {kind}: {_flow(keys)}")
            lines += _entries(dict(size), " " * 6, _SCAN_COMMENTS)
    return lines


def _entries(
    mapping: dict[str, Any], indent: str, comments: dict[str, str] = _COMMENTS
) -> list[str]:
    lines = []
    for key, value in mapping.items():
        line, comment = f"{indent}{key}: {_flow(value)}", comments.get(key)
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
