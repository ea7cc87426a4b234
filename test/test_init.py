import numpy as np
import pytest

from rddh_ros import certify
from rddh_ros.drafting.estimate import draft_problem
from rddh_ros.problem import load_problem
from rddh_ros.studies import dubins, taxi
from rddh_ros.studies.scoring import Truth

FIELDS = ["--state", "p=/odom:pose.pose.position.y", "--state", "/odom:pose.pose.orientation.yaw"]
FIELDS += ["--input", "omega=/cmd_vel:twist.angular.z"]


def draft(runs, states, inputs=("u",)):
    found = draft_problem(
        *([{"name": name, "field": name} for name in names] for names in (states, inputs)), runs
    )
    return load_problem(found.document), " ".join(found.findings)


def test_the_draft_covers_the_true_bounds_and_certifies_soundly(rddh, taxi_bags, tmp_path):
    code, output = rddh("init", taxi_bags, *FIELDS, "-o", tmp_path / "p.yaml")
    problem = load_problem(tmp_path / "p.yaml")
    assert (code, "also held on the rest" in output, problem.bounds.estimated) == (0, True, True)
    assert "ESTIMATE" in (tmp_path / "p.yaml").read_text()
    for found, true in (
        (problem.noise, taxi.NOISE),
        (problem.bounds.lipschitz_state, [[0, 5], [0, 0]]),
        (problem.bounds.lipschitz_input, [[0], [1]]),
    ):
        assert (true <= found).all()
        assert (found <= 1.5 * np.array(true)).all()

    certificate = certify(
        problem.document | {"safety": {"constraint": {"p": [-10, 10]}}}, [taxi_bags]
    )
    score = Truth(taxi.DOMAIN, lambda x: taxi.exact_margin(x) >= 0).score(certificate.value)
    assert (score.share > 0.8, score.wrong) == (True, 0)
    assert "bounds are estimates" in str(certificate)


def test_a_wrapped_angle_and_a_delay_are_found():
    runs = dubins.random_runs(np.random.default_rng(0), 8)
    problem, _ = draft([(run.time[:-4], run.states[:-4], run.inputs[4:]) for run in runs], "xyh")
    assert [state.periodic for state in problem.states] == [False, False, True]
    assert problem.inputs[0].delay == pytest.approx(0.2, abs=0.02)
    assert (problem.bounds.lipschitz_state > 0).tolist() == [[0, 0, 1], [0, 0, 1], [0, 0, 0]]


def test_a_change_in_the_held_out_part_is_reported(taxi_runs):
    late = [
        (run.time, run.states + np.outer(run.time, [0, 0.2]), run.inputs) for run in taxi_runs[35:]
    ]
    _, findings = draft([*taxi_runs[:35], *late], ["p", "theta"])
    assert "did NOT hold" in findings


def test_an_input_without_dither_is_reported(taxi_runs):
    runs = [(run.time, run.states, taxi.controller(run.states)) for run in taxi_runs[:10]]
    assert "cannot be told apart" in draft(runs, ["p", "theta"])[1]


def test_it_needs_states_that_move_and_never_overwrites(rddh, taxi_bags, tmp_path):
    (tmp_path / "p.yaml").write_text("mine")
    bag = taxi_bags / "run_0"
    assert rddh("init", bag, *FIELDS, "-o", tmp_path / "p.yaml")[0] == 2
    assert (tmp_path / "p.yaml").read_text() == "mine"
    assert "choose the states" in rddh("init", bag)[1]
    assert "z never changes" in rddh("init", bag, "--state", "/odom:pose.pose.position.z")[1]
