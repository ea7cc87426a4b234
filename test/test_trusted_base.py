"""What the checker shares with the search, against naive twins. A fault there would fool both.

The twins of the intervals are in test_expressions, of the padding in test_guarantee, and of the
floor under a footprint in test_footprints.
"""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from support import changed

from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker.base.planar import clear_cells
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.proof.checker.base.unproved import highest_unproved
from rddh_ros.proof.checker.base.walls import ROUNDING, magnitudes, wall_margin, walls_of
from rddh_ros.reachability import Grid

SEEDS = range(8)


def random_document(rng):
    """A cart with drag, with random ranges, play, limits and a constraint."""
    place = 10.0 ** rng.integers(4) * rng.uniform(-1, 1)
    position = {"name": "x", "range": [place - 2, place + rng.uniform(1, 3)], "points": 9}
    position |= {"noise": 0.01, "play": float(rng.choice([0, 0.1]))}
    speed = {"name": "v", "range": [-1, 2], "points": 7, "noise": 0.01}
    speed |= {"limit": str(rng.choice(["none", "low", "both"]))}
    drag, slip = rng.uniform(0.5, 3), rng.uniform(0, 0.3)
    return {
        "states": [position, speed],
        "inputs": [{"name": "u", "range": [-9, 9]}],
        "known": {
            "x": {"rate": "v", "within": f"{slip} * abs(v)"},
            "v": {"rate": f"u - {drag} * v", "within": f"{slip} * abs(v)"},
        },
        "safety": {"constraint": {"x": [place - rng.uniform(1, 3), place + 0.8]}},
    }


def keeps_to(document, state):
    """Whether every true state within the play is inside the ranges and the constraint."""
    (position, speed), (x, v) = document["states"], state
    spans = position["range"], document["safety"]["constraint"]["x"]
    places = x - position["play"], x + position["play"]
    above_low = v > -1 or speed["limit"] != "none"
    below_high = v < 2 or speed["limit"] == "both"
    return above_low and below_high and all(a < p < b for p in places for a, b in spans)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_walls_hold_just_the_states_that_the_file_allows(seed):
    rng = np.random.default_rng(seed)
    document = random_document(rng)
    problem = load_problem(document)
    grid, (low, high) = grid_of(problem), walls_of(problem)
    states = grid.lower + grid.widths * rng.uniform(-0.2, 1.2, (2000, 2))
    allowed = np.array([keeps_to(document, state) for state in states])
    assert 0 < allowed.mean() < 1
    np.testing.assert_array_equal(((low <= states) & (states <= high)).all(axis=1), allowed)
    margin = RegularGridInterpolator(grid.axes, wall_margin(problem), bounds_error=False)
    assert not (margin(states[~allowed]) >= 0).any()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_allowance_for_rounding_is_many_floats_wide_anywhere_on_the_grid(seed):
    problem = load_problem(random_document(np.random.default_rng(seed)))
    for state, allowance in zip(problem.states, ROUNDING * magnitudes(problem), strict=True):
        assert 100 * np.spacing(np.abs(state.range)).max() < allowance < 1e-9 * state.width


@pytest.mark.parametrize("seed", SEEDS)
def test_a_robot_that_is_said_to_rest_travels_no_further_than_is_said(seed):
    rng = np.random.default_rng(seed)
    problem = load_problem(document := random_document(rng))
    rest = resting_inputs(problem, np.array([[0.0], [0.01]]))
    assert rest.rests.tolist() == [True, False]

    def helped_along(_, state):
        values = {"x": state[0], "v": state[1], "u": 0.0}
        pairs = zip(problem.known.rates, problem.known.within, strict=True)
        return [rate(values) + np.sign(state[1]) * within(values) for rate, within in pairs]

    for speed in rng.uniform(-1, 1, 3) * min(rest.reach[0, 1], 1):
        path = solve_ivp(helped_along, (0, 200), [0, speed], rtol=1e-8, atol=1e-12).y
        assert 0.4 < np.abs(path[0]).max() / (rest.travel[0, 0, 1] * abs(speed)) <= 1
    pushed = load_problem(changed(document, known__x__within=1e-9))
    assert not resting_inputs(pushed, np.zeros((1, 1))).rests.any()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_highest_unproved_value_is_that_of_the_corners_of_unproved_cells(seed):
    rng, periodic = np.random.default_rng(seed), (bool(seed % 2), False)
    grid, split = Grid(((0, 1), (0, 1)), (5, 4), periodic), rng.integers(1, 4, 2)
    cells = np.array([4 + periodic[0], 3])
    values, proved = rng.normal(-0.5, 1, grid.shape), rng.random(cells * split) < 0.8
    closed = np.vstack([values, values[:1]]) if periodic[0] else values
    between_nodes = RegularGridInterpolator([np.arange(size + 1) for size in cells], closed)
    expected = {}
    for part, corner in itertools.product(np.argwhere(~proved), np.ndindex(2, 2)):
        cell, value = tuple(part // split), between_nodes((part + corner) / split).item()
        if value >= 0:
            expected[cell] = max(expected.get(cell, 0), value)
    found, highest = highest_unproved(grid, values, proved)
    assert expected
    assert dict(zip(map(tuple, found), highest, strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_a_clear_cell_is_near_a_polygon(seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(-1, 1, (3, 2))
    states = [{"name": name, "range": [-2, 2], "points": 9, "noise": 0.01} for name in "xy"]
    triangle = {"polygon": {"states": ["x", "y"], "points": corners.tolist()}, "radius": 0.2}
    known = {name: {"rate": 0, "within": 1} for name in "xy"}
    clear = clear_cells(
        load_problem({"states": states, "known": known, "safety": {"obstacles": [triangle]}})
    )
    inside = rng.dirichlet([0.2] * 3, 20_000) @ corners
    angles = rng.uniform(0, 2 * np.pi, len(inside))
    near = inside + 0.2 * np.column_stack([np.cos(angles), np.sin(angles)])
    touched = np.zeros_like(clear)
    touched[tuple(((np.vstack([inside, near]) + 2) / 4 * clear.shape).astype(int).T)] = True
    assert not (clear & touched).any()
    assert np.sum(~clear) < 1.4 * touched.sum()
