"""Recordings as people really make them: thin, in closed loop, or with a jump."""

import itertools
import json
import re
import shlex

import numpy as np
import pytest
from support import bag_of, csv_of, nanoseconds

import rddh_ros
from rddh_ros import InputError, certify
from rddh_ros.drafting import contest
from rddh_ros.drafting.request import draft_with_findings
from rddh_ros.problem import load_problem
from rddh_ros.problem.model import HeldOut
from rddh_ros.recordings.bags.writer import new_message
from rddh_ros.replay import replay

ROOM = {"x": [-30, 30], "y": [-30, 30]}


def scaled(u):
    return u / max(np.abs(u) @ [1, 0.15] / 0.3, 1)


def clipped(u):
    right, left = np.clip([u[0] + 0.15 * u[1], u[0] - 0.15 * u[1]], -0.3, 0.3)
    return np.array([(right + left) / 2, (right - left) / 0.3])


def driven(commands, drive=scaled, acceleration=np.inf, hold=25):
    """Hold each command in turn, at 20 Hz. No wheel goes faster than 0.3 m/s."""
    rng, pose, acting, rows = np.random.default_rng(0), np.zeros(3), np.zeros(2), []
    for k, u in enumerate(np.repeat(commands, hold, axis=0)):
        rows.append([k / 20, *(pose + rng.uniform(-0.002, 0.002, 3)), *u])
        for _ in range(5):
            acting += np.clip(drive(u) - acting, -acceleration / 100, acceleration / 100)
            pose += (
                np.append(acting[0] * np.array([np.cos(pose[2]), np.sin(pose[2])]), acting[1]) / 100
            )
    return dict(
        zip(("time", "x", "y", "heading", "speed", "turn"), np.transpose(rows), strict=True)
    )


def joystick(seed, top=(0.5, 2), count=48):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2)) * top


def drafted(*runs, **options):
    found = draft_with_findings(runs, robot="differential", constraint=ROOM, trial=False, **options)
    return found.document, " ".join(found.findings)


def obeyed(problem, drafted_from, run):
    return replay(certify(problem, [drafted_from]), [run])[0].obeys_bounds


def test_a_draft_gives_way_only_to_one_that_is_clearly_better(monkeypatch):
    """On the trial's coarse grid, a small gain may be grid error, and cost twice the play."""
    rng, u = np.random.default_rng(0), np.repeat(np.resize([1, -1, 0.5, 0, -0.5], 30), 20)
    rate = u + np.repeat(rng.uniform(-0.1, 0.1, 20), 30)
    run = {"time": np.arange(600) / 20, "x": np.append(0, np.cumsum(rate[:-1]) / 20), "u": u}

    def winner(gain):
        worths = itertools.chain([0.5], itertools.repeat(0.5 + gain))
        monkeypatch.setattr(contest._Contest, "_worth_of", lambda *_: next(worths))
        return rddh_ros.draft([run], ["x"], ["u"])

    assert winner(0.0) == winner(0.015) != winner(0.1)


def test_keyboard_driving_covers_both_a_gain_and_a_limit_and_says_what_to_drive():
    keys = driven(np.resize([[0.5, 0], [0, 1], [0, 0], [-0.5, 0], [0, -1], [0.5, 0]], (36, 2)))
    problem, findings = drafted(keys)
    assert "speed was never tried between 0 and 0.5" in findings
    assert "hold speed near 0.25" in findings
    for drive in (scaled, lambda u: u * [0.6, 1]):
        assert obeyed(problem, keys, driven(joystick(1, (0.45, 0.9), 16), drive))


@pytest.mark.parametrize("drive", [scaled, clipped])
def test_a_limit_on_each_wheel_is_found_and_leaves_little_slip(drive):
    problem, findings = drafted(driven(joystick(0), drive))
    lever, limit = re.search(r"wheels, ([\d.]+) m from .* most ([\d.]+) m/s", findings).groups()
    assert [float(lever), float(limit)] == pytest.approx([0.15, 0.3], rel=0.05)
    known, point = load_problem(problem).known, {"speed": 0.4, "turn": 1.5, "heading": 0}
    assert [known.rates[c](point) for c in (0, 2)] == pytest.approx(
        drive(np.array([0.4, 1.5])), 0.05
    )
    assert known.within[2]({"speed": 0, "turn": 1}) < 0.15


