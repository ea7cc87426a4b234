"""Tries drafts: chooses the split that certifies most, and says what the result is worth."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rddh_ros.bounds.evidence import Evidence
from rddh_ros.bounds.gather import audited_evidence, usable_steps
from rddh_ros.bounds.hamiltonian import build_hamiltonian
from rddh_ros.diagnosis.explain import explain_set
from rddh_ros.diagnosis.trials import Trials, affordable
from rddh_ros.drafting.document import complete
from rddh_ros.drafting.model import Model
from rddh_ros.drafting.remainder import Prices
from rddh_ros.errors import ContradictionError, RddhError
from rddh_ros.problem import Problem, load_problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.recordings import Recording

# The first stands, unless another certifies clearly more.
_PRICES = (Prices(1.0, 0.35), Prices(0.25, 0.1), Prices(4.0, 2.0), Prices(1.0, 4.0))
_CLEARLY_BETTER = 0.02
_USELESS = 0.2  # of the allowed states
_WIDENINGS = 8


def best_draft(
    outline: dict[str, Any], model: Model, recordings: Sequence[Recording], stops: bool
) -> tuple[dict[str, Any], Prices]:
    """Return the problem whose split certifies most, and the prices behind that split."""
    everything = np.ones(len(model.observed.steps), dtype=bool)
    splits = {prices: model.splits(prices, everything) for prices in _PRICES}
    drafts = {prices: complete(outline, model, split, stops) for prices, split in splits.items()}
    usual = drafts[_PRICES[0]]
    worth = {prices: _worth(draft, usual, model) for prices, draft in drafts.items()}
    worth[_PRICES[0]] += _CLEARLY_BETTER
    prices = max(worth, key=lambda each: worth[each])

    # A spike that was left out of the fit may be too small for `certify` to cut it out.
    split = splits[prices]
    for _ in range(_WIDENINGS):
        document = complete(outline, model, split, stops)
        try:
            audited_evidence(load_problem(document, "the draft"), recordings)
            break
        except ContradictionError:
            split = [replace(each, offset=1.3 * each.offset) for each in split]
    return document, prices


def _worth(draft: dict[str, Any], usual: dict[str, Any], model: Model) -> float:
    """Return the share of the usual draft's grid that is safe, whatever the noise and play hide."""
    states = [
        own | {"range": s["range"]} for own, s in zip(draft["states"], usual["states"], strict=True)
    ]
    steps = model.observed.steps
    try:
        problem = affordable(load_problem(draft | {"states": states, "safety": usual["safety"]}))
        evidence = Evidence(problem, steps)
        hamiltonian = build_hamiltonian(evidence).hamiltonian
        values = Trials(steps).solve(problem, hamiltonian, evidence.envelope.inputs)[0].values
    except RddhError:
        return 0.0
    slopes = np.abs(grid_of(problem).gradient(values))
    return float(np.mean(values >= np.tensordot(problem.noise, slopes, 1)))


def verdict(
    problem: Problem, recordings: Sequence[Recording], broken: list[str], held_out: float
) -> list[str]:
    """Prove the draft as it stands, and say what that and the check on held-out data show."""
    try:
        problem, steps, _ = usable_steps(problem, recordings)
        audited_evidence(problem, recordings)
    except ContradictionError as error:
        return ["This draft is NOT usable yet.", str(error)]
    trials, check = Trials(steps), f"Fitted on the first {1 - held_out:.0%} of the data, the bounds"
    share = trials.share(affordable(problem), proof=True) or 0.0
    lines = []
    if broken:
        lines.append(
            f"{check} of {' and '.join(broken)} did NOT hold on the rest. The draft is fitted on "
            "all of it, but more data may refute it again."
        )
    elif share >= _USELESS:
        lines.append(f"{check} also held on the rest.")
    if share >= _USELESS:
        return [*lines, f"Tried as it stands, the draft proves {share:.0%} of its constraint."]
    outcome = f"only {share:.0%} of its constraint" if share else "nothing"
    lines.append(f"Tried as it stands, the draft proves {outcome}, so it is NOT usable yet.")
    return lines + explain_set(problem, trials, share, proof=True)
