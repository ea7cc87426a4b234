"""The warehouse cart, on a coarser grid than the demo's."""

import numpy as np
import pytest

from rddh_ros import SafetyFilter
from rddh_ros.proof.search import prover
from rddh_ros.proof.search.cell_escapes import PROVED, new_attempts, search
from rddh_ros.proof.search.geometry import lattice_of, regions_of
from rddh_ros.proof.search.guide import guide_of
from rddh_ros.proof.search.motion import new_motion
from rddh_ros.proof.search.passes import Passes, dynamics_of
from rddh_ros.simulators import warehouse
from rddh_ros.studies import braking


@pytest.fixture(scope="module")
def cart():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prover, "BUDGET", 3_000_000)
        patch.setattr(prover, "BUDGET_PER_CELL", 0)
        return braking.certified_cart(points=(41, 26, 16, 7))


def test_a_hostile_pilot_hits_nothing_behind_the_filter_and_does_without(cart):
    starts = braking.starts_at_rest(12)
    assert 0 < braking.hostile_runs(braking.filters(cart, len(starts)), starts, 5).min() < 0.05
    assert np.mean(braking.hostile_runs(lambda _, nominal: nominal, starts, 5) < 0) > 0.7


def test_a_cart_whose_stop_was_learned_moves_off_on_open_floor(cart):
    decision = SafetyFilter(cart, max_age=0.25).step([0.8, 0.8, 0.1, 0], [1.2, 0.12], now=0)
    assert (decision.command.tolist(), decision.proved) == ([1.2, 0.12], True)


def test_the_true_cart_can_stop_from_certified_states(cart):
    grid, rng = cart.grid, np.random.default_rng(0)
    starts = grid.lower + grid.widths * rng.random((3000, 4))
    starts = starts[cart.value(starts) >= 0]
    best = np.full(len(starts), -np.inf)
    for turn in (-1, 0, 1):
        states, least = starts, warehouse.clearance(starts)
        for _ in range(40):
            states = warehouse.advance(states, np.array([[0, turn]]) + 0 * states[:, :2], 0, 0.05)
            least = np.minimum(least, warehouse.clearance(states))
        best = np.maximum(best, least)
    assert (len(starts) > 500, starts[:, 3].max() > 0.9, best.min() > 0) == (True, True, True)


def test_remembered_moves_give_the_same_escapes_as_fresh_ones(cart):
    problem = cart.problem
    dynamics = dynamics_of(problem, cart.envelope, cart.velocities)
    guide = guide_of(problem, cart.values, None, cart.velocities)
    regions, marks = regions_of(problem, None, None), np.zeros((40, 25, 16, 6), np.uint8)
    rules = Passes(problem, dynamics, regions, guide, print).rules(marks.shape, PROVED)
    cells = np.arange(marks.size, dtype=np.int32).reshape(1000, -1)[:, [3, 50]].T.ravel()
    found = [new_attempts(len(cells), 4) for _ in range(3)]
    for each, size in zip(found, (0, 20, 5000), strict=True):
        lattice, motion = lattice_of(problem, marks), new_motion(4, 2, size)
        search(dynamics, regions, guide, lattice, rules, motion, cells, np.arange(len(cells)), each)
    assert 0.2 < np.mean(found[0].ending > 0) < 0.9
    assert found[2].work.sum() < found[0].work.sum() / 2
    for each in found[1:]:
        assert np.array_equal(each.ending, found[0].ending)
        assert np.array_equal(each.steps, found[0].steps)