def test_a_limit_on_acceleration_is_found_and_covered():
    run, fresh = (driven(joystick(seed, (0.3, 0.3)), lambda u: u, 0.6) for seed in (0, 1))
    problem, findings = drafted(run)
    assert "ramps at a limited acceleration" in findings
    reversals = driven(np.resize([[0.28, 0.28], [-0.28, -0.28]], (12, 2)), lambda u: u, 0.6)
    assert obeyed(problem, run, fresh) and obeyed(problem, run, reversals)


def test_a_relocalisation_is_named_and_cut_out_and_routine_corrections_are_not():
    run, rng = driven(joystick(0, (0.2, 0.5))), np.random.default_rng(1)
    run["x"] += np.repeat(rng.uniform(-0.02, 0.02, 60), 20)
    clean = drafted(run)[0]
    run["x"] = run["x"] + np.interp(run["time"], [40, 40.1], [0, 0.6])
    problem, findings = drafted(run)
    assert re.search(r"at 40\.\d s, the estimate jumps", findings)
    assert "leave_out" not in clean["sampling"]
    assert 0.02 < load_problem(problem).noise[0] < 1.3 * load_problem(clean).noise[0]
    assert not obeyed(problem, run, run)  # it certifies, and a replay still shows the jump


def test_whole_recordings_are_left_out_and_the_evidence_reaches_the_report(rddh, tmp_path):
    runs = [driven(joystick(seed, (0.2, 0.5), 24)) for seed in range(3)]
    runs[2]["heading"][300:] += np.minimum(np.arange(300) / 100, 0.2)
    problem, findings = drafted(*runs)
    checked = HeldOut(**problem["bounds"]["checked"])
    assert (checked.minutes, checked.breaches > 0, checked.recordings) == (1.5, True, 3)
    assert "heading did NOT hold" in findings
    certificate = certify(problem, runs)
    certificate.save(tmp_path / "c")
    rddh("report", tmp_path / "c", "-o", tmp_path / "r.html")
    for text in (findings, str(certificate), (tmp_path / "r.html").read_text()):
        assert str(checked) in text


def test_no_breach_in_some_minutes_bounds_the_rate_at_three_in_as_many():
    assert "under 0.3 breaches a minute" in str(HeldOut(10, 0, 4))
    assert "1 breach(es) in 1.5 min" in str(HeldOut(1.5, 1, 3))
    assert "under 3.2 breaches a minute" in str(HeldOut(1.5, 1, 3))
    assert "One recording says little" in str(HeldOut(0.5, 0, 1))


def test_a_servo_whose_target_follows_its_position_gets_no_input():
    time = np.arange(2000) / 100
    position = np.sin(time) + 0.3 * np.sin(2.3 * time)
    columns = {"time": time, "q": position, "target": position + 1e-3 * np.cos(5 * time)}
    found = draft_with_findings([columns], ["q"], ["target"], trial=False)
    assert (found.document["inputs"], "not even by sign" in found.findings[0]) == ([], True)


def test_a_rate_that_no_few_terms_fit_is_left_to_the_data():
    """dx/dt = u + 1.2 sin(5 x), which a unit input can hold only near the zeros of the sine."""
    rng, runs = np.random.default_rng(0), []
    for start in np.linspace(-0.9, 0.9, 12):
        u, x = np.repeat(rng.uniform(-1, 1, 20), 8), [start]
        for level in u[:-1]:
            x.append(x[-1] + (level + 1.2 * np.sin(5 * x[-1])) / 200)
        runs.append((np.arange(160) / 200, np.array(x), u))
    problem = rddh_ros.draft(runs, ["x"], ["u"], constraint={"x": [-0.4, 0.4]})
    assert 6 <= problem["bounds"]["lipschitz_state"][0][0] < 12
    values = certify(problem, runs, explain=False, filter_set=False).value([[0], [0.1], [0.21]])
    assert (values >= 0).tolist() == [True, True, False]  # beyond 0.197, the sine wins


