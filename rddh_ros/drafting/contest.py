"""Tries drafts with several splits, and keeps the one that is worth most."""

import itertools
from typing import Any

import numpy as np

from rddh_ros.bounds.sets.hamiltonian import build_hamiltonian
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.diagnosis.trials import Trials, affordable
from rddh_ros.drafting.document import Wishes, complete
from rddh_ros.drafting.model import Model
from rddh_ros.drafting.remainder import Blend, Prices
from rddh_ros.drafting.splitting import Splitter
from rddh_ros.errors import RddhError
from rddh_ros.problem import Problem, Timing, load_problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.support.progress import progress_over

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
_MOST_NODES, _MOST_POINTS = 16_000, 45  # of a grid on which drafts are compared
MOST_STATES = 4  # that can be certified in minutes
_CLEARLY_BETTER = 0.02  # a smaller gain on the coarse grid may be grid error alone


def usual_blends(model: Model) -> list[Blend]:
    """Return, for each state, the blend of prices that stands without a contest."""
    return [_PRICES[:1]] * len(model.rates)


def best_blends(outline: dict[str, Any], model: Model, wishes: Wishes) -> list[Blend]:
    """Return, for each state, the blend of prices that makes the best draft."""
    n = len(model.rates)
    if n > MOST_STATES or (model.is_vehicle and model.can_stop):  # which holds all its room anyway
        return usual_blends(model)
    contest = _Contest(outline, model, wishes)
    entries: list[list[Blend]] = [[(prices,)] * n for prices in _PRICES[1:]]
    entries += [[blend] * n for blend in _BLENDS[len(_PRICES) :] if contest.needs_cells]
    for blends in progress_over(entries, "comparing drafts"):
        contest.enter(blends)
    if contest.has_filter:  # a filter does best with some play and some push, state by state
        changes = list(itertools.product(reversed(range(n)), _BLENDS))
        for c, blend in progress_over(changes, "refining the draft"):
            contest.enter([*contest.blends[:c], blend, *contest.blends[c + 1 :]])
    return contest.blends


def coarse(problem: Problem) -> Problem:
    """Return the problem on a grid that is solved in a fraction of a second."""
    return affordable(problem, min(_MOST_NODES, _MOST_POINTS ** len(problem.states)))


def timing_of(problem: Problem) -> Timing:
    """Return the timing at which drafts are tried: their period, with estimates two periods old."""
    return Timing(problem.filter.period, 2 * problem.filter.period)


class _Contest:
    """Keeps the best of some drafts, which are all tried on the grid and constraint of the first.

    Attributes:
        needs_cells: the robot has inputs and cannot just stop, so a draft is worth the share that
            a filter can hold. Otherwise, or if that is none, it is worth its safe share.
    """

    def __init__(self, outline: dict[str, Any], model: Model, wishes: Wishes) -> None:
        self._outline, self._model, self._wishes = outline, model, wishes
        self._trials, self._tried = Trials(model.observed.steps), set[str]()
        self.blends = usual_blends(model)
        self._first = self._draft(self.blends)
        problem = load_problem(self._first)
        stop = np.zeros((1, len(problem.inputs)))
        self.needs_cells = bool(problem.inputs) and not resting_inputs(problem, stop).rests[0]
        self._to_beat = self._worth_of(self._first) + _CLEARLY_BETTER

    def enter(self, blends: list[Blend]) -> None:
        """Try a draft, and keep it if it is clearly the best so far."""
        if (worth := self._worth_of(self._draft(blends))) > self._to_beat:
            self.blends, self._to_beat = blends, worth + _CLEARLY_BETTER

    @property
    def has_filter(self) -> bool:
        """Whether a filter is expected to hold some of the best draft, by steering."""
        return self._to_beat > 1 + _CLEARLY_BETTER

    def _draft(self, blends: list[Blend]) -> dict[str, Any]:
        splits = Splitter(self._model).splits(blends)
        return complete(self._outline, self._model, splits, self._wishes)

    def _worth_of(self, draft: dict[str, Any]) -> float:
        pairs = zip(draft["states"], self._first["states"], strict=True)
        states = [own | {"range": first["range"]} for own, first in pairs]
        draft = draft | {"states": states, "safety": self._first["safety"]}
        if repr(draft) in self._tried:
            return 0.0
        self._tried.add(repr(draft))
        try:
            problem = coarse(load_problem(draft))
            if self.needs_cells and (
                share := self._trials.filter_share(problem, timing_of(problem))
            ):
                return 1 + share
            return self._safe_share(problem)
        except RddhError:
            return 0.0

    def _safe_share(self, problem: Problem) -> float:
        """Return the share of the grid that is safe, whatever the noise and play hide."""
        evidence = Evidence(problem, self._trials.steps)
        hamiltonian = build_hamiltonian(evidence).hamiltonian
        values = self._trials.solve(problem, hamiltonian, evidence.envelope.inputs)[0].values
        slopes = np.abs(grid_of(problem).gradient(values))
        return float(np.mean(values >= np.tensordot(problem.noise, slopes, 1)))
