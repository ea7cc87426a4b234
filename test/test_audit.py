"""Bounds that the data contradict give no certificate."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support import changed, problem_file, taxi_problem

from rddh_ros import ContradictionError, certify
from rddh_ros.simulators import double_integrator

METHODS = ["paper", "tight"]


def refusal(problem, runs):
    with pytest.raises(ContradictionError) as caught:
        certify(problem, runs)
    return str(caught.value)


def nudged(runs, rows, offset):
    states = runs[3].states.copy()
    states[rows] += offset
    return [*runs[:3], replace(runs[3], states=states), *runs[4:]]


@pytest.mark.parametrize("method", ["tight", pytest.param("paper", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("key", "label", "understated"),
    [
        ("states__0__noise", "states[0].noise", 0.17),
        ("bounds__lipschitz_state", "bounds.lipschitz_state", [[0, 3], [0, 0]]),
        ("bounds__lipschitz_input", "bounds.lipschitz_input", [[0], [0.5]]),
    ],
)
def test_an_understated_bound_is_refused_and_the_suggested_one_just_fits(
    taxi_runs, method, key, label, understated
):
    base = taxi_problem(sampling__method=method, bounds__max_rate=[9, 1], safety__horizon=0.1)
    message = refusal(changed(base, **{key: understated}), taxi_runs)
    assert len(re.findall(r"arrays from [\d.]+ s to [\d.]+ s shows", message)) == 2
    fit = np.array(yaml.safe_load(re.search(rf"{re.escape(label)}: (.*)", message)[1]))
    assert certify(changed(base, **{key: fit}), taxi_runs, explain=False).summary.share > 0.5
    refusal(changed(base, **{key: np.minimum(fit, np.maximum(0.95 * fit, understated))}), taxi_runs)


@pytest.mark.parametrize("method", METHODS)
def test_a_single_outlier_under_max_rate_is_found(taxi_runs, method):
    problem = taxi_problem(sampling__method=method, bounds__max_rate=[50, 1])
    assert re.search(r"(from|to) 5\.00 s", refusal(problem, nudged(taxi_runs, 100, [1.0, 0])))


def test_an_undeclared_delay_is_refused_and_a_declared_one_is_not(taxi_runs):
    early = [(run.time[:-10], run.states[:-10], run.inputs[10:]) for run in taxi_runs]
    assert "`delay`" in refusal(taxi_problem(), early)
    assert certify(taxi_problem(inputs__0__delay=0.5), early).summary.share > 0.9


@pytest.mark.parametrize("rows", [100, slice(100, None)], ids=["glitch", "relocalisation"])
def test_an_isolated_jump_splits_the_run_and_is_reported(taxi_runs, rows):
    summary = certify(taxi_problem(), nudged(taxi_runs, rows, [3.0, 0])).summary
    assert summary.share > 0.95
    assert re.search(r"split at [12] jump\(s\) beyond max_rate \(4\.95 s", summary.notes[0])


def test_many_jumps_or_a_run_of_them_are_refused(taxi_runs):
    assert "of 8,000 steps" in refusal(
        taxi_problem(), nudged(taxi_runs, slice(0, 200, 3), [3.0, 0])
    )
    ramp = np.outer(np.minimum(np.arange(101), 8), [2.0, 0])
    assert "8 in a row" in refusal(taxi_problem(), nudged(taxi_runs, slice(100, None), ramp))


def test_a_max_rate_that_noise_hides_in_single_steps_is_refused(taxi_runs):
    message = refusal(taxi_problem(bounds__max_rate=[5.1, 0.38]), taxi_runs)
    fit = yaml.safe_load(re.search(r"would fit is (\[.*\])", message)[1])
    assert "spans of several steps" in message
    assert 0.38 < fit[1] <= 0.41


def test_balls_that_miss_each_other_only_diagonally_are_refused():
    problem = changed(
        double_integrator.problem("ball", "paper"),
        bounds__disturbance=0.1,
        bounds__lipschitz_disturbance=1,
    )
    runs = [([0, 0.001], [[0, 0], [0.001 * v, 0.001 * v]], [[0, 0]] * 2) for v in (0, 0.35)]
    assert "contradict the bounds" in refusal(problem, runs)


def test_a_contradiction_off_the_grid_counts_too(taxi_runs):
    time = np.arange(40) / 20
    stuck = (time, np.tile([0, 1.0], (40, 1)), np.zeros(40))
    assert "rate of p" in refusal(taxi_problem(), [*taxi_runs, stuck])


def test_the_command_exits_1_names_the_bags_and_keeps_the_old_file(rddh, taxi_bags, tmp_path):
    problem = problem_file(tmp_path, taxi_problem(bounds__lipschitz_state=[[0, 3], [0, 0]]))
    (tmp_path / "out.rddh").write_text("old")
    code, output = rddh("certify", problem, taxi_bags, "-o", tmp_path / "out.rddh")
    assert code == 1
    assert re.search(r"run_\d+ from [\d.]+ s", output)
    assert (tmp_path / "out.rddh").read_text() == "old"
