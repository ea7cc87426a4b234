"""A problem cut down to some of its states and inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rddh_ros.problem.couplings import Term, sum_of
from rddh_ros.problem.known import known_of, with_evident_limits
from rddh_ros.problem.model import Bounds, Known, Problem, Safety
from rddh_ros.problem.scans import Scan
from rddh_ros.problem.shapes import Box, Obstacle, Planar


def restricted(
    problem: Problem,
    states: Sequence[int],
    inputs: Sequence[int],
    terms: list[Term],
    bounded: list[Term],
) -> Problem:
    """Return the problem of some states and inputs. Its `document` is still that of the whole.

    Args:
        terms: those of these states' rates.
        bounded: those among them that name other signals, and are to count as a disturbance.
    """
    own_states = tuple(problem.states[c] for c in states)
    own_inputs = tuple(problem.inputs[j] for j in inputs)
    known = _known(problem, states, inputs, terms, bounded)
    return replace(
        problem,
        states=with_evident_limits(known, own_states, own_inputs),
        inputs=own_inputs,
        known=known,
        bounds=_bounds(problem.bounds, states, inputs, bounded),
        safety=_safety(problem.safety, {c: k for k, c in enumerate(states)}),
    )


def _known(
    problem: Problem,
    states: Sequence[int],
    inputs: Sequence[int],
    terms: list[Term],
    bounded: list[Term],
) -> Known:
    """A bounded term leaves its middle in the rate, and adds its size to `within`."""
    rates = [problem.known.rates[c] for c in states]
    within = [problem.known.within[c] for c in states]
    for k, c in enumerate(states):
        if not (cut := [term for term in bounded if term.state == c and term.expression.names]):
            continue
        kept = [term for term in terms if term.state == c and term not in cut]
        middle, size = sum(term.middle for term in cut), sum(term.size for term in cut)
        rates[k] = sum_of([term.expression for term in kept if term.key == "rate"], middle)
        if within[k] is not None:
            within[k] = sum_of([term.expression for term in kept if term.key == "within"], size)
    signals = [problem.states[c] for c in states] + [problem.inputs[j] for j in inputs]
    written = [problem.known.written[c] for c in states]
    return known_of(signals, rates, within, written)


def _bounds(
    bounds: Bounds, states: Sequence[int], inputs: Sequence[int], bounded: list[Term]
) -> Bounds:
    """The bounded terms of a learned rate are one more disturbance, of size 1."""
    rows = list(states)
    by_input, learned = bounds.lipschitz_input, bounds.learned[rows]
    if by_input is not None:
        by_input = by_input[np.ix_(rows, list(inputs))]
    elif inputs and not learned.any():
        by_input = np.zeros((len(rows), len(inputs)))
    pushes = [sum(t.size for t in bounded if t.state == c and t.key != "within") for c in rows]
    gain, extra = bounds.lipschitz_disturbance[rows], []
    if (learned * pushes).any():
        gain, extra = np.column_stack([gain, learned * pushes]), [1.0]
    return replace(
        bounds,
        form="box" if extra else bounds.form,
        lipschitz_state=bounds.lipschitz_state[np.ix_(rows, rows)],
        lipschitz_input=by_input if inputs else None,
        lipschitz_disturbance=gain,
        disturbance=np.append(bounds.disturbance, extra),
        recorded_disturbance=np.append(bounds.recorded_disturbance, extra),
        max_rate=bounds.max_rate[rows],
        learned=learned,
        incomplete=bounds.incomplete[rows],
        derived=bounds.derived[rows] & np.equal(pushes, 0),
    )


def states_named_by(region: Obstacle | Scan) -> tuple[int, ...]:
    """Return the states that an obstacle or a scan ties together."""
    return region.body.states if isinstance(region, Planar) and region.body else region.states


def _safety(safety: Safety, index: dict[int, int]) -> Safety:
    def moved(region: Any) -> Any:
        if isinstance(region, Box):
            ranges = {index[c]: ends for c, ends in region.ranges.items() if c in index}
            return replace(region, ranges=ranges) if ranges else None
        if isinstance(region, Planar) and region.body:
            region = replace(region, body=moved(region.body))
        return replace(region, states=tuple(index[c] for c in region.states))

    return replace(
        safety,
        constraint=moved(safety.constraint) if safety.constraint else None,
        obstacles=tuple(moved(each) for each in safety.obstacles if each.states[0] in index),
        scans=tuple(moved(each) for each in safety.scans if each.states[0] in index),
    )