def test_replay_says_what_broke_and_how_to_draft_again(rddh, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = joystick(0, (0.15, 0.3), 24)
    csv_of(tmp_path / "calm.csv", driven(commands))
    csv_of(tmp_path / "a fast one.csv", driven(commands, lambda u: u * [1, 1.5]))
    walls = "--constraint", "x=-9:9", "--constraint", "y=-9:9", "--period", "0.1"
    assert (
        "A filter is to be"
        in rddh("init", "calm.csv", "--robot=differential", *walls, "-o", "p")[1]
    )
    assert rddh("certify", "p", "calm.csv", "-o", "c")[0] == 0
    found = json.loads(rddh("replay", "c", "a fast one.csv", "--json")[1])
    assert re.search(
        r"heading departs .* more than known.heading.within.*under speed .*, turn ",
        found["recordings"][0]["breaches"][-1],
    )
    assert found["redraft"] in rddh("replay", "c", "a fast one.csv")[1]
    code, output = rddh(*shlex.split(found["redraft"])[1:], "--no-trial")
    assert (code, "Tried" in output, load_problem("new_draft.yaml").filter.period) == (
        0,
        False,
        0.1,
    )
    assert rddh("certify", "new_draft.yaml", "calm.csv", "a fast one.csv", "-o", "c")[0] == 0
    assert rddh("replay", "c", "a fast one.csv")[0] == 0


def test_where_no_filter_is_to_be_expected_the_bound_in_the_way_is_named():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 60), 20)
    x = np.cumsum(np.roll(u, 15) + np.repeat(rng.uniform(-0.3, 0.3, 12), 100)) / 20
    runs, walls = [(np.arange(1200) / 20, x, u)], {"x": [-0.3, 0.3]}
    findings = draft_with_findings(runs, ["x"], ["u"], constraint=walls).findings
    assert re.search("NO filter is to be expected.*The bound in the way is the `", findings[-1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraint": {"z": [0, 1]}}, "no state 'z'"),
        ({"constraint": {"x": [1, 0]}}, "the lower first"),
        ({"period": -1}, "--period"),
        ({"robot": "diferential"}, "Did you mean 'differential'"),
    ],
)
def test_bad_wishes_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        rddh_ros.draft([driven(joystick(0, count=8))], **{"robot": "differential"} | options)


@pytest.mark.long
def test_a_long_lag_is_offered_as_a_state_and_can_then_be_drafted_as_one(tmp_path):
    rng, pose, speed, rows = np.random.default_rng(0), np.zeros(3), 0.0, []
    for k, (wanted, turn) in enumerate(np.repeat(joystick(0, (0.8, 1), 30), 30, axis=0)):
        x, y, heading = pose + rng.uniform(-0.002, 0.002, 3)
        place = {"position.x": x, "position.y": y, "orientation.z": np.sin(heading / 2)}
        place["orientation.w"] = np.cos(heading / 2)
        fields = {f"pose.pose.{key}": value for key, value in place.items()}
        fields["twist.twist.linear.x"] = speed + rng.uniform(-0.005, 0.005)
        twist = new_message("geometry_msgs/msg/Twist", {"linear.x": wanted, "angular.z": turn})
        odometry = new_message("nav_msgs/msg/Odometry", fields, nanoseconds(k / 20))
        rows += [("/odom", k / 20, odometry), ("/cmd_vel", k / 20, twist)]
        for _ in range(10):
            pose += np.array([speed * np.cos(pose[2]), speed * np.sin(pose[2]), turn]) / 200
            speed += (wanted - speed) / 0.4 / 200
    bag = bag_of(tmp_path / "bag", rows)
    as_play, findings = drafted(bag)
    as_state, findings = drafted(bag, states=[re.search(r"add --state (\S+)\.", findings)[1]])
    rate = load_problem(as_state).known.rates[3]
    assert rate({"speed": 0.2, "speed_command": 0.6}) == pytest.approx(1, rel=0.05)
    assert load_problem(as_state).noise[0] < load_problem(as_play).noise[0] / 5
    assert "A stop is provable" in findings
