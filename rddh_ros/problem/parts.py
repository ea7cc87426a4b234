"""The independent parts of a problem. Each has a grid and a proof of its own.

States and inputs are linked if a rate depends on them, or if an obstacle names them together.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from rddh_ros.errors import InputError
from rddh_ros.problem.couplings import Term, describe_term, terms_of
from rddh_ros.problem.model import Problem
from rddh_ros.problem.restriction import restricted, states_named_by
from rddh_ros.support import limits

_KEPT_WHOLE = 2  # states: so small a problem is cheap as it is
_AFFORDABLE_STATES, _AFFORDABLE_NODES = 4, 10**6  # beyond either, weak couplings are bounded
_WEAK = 0.1  # of the largest term of the same rate
_MOST_NAMED = 6


@dataclass(frozen=True, eq=False)
class Part:
    """Some states and inputs of a whole problem, by their indices there, as a problem by itself.

    Attributes:
        bounded: the terms that tie it to other parts. They are bounded over the ranges that those
            are held in, and count as a disturbance.
    """

    states: list[int]
    inputs: list[int]
    problem: Problem
    bounded: list[Term]

    @property
    def name(self) -> str:
        """Its states, as a list in words."""
        return ", ".join(state.name for state in self.problem.states)


class _Link(NamedTuple):
    """Signals that a term ties together, or an obstacle. `strength` is a share, up to 1."""

    signals: tuple[int, ...]
    strength: float
    term: Term | None


def whole(problem: Problem) -> Part:
    """Return a problem as its own single part."""
    return Part([*range(len(problem.states))], [*range(len(problem.inputs))], problem, [])


def part_of(problem: Problem, states: Sequence[int], inputs: Sequence[int]) -> Part:
    """Return some states and inputs as a part. No obstacle may name others beside them."""
    own = {*states, *(len(problem.states) + j for j in inputs)}
    terms = [term for term in terms_of(problem) if term.state in own]
    bounded = [term for term in terms if not own.issuperset(term.signals)]
    return Part([*states], [*inputs], restricted(problem, states, inputs, terms, bounded), bounded)


def find_parts(problem: Problem) -> list[Part]:
    """Return the parts, in the order of their first states."""
    groups, n = group_signals(problem), len(problem.states)
    if len(groups) == 1:
        return [whole(problem)]
    indices = (([k for k in group if k < n], [k - n for k in group if k >= n]) for group in groups)
    return [part_of(problem, states, inputs) for states, inputs in indices]


def group_signals(problem: Problem) -> list[list[int]]:
    """Return the states and inputs of each part, numbered as in `Known.names`."""
    signals = [*range(len(problem.known.names))]
    # All parts would have to be in a target at one time, which their own proofs do not show.
    if len(problem.states) <= _KEPT_WHOLE or problem.safety.target:
        return [signals]
    links, groups = _links(problem), []
    for group in connected(signals, (link.signals for link in links)):
        inside = [link for link in links if link.signals[0] in group]
        if _is_large(problem, group):
            strong = connected(group, (link.signals for link in inside if link.strength > _WEAK))
            groups += _able_to_stand_alone(problem, strong, inside)
        else:
            groups.append(group)
    return _able_to_stand_alone(problem, groups, [])


def _links(problem: Problem) -> list[_Link]:
    terms, links = terms_of(problem), []
    for term in terms:
        largest = max(other.size for other in terms if other.state == term.state)
        strength = 1.0 if term.size == largest or math.isinf(largest) else term.size / largest
        links.append(_Link((term.state, *term.signals), strength, term))
    regions = (*problem.safety.obstacles, *problem.safety.scans)
    return links + [_Link(states_named_by(region), 1.0, None) for region in regions]


def connected(signals: Iterable[int], links: Iterable[Iterable[int]]) -> list[list[int]]:
    """Return the groups that some signals fall into, if those of each link belong together."""
    groups = [[k] for k in signals]
    for link in links:
        groups = _joined(groups, link)
    return groups


def _joined(groups: list[list[int]], signals: Iterable[int]) -> list[list[int]]:
    """Make one of all the groups that hold any of some signals."""
    touched = [group for group in groups if not set(group).isdisjoint(signals)]
    others = [group for group in groups if group not in touched]
    return sorted([*others, sorted(k for group in touched for k in group)])


def _able_to_stand_alone(
    problem: Problem, groups: list[list[int]], links: list[_Link]
) -> list[list[int]]:
    """Join each group that has no grid, or no input to filter by, to another.

    That is the one that it is most strongly linked to, or else the smallest.
    """
    n = len(problem.states)

    def can_stand(group: list[int]) -> bool:
        has_grid = any(k < n and not problem.states[k].unbounded for k in group)
        return has_grid and (group[-1] >= n or not problem.inputs)

    def cost_of_hosting(needy: list[int], host: list[int]) -> tuple[bool, bool, int]:
        return not can_stand(sorted(needy + host)), can_stand(host), _nodes(problem, host)

    while len(groups) > 1 and (needy := next((g for g in groups if not can_stand(g)), None)):
        outward = [
            link
            for link in links
            if 0 < len(set(link.signals) & set(needy)) < len(set(link.signals))
        ]
        if outward:
            groups = _joined(groups, max(outward, key=lambda link: link.strength).signals)
        else:
            host = min((g for g in groups if g is not needy), key=partial(cost_of_hosting, needy))
            groups = _joined(groups, (needy[0], host[0]))
    return groups


def _nodes(problem: Problem, group: Iterable[int]) -> int:
    return math.prod(problem.states[k].points for k in group if k < len(problem.states))


def _is_large(problem: Problem, group: list[int]) -> bool:
    states = sum(k < len(problem.states) and not problem.states[k].unbounded for k in group)
    return states > _AFFORDABLE_STATES or _nodes(problem, group) > _AFFORDABLE_NODES


def check_size(problem: Problem, group: list[int], why_whole: str = "") -> None:
    """Refuse a part that is too large. Name the terms that join it, or else say `why_whole`."""
    states = [problem.states[k].name for k in group if k < len(problem.states)]
    try:
        for what, count, most in (
            ("states", len(states), limits.MAX_STATES),
            ("inputs", len(group) - len(states), limits.MAX_INPUTS),
        ):
            if count > most:
                raise InputError(f"found {count} {what} in one part. Give at most {most}.")
        sizes = limits.MAX_GRID_NODES, limits.BYTES_PER_NODE
        limits.check_size("grid nodes", _nodes(problem, group), *sizes, "Lower `points`.")
    except InputError as error:
        causes = why_whole or what_joins(problem, group)
        raise InputError(f"{problem.source}: states: {error} {causes}".strip()) from None


def what_joins(problem: Problem, group: list[int]) -> str:
    """Name the weakest terms that make one part of some signals, as a sentence."""
    if len(problem.states) <= _KEPT_WHOLE:
        return ""
    if problem.safety.target:
        return "A `target` keeps a problem from being split into independent parts."
    groups, bridges = [[k] for k in group], []
    for link in sorted(_links(problem), key=lambda link: -link.strength):
        touched = [each for each in groups if not set(each).isdisjoint(link.signals)]
        if len(touched) > 1:
            bridges.append((sum(len(each) > 1 for each in touched) > 1, link))
            groups = _joined(groups, link.signals)
    # A term that joins two groups is more likely the culprit than one that adds a single signal.
    weakest = sorted(bridges, key=lambda bridge: (round(bridge[1].strength, 1), not bridge[0]))
    names = problem.known.names
    phrases = [
        describe_term(problem, link.term)
        if link.term
        else f"an obstacle in {' and '.join(names[k] for k in link.signals)}"
        for _, link in weakest[:_MOST_NAMED]
    ]
    states = ", ".join(names[k] for k in group if k < len(problem.states))
    return f"Or split the part {states}. The weakest of what joins it: {'; '.join(phrases)}."
