"""The inputs under which, by the known rates alone, the robot stands still or coasts to rest.

Under such an input some states, such as a speed, may decay toward zero at least exponentially:
|s(t)| <= |s(0)| exp(-λ t). Every other rate is exactly zero once they are. So with the Lipschitz
constant L between the two, another state travels at most L |s(0)| / λ, however long it takes.
"""

from typing import NamedTuple

import numpy as np

from rddh_ros.problem.known import enclose_known
from rddh_ros.problem.model import Problem
from rddh_ros.support.arrays import Array

# The decay is checked between these fractions of a state's range. A smaller state counts as zero.
_DECAY_LEVELS = 2.0 ** -np.append(np.arange(0, 20, 1 / 16), np.arange(20, 330, 1 / 4))
_MOST_CANDIDATES = 400


class Rest(NamedTuple):
    """How the n states come to rest under each of K *candidates*, the inputs of the envelope.

    Attributes:
        rests: (K,) whether the input brings the robot to rest, from states within `reach` of zero.
        reach: (K, n) the magnitude up to which each state decays; infinite if it need not decay.
        travel: (K, n, n) the most that each state moves, per unit of each decaying state.
    """

    rests: Array
    reach: Array
    travel: Array

    @property
    def standstill(self) -> Array:
        """(K,) whether the input leaves every state just where it is."""
        return self.rests & np.isinf(self.reach).all(axis=1)


def resting_inputs(problem: Problem, inputs: Array) -> Rest:
    """Find which of (K, m) inputs bring the robot to rest, anywhere on the grid."""
    n, known = len(problem.states), problem.known
    rest = Rest(
        np.zeros(len(inputs), bool),
        np.full((len(inputs), n), np.inf),
        np.zeros((len(inputs), n, n)),
    )
    if not known.has_within.all():  # data never show that a remainder is exactly zero
        return rest
    low, high = (
        np.hstack([np.tile(end, (len(inputs), 1)), inputs]) for end in problem.ranges[:n].T
    )
    rest.rests[:] = _stands_still(problem, low, high)
    self_dependent = (np.diag(known.lipschitz) > 0) & (problem.periods == 0)
    decaying = np.flatnonzero(self_dependent & (low[0, :n] <= 0) & (high[0, :n] >= 0))
    if not len(decaying) or known.roughness.any():
        return rest

    stopped_low, stopped_high = low.copy(), high.copy()
    stopped_low[:, decaying] = stopped_high[:, decaying] = 0
    may_coast = np.flatnonzero(_stands_still(problem, stopped_low, stopped_high) & ~rest.rests)
    for k in may_coast[:_MOST_CANDIDATES]:
        decay_rates, reach = np.transpose(
            [_decay(problem, low[k], high[k], s) for s in decaying.tolist()]
        )
        if (decay_rates > 0).all():
            rest.rests[k], rest.reach[k, decaying] = True, reach
            rest.travel[k][:, decaying] = known.lipschitz[:, decaying] / decay_rates
            rest.travel[k, decaying] = 0
    return rest


def _stands_still(problem: Problem, low: Array, high: Array) -> Array:
    """Return whether no state can move in each box. A state may press against its limit."""
    n = len(problem.states)
    rates, within = enclose_known(problem, low, high)
    may_fall = (rates.low - within < 0) & (high[:, :n] > problem.limits[0])
    may_rise = (rates.high + within > 0) & (low[:, :n] < problem.limits[1])
    return ~(may_fall | may_rise).any(axis=1)


def _decay(problem: Problem, low: Array, high: Array, state: int) -> tuple[float, float]:
    """Return one state's decay rate λ in a box, and the magnitude up to which λ holds."""
    sizes = _DECAY_LEVELS * max(-low[state], high[state])
    decay = np.full(len(sizes) - 1, np.inf)
    for sign in (sign for sign, end in ((-1, low[state]), (1, high[state])) if end):
        corners = np.tile([low, high], (len(decay), 1, 1))
        corners[:, :, state] = np.sort(sign * np.column_stack([sizes[1:], sizes[:-1]]))
        rates, within = enclose_known(problem, corners[:, 0], corners[:, 1])
        away = (rates.high if sign > 0 else -rates.low) + within
        decay = np.minimum(decay, -away[:, state] / sizes[:-1])
    slowest = np.minimum.accumulate(decay[::-1])[::-1]  # from each size down to the smallest
    level = int(np.argmax(slowest >= 0.5 * slowest[-1]))
    return float(slowest[level]) * (1 - 1e-9), float(sizes[level])
