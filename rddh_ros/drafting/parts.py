"""Drafts each independent part by itself, and joins the drafts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rddh_ros.drafting.fit import FittedRate
from rddh_ros.problem.parts import connected
from rddh_ros.recordings import Trajectory
from rddh_ros.recordings.parts import columns_of


class Share(NamedTuple):
    """The indices of one part's states and inputs among all."""

    states: list[int]
    inputs: list[int]


def shares_of(rates: Sequence[FittedRate], inputs: int) -> list[Share]:
    """Return the parts that the fitted terms leave, if each has states, and inputs if any do."""
    n = len(rates)
    links = [
        (c, *(factor.signal for _, term in rate.terms for factor in term), *dict(rate.curves))
        for c, rate in enumerate(rates)
    ]
    groups = connected(range(n + inputs), links)
    shares = [Share([k for k in g if k < n], [k - n for k in g if k >= n]) for g in groups]
    if all(share.states and (share.inputs or not inputs) for share in shares):
        return shares
    return [Share([*range(n)], [*range(inputs)])]


def recordings_of(share: Share, recordings: Sequence[Any]) -> list[Any]:
    """Files and columns are read by name. Of bare arrays, keep the part's own columns."""

    def own(item: Any) -> Any:
        if isinstance(item, Trajectory):
            return columns_of(item, share.states, share.inputs)
        if not isinstance(item, tuple):
            return item
        time, *tables = item
        return time, *(np.asarray(t)[:, k] for t, k in zip(tables, share, strict=True) if k)

    return [own(item) for item in recordings]


def joined(drafts: Sequence[tuple[Share, dict[str, Any]]]) -> dict[str, Any]:
    """Return one problem from those of its parts, with the signals in their first order."""
    documents = [document for _, document in drafts]

    def in_order(section: str) -> list[dict[str, Any]]:
        pairs = (zip(getattr(share, section), own[section], strict=True) for share, own in drafts)
        return [entry for _, entry in sorted(pair for each in pairs for pair in each)]

    states, inputs = in_order("states"), in_order("inputs")
    known = {name: row for own in documents for name, row in own["known"].items()}
    ranges = {k: v for own in documents for k, v in own["safety"].get("constraint", {}).items()}
    names = [state["name"] for state in states]
    left_out = [each for own in documents for each in own["sampling"].get("leave_out", [])]
    return documents[0] | {
        "states": states,
        "inputs": inputs,
        "known": {name: known[name] for name in names},
        "bounds": _joined_bounds(drafts, len(states), len(inputs)),
        "sampling": documents[0]["sampling"] | ({"leave_out": left_out} if left_out else {}),
        "safety": {"constraint": {name: ranges[name] for name in names if name in ranges}}
        | {"horizon": "converge"},
    }


def _joined_bounds(
    drafts: Sequence[tuple[Share, dict[str, Any]]], n: int, m: int
) -> dict[str, Any]:
    """Each part's rows get zeros for the signals and the disturbances of the others."""
    disturbance = [d for _, own in drafts for d in own["bounds"].get("disturbance", [])]
    widths = {"lipschitz_state": n, "lipschitz_input": m, "lipschitz_disturbance": len(disturbance)}
    bounds: dict[str, Any] = {}
    first = 0
    for share, own in ((share, document["bounds"]) for share, document in drafts):
        pushes = [*range(first, first := first + len(own.get("disturbance", [])))]
        for (key, width), columns in zip(widths.items(), (*share, pushes), strict=True):
            for c, row in zip(share.states, own.get(key, []), strict=False):
                given = dict(zip(columns, row or [], strict=False))
                whole = None if row is None else [given.get(k, 0.0) for k in range(width)]
                bounds.setdefault(key, [None] * n)[c] = whole
        for c, fastest in zip(share.states, own.get("max_rate", []), strict=False):
            bounds.setdefault("max_rate", [None] * n)[c] = fastest
    bounds |= ({"disturbance": disturbance} if disturbance else {}) | {"estimated": True}
    checks = [own["bounds"].get("checked") for _, own in drafts]
    if all(checks):
        shortest = min(checks, key=lambda check: check["minutes"])
        bounds["checked"] = shortest | {"breaches": sum(check["breaches"] for check in checks)}
    return bounds
