"""An empty or small set is explained by its true cause, and the advice works."""

import re

import numpy as np
import pytest
from known_systems import problem_of, record
from support import cart_problem, cart_run, changed, taxi_problem

from rddh_ros import EmptySafeSetError, certify
from rddh_ros.report.page import render

SQUARE = [[-2, 2], [-2, 2]]


def why_empty(problem, runs):
    with pytest.raises(EmptySafeSetError) as error:
        certify(problem, runs)
    return str(error.value)


def one_way():
    u = np.repeat(np.resize([0.1, 0.2, 0.15], 10), 40)
    return [(0.05 * np.arange(400), np.append(0, np.cumsum(0.05 * u)[:-1]), u)]


def test_no_input_pushes_back():
    message = why_empty(cart_problem(inputs__0__range=[0.1, 0.2]), one_way())
    assert "cannot hold x below 1" in message
    assert ("no input in range moves x down" in message, "sensor" in message) == (True, False)


def test_missing_data_are_named_by_command_and_length():
    message = why_empty(cart_problem(bounds__lipschitz_input=3), one_way())
    assert re.search(
        r"cause is missing data.*\n.*stretches of 0.5 s anywhere, holding u = -1", message
    )


def test_a_coarse_grid_is_not_blamed_on_noise_and_the_advice_works():
    problem = problem_of(SQUARE, 11, 1e-6, [1], np.eye(2), [[0.3], [0]], [3, 3])
    runs = record(
        np.random.default_rng(0),
        lambda x, u: x * [1, -1] + u * [0.3, 0],
        SQUARE,
        [1],
        1000,
        3,
        0.005,
    )
    message = why_empty(problem, runs)
    assert ("cause is a grid that is too coarse" in message, "noise" in message) == (True, False)
    points, share = re.search(r"`points` to (\d+), \d+: ([\d.]+)%", message).groups()
    finer = changed(problem, states__0__points=points, states__1__points=points)
    assert 100 * certify(
        finer, runs, explain=False, filter_set=False
    ).summary.share == pytest.approx(float(share), abs=1)


def test_the_one_bound_that_is_too_wide_is_named(taxi_runs):
    problem = taxi_problem(states__0__points=51, states__1__points=51, states__1__noise=2)
    message = why_empty(problem, taxi_runs[:10])
    assert "lower the noise of theta" in message
    assert ("noise of p" in message, "disturbance" in message) == (False, False)


def test_a_small_set_that_is_the_systems_own_gets_no_advice():
    problem = problem_of(SQUARE, 41, 1e-4, [0.1], [[0, 1], [0, 0]], [[0], [1]], [3, 3])
    runs = record(
        np.random.default_rng(0), lambda x, u: np.c_[x[:, 1], u], SQUARE, [0.1], 300, 10, 0.01
    )
    certificate = certify(problem, runs)
    assert "hardest to hold x" in str(certificate)
    assert "further data that was tried would help" in render(certificate)


def test_a_whole_set_gets_no_advice_and_estimates_are_flagged_beyond_the_data():
    certificate = certify(cart_problem(bounds__estimated=True), [cart_run()])
    assert ("To gain" in str(certificate), certificate.summary.sparse_spots) == (False, [])
    assert "never covered x below" in str(certificate)
    assert "never covered" not in str(certify(cart_problem(), [cart_run()]))
