"""Tries a finished draft, and says what a certificate and a filter can be expected to hold."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rddh_ros.bounds.gather import usable_steps
from rddh_ros.diagnosis.explain import explain_set
from rddh_ros.diagnosis.trials import Trials, affordable
from rddh_ros.drafting.contest import MOST_STATES, coarse, timing_of
from rddh_ros.errors import RddhError
from rddh_ros.problem import Problem, load_problem
from rddh_ros.problem.parts import what_joins
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.recordings import Recording
from rddh_ros.recordings.parts import parts_with_recordings
from rddh_ros.support.progress import progress_over

_USELESS = 0.2  # of the allowed states
_NODES = 50_000


def verdict(problem: Problem, recordings: Sequence[Recording], held_out: bool) -> list[str]:
    """Prove the draft on a coarse grid. `held_out` says if it held on data that were left out."""
    parts, lines = list(parts_with_recordings(problem, recordings)), []
    for part, own in parts:
        count = sum(not state.unbounded for state in part.problem.states)
        lines += [f"Part {part.name}:"] * (len(parts) > 1)
        if count <= MOST_STATES:
            lines += _of_part(part.problem, own, held_out)
            continue
        signals = [*part.states, *(len(problem.states) + j for j in part.inputs)]
        lines.append(
            f"With {count} states, the draft was not tried: over {MOST_STATES} take hours or more "
            f"memory than there is. Draft fewer states at a time. {what_joins(problem, signals)}"
        )
    return lines


def _of_part(problem: Problem, recordings: Sequence[Recording], held_out: bool) -> list[str]:
    problem, steps, _ = usable_steps(problem, recordings)
    trials, small = Trials(steps), affordable(problem, _NODES)
    share = trials.share(small, proof=True) or 0.0
    if share >= _USELESS:
        lines = ["Fitted on a part of the data, the bounds also held on the rest."] * held_out
        allowed = (
            "its constraint"
            if problem.safety.constraint or problem.safety.obstacles
            else "its states"
        )
        lines.append(f"Tried as it stands, the draft proves {share:.0%} of {allowed}.")
    else:
        outcome = f"only {share:.0%} of its constraint" if share else "nothing"
        lines = [f"Tried as it stands, the draft proves {outcome}, so it is NOT usable yet."]
        lines += explain_set(problem, trials, share, proof=True, most_nodes=_NODES)
    return lines + ([_of_filter(problem, trials)] if share and problem.inputs else [])


def _of_filter(problem: Problem, trials: Trials) -> str:
    if resting_inputs(problem, np.zeros((1, len(problem.inputs)))).rests[0]:
        return "A filter is to be expected, since the robot can stop."
    timing = timing_of(problem)
    at = f"at a period of {timing.period:g} s, with estimates {timing.max_age:g} s old"
    if share := trials.filter_share(coarse(problem), timing):
        return f"A filter is to be expected {at}. It holds about {share:.0%} of the constraint."
    shares = {}
    for name, document in progress_over(list(_with_one_halved(problem.document)), "trying bounds"):
        try:
            changed = load_problem(document, problem.source)
            shares[name] = trials.filter_share(coarse(changed), timing)
        except RddhError:
            continue
    best = max(shares, key=lambda name: shares[name], default="")
    if not shares.get(best):
        return f"NO filter is to be expected {at}, nor with any one bound or delay halved."
    return (
        f"NO filter is to be expected {at}. The bound in the way is {best}: with half of it, a "
        f"filter should hold about {shares[best]:.0%} of the constraint."
    )


def _with_one_halved(document: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for section, key in (("states", "noise"), ("states", "play"), ("inputs", "delay")):
        for k, entry in enumerate(document[section]):
            if entry.get(key):
                entries = list(document[section])
                entries[k] = entry | {key: entry[key] / 2}
                yield f"the `{key}` of {entry['name']}", document | {section: entries}
    for name, row in document["known"].items():
        if "within" in row:
            known = document["known"] | {name: row | {"within": f"({row['within']}) / 2"}}
            yield f"the `within` of {name}", document | {"known": known}
