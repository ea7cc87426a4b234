"""A proof as the arrays and the JSON of a certificate file, and back."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rddh_ros.problem import Problem, Timing
from rddh_ros.proof.checker.base.escapes import Escapes, Proof
from rddh_ros.proof.checker.base.filter_set import MOST_STEPS, FilterSet
from rddh_ros.support import limits
from rddh_ros.support.arrays import Array

# Reads an array by its name, type and shape, in which None stands for any size.
ArrayReader = Callable[..., Array]
_FOR_EVER = -1.0  # stands for an infinite `after`, since stored numbers are finite
_PER_LEG = {"inputs": np.uint16, "durations": np.uint8, "steps": np.uint16}
_FILTER_ARRAYS = ("region", "padding", "inputs", "steps")
_FILTER_FACTS = {
    "prediction_step": float,
    "step": float,
    "stops": bool,
    "share": float,
    "seal": str,
}


def to_stored(proof: Proof) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the proof's part of the manifest, and its arrays by name."""
    groups = [{"lattice": each.lattice, "count": len(each.cells)} for each in proof.escapes]
    arrays = {"proof_durations": proof.durations}
    for name in ("after", "cells", "legs", *_PER_LEG):
        arrays[f"escape_{name}"] = np.concatenate([getattr(each, name) for each in proof.escapes])
    arrays["escape_after"] = np.where(
        np.isinf(arrays["escape_after"]), _FOR_EVER, arrays["escape_after"]
    )
    # Differences compress far better. They wrap round modulo 2^32, as their sums do.
    arrays["escape_cells"] = np.diff(arrays["escape_cells"].astype(np.uint32), prepend=np.uint32(0))
    masks = {"proof_allowed": proof.allowed, "proof_goal": proof.goal}
    arrays |= {name: mask for name, mask in masks.items() if mask is not None}
    facts = {"lattice": proof.lattice, "seal": proof.seal, "revision": proof.revision}
    return facts | {"escapes": groups}, arrays


def from_stored(
    problem: Problem, inputs: int, facts: dict[str, Any], read: ArrayReader, names: list[str]
) -> Proof:
    """Read a proof and check that every index is in range. `check_proof` checks that it is true.

    Args:
        problem: the certificate's problem.
        inputs: how many candidate inputs the certificate's envelope has.
        facts: the proof's part of the manifest.
        read: reads one of the file's arrays.
        names: the names of the arrays in the file.

    Raises:
        ValueError: the stored proof is malformed.
    """
    n, groups = len(problem.states), facts["escapes"]
    lattice = _lattice(facts["lattice"], n)
    grid_cells = [state.points - (not state.periodic) for state in problem.states]
    _require(
        not np.mod(lattice, grid_cells)[np.array(lattice) > 1].any()
        and isinstance(facts["seal"], str)
    )
    durations = read("proof_durations", np.float64, None)
    counts = [group["count"] for group in groups]
    _require(all(type(count) is int and count > 0 for count in counts))
    cells = np.cumsum(read("escape_cells", np.uint32, sum(counts)), dtype=np.uint32)
    after = read("escape_after", np.float64, len(cells))
    after[after == _FOR_EVER] = math.inf
    _require((after >= 0).all())
    legs = read("escape_legs", np.uint8, len(cells))
    per_leg = {
        name: read(f"escape_{name}", kind, int(legs.sum())) for name, kind in _PER_LEG.items()
    }
    _require((per_leg["inputs"] < inputs).all() and (per_leg["durations"] < len(durations)).all())

    escapes, first_cell, first_leg = [], 0, 0
    for group, count in zip(groups, counts, strict=True):
        own = _lattice(group["lattice"], n)
        rows = slice(first_cell, first_cell + count)
        _require(not np.mod(lattice, own).any() and cells[rows].max() < math.prod(own))
        first_cell, last_leg = rows.stop, first_leg + int(legs[rows].sum())
        parts = (part[first_leg:last_leg] for part in per_leg.values())
        escapes.append(Escapes(own, after[rows], cells[rows], legs[rows], *parts))
        first_leg = last_leg
    allowed, goal = (
        read(name, np.bool_, *[None] * n) if name in names else None
        for name in ("proof_allowed", "proof_goal")
    )
    _require(all(mask is None or mask.size for mask in (allowed, goal)))
    revision = facts.get("revision", 1)
    _require(type(revision) is int)
    return Proof(lattice, durations, tuple(escapes), allowed, goal, facts["seal"], revision)


def filter_set_to_stored(cells: FilterSet) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the manifest's entry for the filter's set, and the set's arrays by name."""
    arrays = {f"filter_{name}": getattr(cells, name) for name in _FILTER_ARRAYS}
    facts = {name: getattr(cells, name) for name in _FILTER_FACTS}
    return facts | {"timing": vars(cells.timing)}, arrays


def filter_set_from_stored(
    problem: Problem, inputs: int, facts: dict[str, Any], read: ArrayReader
) -> FilterSet:
    """Read the filter's set, or raise `ValueError` if it is malformed; see `from_stored`."""
    n, timing = len(problem.states), Timing(**facts["timing"])
    _require(all(isinstance(facts[name], kind) for name, kind in _FILTER_FACTS.items()))
    _require(all(type(each) is float and 0 <= each < math.inf for each in vars(timing).values()))
    _require(all(0 < each < math.inf for each in (timing.period, facts["prediction_step"])))
    _require(0 < facts["step"] < math.inf and 0 <= facts["share"] <= 1)
    steps = read("filter_steps", np.uint16, *[None] * n)
    held = read("filter_inputs", np.uint16, *steps.shape)
    _require(steps.size and steps.max() <= MOST_STEPS and held.max() < inputs)
    return FilterSet(
        timing=timing,
        region=read("filter_region", np.float64, 2, n),
        padding=read("filter_padding", np.float64, n),
        inputs=held,
        steps=steps,
        **{name: facts[name] for name in _FILTER_FACTS},
    )


def _lattice(shape: list[int], n: int) -> tuple[int, ...]:
    _require(len(shape) == n and all(type(size) is int and size > 0 for size in shape))
    _require(math.prod(shape) <= limits.MAX_PROOF_CELLS)
    return tuple(shape)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("bad proof")
