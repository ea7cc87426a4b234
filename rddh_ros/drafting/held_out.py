"""Checks a way of drafting on data that it has not seen, by leaving whole recordings out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.audits.audit import is_plausible
from rddh_ros.bounds.audits.breaches import Breach, find_breaches
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.diagnosis.trials import affordable
from rddh_ros.drafting.remainder import Split
from rddh_ros.errors import RddhError
from rddh_ros.problem import Problem
from rddh_ros.problem.model import HeldOut
from rddh_ros.support.arrays import Array
from rddh_ros.support.progress import progress_over

_MOST_FOLDS = 4
_FEWEST_STEPS = 100  # to fit on


class Check(NamedTuple):
    """The evidence, or None if the data were too few; and each breach behind it."""

    evidence: HeldOut | None
    breaches: list[Breach]

    def widened(self, splits: list[Split]) -> list[Split]:
        """What one recording added to the others, the next may add to them all."""
        return [replace(each, offset=self.wider(c, each.offset)) for c, each in enumerate(splits)]

    def wider(self, state: int, offset: float) -> float:
        """Return the offset of one state, widened in that way."""
        excess = max((each.excess for each in self.breaches if each.state == state), default=0.0)
        return offset + min(excess / 2, offset)


def cross_check(steps: Steps, draft_from: Callable[[Array], Problem]) -> Check:
    """Leave each part of the steps out in turn. `draft_from` takes (N,) the steps to fit on."""
    indices, recording = np.unique(steps.recording, return_inverse=True)
    count = len(indices)
    fold = recording * min(count, _MOST_FOLDS) // count
    if count == 1:
        fold = np.arange(len(steps)) * _MOST_FOLDS // len(steps)
    breaches: list[Breach] = []
    seconds, events = 0.0, 0
    for left_out in progress_over([fold == k for k in range(fold.max() + 1)], "checking the draft"):
        if np.count_nonzero(steps.duration[~left_out]) < _FEWEST_STEPS:
            continue
        unseen = steps.keep(left_out)
        try:
            problem = draft_from(~left_out)
            found = find_breaches(problem, unseen)
            if problem.bounds.learned.any():  # then the audit can only say whether they hold
                events += not is_plausible(Evidence(affordable(problem), steps))
        except RddhError:  # as when an input never changes in the rest
            continue
        breached = np.zeros(len(unseen) + 1, dtype=bool)
        for breach in found:
            breached[breach.rows.start + 1 : breach.rows.stop + 1] = True
        events += int(np.sum(breached[1:] & ~breached[:-1]))  # one bump may break several states
        seconds, breaches = seconds + unseen.duration.sum(), breaches + found
    return Check(
        HeldOut(float(f"{seconds / 60:.3g}"), events, count) if seconds else None, breaches
    )
