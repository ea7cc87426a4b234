"""Tries drafts: chooses the split that certifies most, and says what the result is worth."""

import itertools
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
from rddh_ros.drafting.remainder import Blend, Prices, Split
from rddh_ros.errors import ContradictionError, RddhError
from rddh_ros.problem import Problem, Timing, load_problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.problem.rest import resting_inputs
from rddh_ros.recordings import Recording

# The first stands, unless another certifies clearly more.
_PRICES = (
    Prices(1.0, 0.35),
    Prices(0.25, 0.1),
    Prices(4.0, 2.0),
    Prices(1.0, 4.0),
    Prices(0.25, 4.0),
)
_BLENDS: list[Blend] = [
    *((prices,) for prices in _PRICES),
    *((_PRICES[2], prices) for prices in (_PRICES[1], _PRICES[4])),
]
_TIMING = Timing(period=0.05, max_age=0.1)  # for which drafts are compared
_MOST_NODES = 16_000  # in such a comparison
_CLEARLY_BETTER = 0.02
_USELESS = 0.2  # of the allowed states
_WIDENINGS = 8


def best_draft(
    outline: dict[str, Any], model: Model, recordings: Sequence[Recording], stops: bool
) -> tuple[dict[str, Any], list[Blend]]:
    """Return the problem whose splits are worth most, and the blends behind them."""
    contest = _Contest(outline, model, stops)
    for prices in _PRICES[1:]:
        contest.enter([(prices,)] * len(model.rates))
    if contest.needs_cells:  # a filter does best with some play and some push, state by state
        for blend in _BLENDS[len(_PRICES) :]:
            contest.enter([blend] * len(model.rates))
        for c, blend in itertools.product(reversed(range(len(model.rates))), _BLENDS):
            contest.enter([*contest.blends[:c], blend, *contest.blends[c + 1 :]])

    # A spike that was left out of the fit may be too small for `certify` to cut it out.
    split = contest.splits
    for _ in range(_WIDENINGS):
        document = complete(outline, model, split, stops)
        try:
            audited_evidence(load_problem(document, "the draft"), recordings)
            break
        except ContradictionError:
            split = [replace(each, offset=1.3 * each.offset) for each in split]
    return document, contest.blends


class _Contest:
    """Keeps the best of some drafts, which are all tried on the grid and constraint of the first.

    Attributes:
        needs_cells: the robot has inputs and cannot just stop, so a draft is worth the share that
            a filter can hold. Otherwise, or if that is none, it is worth its safe share.
    """

    def __init__(self, outline: dict[str, Any], model: Model, stops: bool) -> None:
        self._outline, self._model, self._stops = outline, model, stops
        self._trials, self._tried = Trials(model.observed.steps), set[str]()
        self.blends: list[Blend] = [_PRICES[:1]] * len(model.rates)
        self.splits, self._first = self._draft(self.blends)
        problem = load_problem(self._first)
        stop = np.zeros((1, len(problem.inputs)))
        self.needs_cells = bool(problem.inputs) and not resting_inputs(problem, stop).rests[0]
        self._worth = self._worth_of(self._first) + _CLEARLY_BETTER

    def enter(self, blends: list[Blend]) -> None:
        """Try a draft, and keep it if it is the best so far."""
        splits, draft = self._draft(blends)
        if (worth := self._worth_of(draft)) > self._worth:
            self.blends, self.splits, self._worth = blends, splits, worth

    def _draft(self, blends: list[Blend]) -> tuple[list[Split], dict[str, Any]]:
        splits = self._model.splits(blends, np.ones(len(self._trials.steps), dtype=bool))
        return splits, complete(self._outline, self._model, splits, self._stops)

    def _worth_of(self, draft: dict[str, Any]) -> float:
        pairs = zip(draft["states"], self._first["states"], strict=True)
        states = [own | {"range": first["range"]} for own, first in pairs]
        draft = draft | {"states": states, "safety": self._first["safety"]}
        if repr(draft) in self._tried:
            return 0.0
        self._tried.add(repr(draft))
        try:
            problem = load_problem(draft)
            if self.needs_cells:
                problem = affordable(problem, _MOST_NODES)
                if share := self._trials.filter_share(problem, _TIMING):
                    return 1 + share
            return self._safe_share(affordable(problem))
        except RddhError:
            return 0.0

    def _safe_share(self, problem: Problem) -> float:
        """Return the share of the grid that is safe, whatever the noise and play hide."""
        evidence = Evidence(problem, self._trials.steps)
        hamiltonian = build_hamiltonian(evidence).hamiltonian
        values = self._trials.solve(problem, hamiltonian, evidence.envelope.inputs)[0].values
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
