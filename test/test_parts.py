"""Problems that fall into independent parts."""

import numpy as np
import pytest
from arms import MOST, PERIOD, STOP, arm_problem, arm_run, attack, columns_of, names
from support import changed, csv_of
from test_certificate_file import as_array, rewritten

from rddh_ros import (
    Certificate,
    ContradictionError,
    EmptySafeSetError,
    InputError,
    ProofError,
    SafetyFilter,
    certify,
    draft,
)
from rddh_ros.problem import load_problem
from rddh_ros.problem.parts import find_parts
from rddh_ros.verify import verify

JOINTS = 7


@pytest.fixture(scope="module")
def arm():
    return certify(arm_problem(JOINTS), [arm_run(JOINTS)])


def parts_of(document):
    return [part.name for part in find_parts(load_problem(document))]


def test_parts_are_found_with_nothing_to_declare():
    assert parts_of(arm_problem(3)) == ["q0, v0", "q1, v1", "q2, v2"]


def test_an_obstacle_joins_the_states_that_it_names():
    pillar = {"disc": {"states": ["q0", "q2"], "center": [1, 1], "radius": 0.3}}
    problem = changed(arm_problem(3), safety__obstacles=[pillar])
    assert parts_of(problem) == ["q0, q2, v0, v2", "q1, v1"]


def test_the_value_is_the_least_of_those_of_the_joints_alone(arm):
    joint = certify(arm_problem(1), [arm_run(1)], filter_set=False)
    states = np.random.default_rng(0).uniform(-1, 1, (500, 2, JOINTS)) * [[1.9], [1.5]]
    alone = joint.value(states.transpose(0, 2, 1))
    assert 0.1 < np.mean(alone.min(axis=1) >= 0) < 0.9
    np.testing.assert_allclose(arm.value(states.reshape(500, -1)), alone.min(axis=1), atol=1e-6)
    controls = joint.safe_control(states.transpose(0, 2, 1))[..., 0]
    assert np.mean(arm.safe_control(states.reshape(500, -1)) == controls) > 0.99


def test_seven_hostile_joints_come_near_their_stops_and_every_step_is_proved(arm):
    angles, decisions = attack(SafetyFilter(arm, PERIOD, max_age=0), JOINTS)
    assert (np.abs(angles).max(axis=0) > STOP - 0.3).all()
    assert np.abs(angles).max() <= STOP
    assert all(decision.proved for decision in decisions)


def test_only_the_joint_that_needs_it_is_corrected_and_named(arm):
    state, nominal = np.zeros(2 * JOINTS), np.full(JOINTS, MOST)
    state[[4, JOINTS + 4]] = 1.5, 1.45
    decision = SafetyFilter(arm).step(state, nominal)
    assert (decision.command != nominal).tolist() == [j == 4 for j in range(JOINTS)]
    assert decision.why_overridden.endswith("(q4)")


def test_nan_in_one_joint_is_a_fault_of_all(arm):
    decision = SafetyFilter(arm).step([np.nan] + [0] * (2 * JOINTS - 1), np.ones(JOINTS))
    assert (decision.fault, decision.proved, decision.command.any()) == (True, False, False)


def test_the_file_comes_back_whole_and_a_wrong_proof_of_any_part_is_found(arm, tmp_path):
    arm.save(tmp_path / "arm.rddh")
    Certificate.load(tmp_path / "arm.rddh").save(tmp_path / "again.rddh")
    assert (tmp_path / "again.rddh").read_bytes() == (tmp_path / "arm.rddh").read_bytes()
    raised = as_array(lambda values: values + np.float32(0.3))
    wrong = rewritten(tmp_path / "arm.rddh", tmp_path / "wrong.rddh", "part_1_values.npy", raised)
    with pytest.raises(ProofError, match="q1"):
        verify(Certificate.load(wrong))


def test_the_commands_take_the_parts_as_one_certificate(rddh, tmp_path):
    runs = csv_of(tmp_path / "runs.csv", columns_of(arm_run(3, seconds=90)))
    states, inputs = names(3)
    options = [f"--state={name}" for name in states] + [f"--input={name}" for name in inputs]
    options += [f"--constraint=q{j}=-3:3" for j in range(3)]
    problem, certificate, page = (tmp_path / name for name in ("a.yaml", "a.rddh", "a.html"))
    for arguments in (
        ["init", runs, *options, "--no-trial", "-o", problem],
        ["certify", problem, runs, "-o", certificate],
        ["verify", certificate, runs],
        ["replay", certificate, runs, "--plot", tmp_path / "a.png"],
        ["report", certificate, "-o", page],
    ):
        code, printed = rddh(*arguments)
        assert code == 0, printed
    assert parts_of(problem) == ["q0, v0", "q1, v1", "q2, v2"]
    assert all(f"q{j}, v{j}" in page.read_text() for j in range(3))


@pytest.mark.long
def test_a_coupling_is_drafted_only_where_the_data_show_one():
    runs = [columns_of(arm_run(2, coupling, seconds=60)) for coupling in (0.0, 0.8)]
    apart, joined = (draft([run], *names(2), trial=False) for run in runs)
    assert (parts_of(apart), parts_of(joined)) == (["q0, v0", "q1, v1"], ["q0, q1, v0, v1"])
    assert "v0" in joined["known"]["v1"]["rate"]
    assert "v1" not in joined["known"]["v0"]["rate"]


def test_a_weak_coupling_is_a_disturbance_that_the_filter_withstands():
    coupled = certify(arm_problem(3, 0.06), [arm_run(3, 0.06)])
    free, *pushed = (own.summary.share for _, own in coupled.parts)
    assert len(pushed) == 2
    assert max(pushed) < free
    assert "v0 in known.v1.rate" in str(coupled)
    for seed in range(3):
        angles, decisions = attack(SafetyFilter(coupled, PERIOD, max_age=0), 3, 0.06, seed=seed)
        assert np.abs(angles).max() <= STOP
        assert all(decision.proved for decision in decisions)


def test_a_coupling_that_was_left_out_is_contradicted_by_the_data():
    with pytest.raises(ContradictionError, match="v1"):
        certify(arm_problem(3), [arm_run(3, 0.5)])


def test_a_part_that_is_too_large_is_refused_with_what_joins_it():
    with pytest.raises(InputError, match=r"8 states in one part.*v0 in known\.v1\.rate"):
        load_problem(arm_problem(4, coupling=0.5))


def test_an_empty_set_names_its_part():
    problem = changed(arm_problem(2), inputs__1__range=[1, 3])
    with pytest.raises(EmptySafeSetError, match="independent part q1, v1"):
        certify(problem, [arm_run(2)], explain=False)
