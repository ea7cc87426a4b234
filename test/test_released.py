"""What the docs of earlier releases showed keeps working. Add to this file, and change nothing."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import evidence_of, taxi_problem

import rddh_ros
from rddh_ros import Certificate, SafetyFilter, Trajectory, certify
from rddh_ros.bounds.gap import split_gap
from rddh_ros.cli import COMMANDS, main
from rddh_ros.replay import replay
from rddh_ros.studies import example_problem

STORED = sorted((Path(__file__).parent / "data").glob("*.rddh"))
README = """
rddh inspect bags/run_0
rddh init bags/ --state p=/odom:pose.pose.position.y --input u=/cmd_vel:twist.angular.z -o d.yaml
rddh certify problem.yaml bags/ -o robot.rddh
rddh verify robot.rddh bags/
rddh replay robot.rddh bags/run_0 --json --csv run.csv
rddh report robot.rddh -o robot.html --replay bags/run_0
"""


def test_the_commands(rddh, taxi_bags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for index in range(8):
        shutil.copytree(taxi_bags / f"run_{index}", f"bags/run_{index}")
    shutil.copy(example_problem("taxi_steering"), "problem.yaml")
    for line in README.strip().splitlines():
        code, output = rddh(*shlex.split(line)[1:])
        assert code == 0 or (code == 1 and "replay robot" in line), (line, output)
    assert all(Path(name).stat().st_size for name in ("d.yaml", "run.csv", "robot.html"))


def test_the_python_example(taxi_bags, tmp_path):
    certificate = certify(example_problem("taxi_steering"), [taxi_bags])
    certificate.save(tmp_path / "taxi.rddh")
    certificate = Certificate.load(tmp_path / "taxi.rddh")
    assert f"{certificate.summary.share:.1%}" in str(certificate)

    x = [9.0, 0.3]
    assert (certificate.value(x) > 0, certificate.proved, certificate.why_no_filter) == (1, 1, None)
    assert certificate.gradient(x)[0] < 0 and certificate.safe_control(x)[0] < 0

    safety_filter = SafetyFilter(certificate, period=0.05)
    decision = safety_filter.step(x, [0.1], age=0.02)
    assert decision.command[0] < 0 and decision.value < certificate.value(x)  # it is at the edge
    assert (decision.overridden, decision.fault, decision.proved) == (True, False, False)
    assert decision.why_unproved in decision.reason
    assert safety_filter.watch.mismatch == ""
    assert isinstance(replay(certificate, [taxi_bags / "run_0"])[0].failures(), list)


def test_the_other_documented_names(taxi_runs):
    for name in ("InputError", "ContradictionError", "EmptySafeSetError", "ProofError"):
        assert issubclass(getattr(rddh_ros, name), rddh_ros.RddhError)
    assert isinstance(taxi_runs[0], Trajectory)
    gap = split_gap(evidence_of(taxi_problem(), taxi_runs[:4]), np.zeros(2), np.array([0.0, 1.0]))
    assert set(gap.terms) == {"sparsity", "noise", "sampling", "disturbance"}


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_file_of_each_format_opens_whole(path, tmp_path):
    certificate = Certificate.load(path)
    certificate.save(tmp_path / "again.rddh")
    with np.load(path) as before, np.load(tmp_path / "again.rddh") as after:
        for name in set(before) - {"manifest.json"}:
            np.testing.assert_array_equal(before[name], after[name])
    assert certificate.proved == (not path.stem.endswith("v1"))
    assert (certificate.value(certificate.grid.nodes()) >= 0).any()


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example_and_the_exit_codes(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    assert re.search(rf"example:\n  rddh {command}.*\n\nexit codes:\n  0  done", text)
    assert all(
        flag in text.partition("example:")[0]
        for flag in re.findall(r" (--?[a-z]+)", COMMANDS[command].example)
    )


def test_a_certificate_can_be_built_from_its_fields(certificate):
    names = "problem summary values constraint target costate envelope winners visited proof"
    built = Certificate(*(getattr(certificate, name) for name in names.split()))
    assert (built.proved, built.value([9.0, 0.3])) == (True, certificate.value([9.0, 0.3]))
