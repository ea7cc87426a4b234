import numpy as np
import pytest
from sites import room_pixels, write_map
from support import bag_of, cart_rows, command, csv_of, nanoseconds, pose

from rddh_ros import EmptySafeSetError, certify
from rddh_ros.drafting.document import outward
from rddh_ros.drafting.estimate import draft_problem
from rddh_ros.problem import load_problem
from rddh_ros.recordings.bags.writer import new_message
from rddh_ros.simulators import dubins, taxi
from rddh_ros.studies import wheeled
from rddh_ros.studies.scoring import Truth

FIELDS = ["--state", "p=/odom:pose.pose.position.y", "--state", "/odom:pose.pose.orientation.yaw"]
FIELDS += ["--input", "omega=/cmd_vel:twist.angular.z"]


def draft(runs, states, inputs=("u",)):
    found = draft_problem(
        *([{"name": name, "field": name} for name in names] for names in (states, inputs)), runs
    )
    return load_problem(found.document), " ".join(found.findings)


def csv_draft(rddh, folder, columns, *fields):
    """Run `init` and `certify` on one file. Return the problem, the findings and the share."""
    path = csv_of(folder / "run.csv", columns)
    code, findings = rddh(
        "init", path, *(fields or ("--state", "x", "--input", "u")), "-o", folder / "p.yaml"
    )
    assert code == 0, findings
    problem = load_problem(folder / "p.yaml")
    try:
        return (
            problem,
            findings,
            certify(problem, [path], explain=False, filter_set=False).summary.share,
        )
    except EmptySafeSetError:
        return problem, findings, 0.0


def cart(levels, acts=lambda u: u, hold=40, count=1200, h=0.05):
    u = np.repeat(np.resize(levels, count // hold), hold)
    return {"time": h * np.arange(count), "x": np.append(0, np.cumsum(acts(u) * h)[:-1]), "u": u}


LEVELS = np.array([1, -1, 0.5, 0, -0.5, 0])


def test_the_draft_keeps_the_kinematics_and_certifies_soundly(rddh, taxi_bags, tmp_path):
    code, output = rddh("init", taxi_bags, *FIELDS, "-o", tmp_path / "p.yaml")
    problem = load_problem(tmp_path / "p.yaml")
    assert (code, "also held on the rest" in output, problem.bounds.estimated) == (0, True, True)
    assert "ESTIMATE" in (tmp_path / "p.yaml").read_text()
    assert problem.noise == pytest.approx(1.35 * taxi.NOISE, rel=0.25)
    point = {"p": 3.0, "yaw": 0.4, "omega": 0.3}
    rates = [rate(point) for rate in problem.known.rates]
    assert rates == pytest.approx([5 * np.sin(0.4), 0.3], rel=0.02)
    assert (np.array([within(point) for within in problem.known.within]) >= taxi.DISTURBANCE).all()

    certificate = certify(
        problem.document | {"safety": {"constraint": {"p": [-10, 10]}}}, [taxi_bags]
    )
    score = Truth(taxi.DOMAIN, lambda x: taxi.exact_margin(x) >= 0).score(certificate.value)
    assert (score.share > 0.8, score.wrong) == (True, 0)
    assert "bounds are estimates" in str(certificate)


def test_an_estimator_that_jumps_is_an_offset_and_no_push(rddh, tmp_path):
    rng, columns = np.random.default_rng(0), cart(0.2 * LEVELS, hold=150, count=3000, h=0.01)
    columns["x"] += np.repeat(rng.uniform(-0.015, 0.015, 30), 100) + rng.uniform(-4e-3, 4e-3, 3000)
    problem, findings, share = csv_draft(rddh, tmp_path, columns)
    assert 0.019 <= problem.noise[0] <= 0.03
    assert (problem.known.within[0]({"u": 0}), share > 0.95) == (0, True)
    assert "can refute that but never prove it" in findings
    assert not any(problem.states[0].limit)  # it only happens to turn back at 0


def test_a_slope_is_not_drafted_as_a_provable_stop(rddh, tmp_path):
    slope = np.repeat(np.random.default_rng(0).uniform(-0.03, 0.03, 10), 120)
    problem, findings, _ = csv_draft(rddh, tmp_path, cart(0.2 * LEVELS, lambda u: u + slope))
    assert problem.known.within[0]({"u": 0}) > 0.015
    assert "A stop is provable" not in findings


def test_ranges_round_outward(rddh, tmp_path):
    problem, _, _ = csv_draft(rddh, tmp_path, cart(0.1821 * LEVELS))
    assert problem.inputs[0].range == (-0.183, 0.183)
    assert outward(np.float32([-0.3, 0.3]).astype(float), 0) == [-0.3, 0.3]


@pytest.mark.parametrize(
    ("acts", "finding"),
    [
        (lambda u: np.clip(u, -0.3, 0.3), "saturates at -0.3 and 0.3"),
        (lambda u: np.maximum(u, -0.2), "saturates at -0.2"),
        (lambda u: u - np.clip(u, -0.15, 0.15), "dead zone of 0.15"),
        (lambda u: u * (np.abs(u) > 0.15), "dead zone of 0.1"),
    ],
)
def test_saturation_and_a_dead_zone_are_found(rddh, tmp_path, acts, finding):
    levels = [0.6, -0.6, 0.1, 0.3, 0, -0.3, -0.1, 0.2, -0.2, 0.45, -0.45, 0]
    problem, findings, share = csv_draft(rddh, tmp_path, cart(levels, acts, hold=20))
    assert (finding in findings, share > 0.95) == (True, True), findings
    u = np.array(levels)
    assert problem.known.rates[0]({"u": u}) == pytest.approx(acts(u), abs=0.02)


def test_a_timeout_is_found(rddh, tmp_path):
    rows, x, last, u = [], 0.0, -9.0, 0.0
    for k in range(1500):
        if k % 150 < 50 and k % 2 == 0:
            u, last = (0.5, -0.5, 0.25, -0.25)[k // 150 % 4], k * 0.02
            rows.append(command(last, u))
        rows.append(pose(k * 0.02, x))
        x += 0.02 * u * (k * 0.02 - last < 0.39)
    fields = "--state", "x=/pose:point.x", "--input", "u=/cmd:twist.linear.x"
    output = rddh("init", bag_of(tmp_path / "bag", rows), *fields, "-o", tmp_path / "p.yaml")[1]
    assert load_problem(tmp_path / "p.yaml").inputs[0].timeout == pytest.approx(0.4, abs=0.021)
    assert "the draft proves 100%" in output


@pytest.mark.parametrize("turn", [2 * np.pi, 360])
def test_a_pendulum_over_many_turns_has_an_angle_and_gravity(rddh, tmp_path, turn):
    rng, q, w, rows = np.random.default_rng(0), 0.0, 0.0, []
    for k in range(3000):
        if k % 60 == 0:
            torque = rng.uniform(-1, 1) + 1.2 * np.sign(w + 0.1) * (abs(w) < 7)
        rows.append((k * 0.005, q * turn / (2 * np.pi), w + rng.uniform(-0.05, 0.05), torque))
        for _ in range(10):
            w += 0.0005 * (-20 * np.sin(q) - 0.1 * w + 7 * torque)
            q += 0.0005 * w
    names = ("time", "q (deg)" if turn == 360 else "q", "w", "torque")
    columns = dict(zip(names, np.transpose(rows), strict=True))
    problem, findings, share = csv_draft(
        rddh, tmp_path, columns, *["--state", "q", "--state", "w", "--input", "torque"]
    )
    assert (problem.periods[0], "q is an angle" in findings) == (pytest.approx(turn), True)
    assert problem.known.rates[1]({"q": turn / 4, "w": 0, "torque": 1}) == pytest.approx(
        -13, rel=0.03
    )
    assert share > 0.8


def test_an_angle_can_be_declared(rddh, tmp_path):
    fields = "--state", "x", "--input", "u", "--angle"
    assert csv_draft(rddh, tmp_path, cart(0.2 * LEVELS), *fields, "x")[0].states[0].periodic
    assert "no state 'y'" in rddh("init", tmp_path / "run.csv", *fields, "y")[1]


def test_a_car_that_cannot_reverse_gets_a_limit(rddh, tmp_path):
    u, v = np.repeat(np.resize([1, 0.3, -1, -1, -0.5, 0.6, 0, -0.8], 40), 30), [0.0]
    for level in u[:-1]:
        v.append(max(v[-1] + 0.05 * level, 0))
    x = np.append(0, np.cumsum(np.convolve(v, [0.025, 0.025], "valid")))
    columns = {"time": 0.05 * np.arange(1200), "x": x, "v": v, "u": u}
    problem, findings, share = csv_draft(
        rddh, tmp_path, columns, *["--state", "x", "--state", "v", "--input", "u"]
    )
    assert (problem.states[1].limit, problem.states[1].range[0]) == ((True, False), 0)
    assert ("physical limit" in findings, share > 0.9) == (True, True)


def test_a_draft_too_steep_for_its_recording_is_written_and_says_so(rddh, tmp_path):
    """A speed that is far too quick for 10 Hz."""
    u, v = np.repeat(np.random.default_rng(0).uniform(0.2, 1, 60), 5), [0.5]
    for level in u[:-1]:
        v.append(v[-1] + 0.1 * (5 * level - 8 * v[-1] ** 2))
    path = csv_of(tmp_path / "run.csv", {"time": 0.1 * np.arange(300), "v": v, "u": u})
    code, findings = rddh("init", path, "--state", "v", "--input", "u", "-o", tmp_path / "p.yaml")
    assert (code, "NOT usable" in findings, "between two readings" in findings) == (0, True, True)
    assert load_problem(tmp_path / "p.yaml").states[0].name == "v"


def test_a_useless_draft_is_never_said_to_hold(rddh, tmp_path):
    _, findings, share = csv_draft(rddh, tmp_path, cart([0.1, 0.2, 0.15]))
    assert (share, "held" in findings, "NOT usable" in findings) == (0, False, True)
    assert "no input in range moves x down" in findings


def wandering_bag(path):
    rng = np.random.default_rng(0)
    run, rows = wheeled.wander(wheeled.Robot.draw(rng), rng, 30), []
    for t, x, y, heading, speed, turn in zip(*run.values(), strict=True):
        numbers = {
            "position.x": x,
            "position.y": y,
            "orientation.z": np.sin(heading / 2),
            "orientation.w": np.cos(heading / 2),
        }
        odometry = {f"pose.pose.{key}": value for key, value in numbers.items()}
        twist = new_message("geometry_msgs/msg/Twist", {"linear.x": speed, "angular.z": turn})
        rows += [("/r1/odom", t, new_message("nav_msgs/msg/Odometry", odometry, nanoseconds(t)))]
        rows += [("/r1/cmd_vel", t, twist)]
    return bag_of(path, rows)


def test_a_draft_ignores_a_maps_yaw_and_says_what_it_doubts(rddh, tmp_path):
    site = write_map(tmp_path, room_pixels(), origin=[0, 0, 0.1], free_thresh=0.25)
    options = "--robot", "differential", "--map", site, "-o", tmp_path / "p.yaml"
    code, output = rddh("init", wandering_bag(tmp_path / "bag"), *options)
    assert (code, "a yaw of 0.1 rad. AMCL" in output, "the grey 205" in output) == (0, True, True)
    problem = load_problem(tmp_path / "p.yaml")
    assert problem.safety.maps[0].yaw == 0
    assert problem.states[0].range == pytest.approx((-0.1, 4.1))


def test_robot_finds_the_pose_and_the_command(rddh, tmp_path):
    bag, path = wandering_bag(tmp_path / "bag"), tmp_path / "p.yaml"
    assert rddh("init", bag, "--robot", "differential", "-o", path)[0] == 0
    problem = load_problem(path)
    assert problem.known.names == ("x", "y", "heading", "speed", "turn")
    assert [u.topic for u in problem.inputs] == ["/r1/cmd_vel"] * 2
    assert "sin(heading)" in problem.known.written[1][0]
    assert not certify(problem, [bag]).may_override_stop
    cart_bag = bag_of(tmp_path / "cart", cart_rows())
    assert "no topic has a pose" in rddh("init", cart_bag, "--robot", "car")[1]


@pytest.mark.long
def test_drafts_hold_on_fresh_runs_and_keep_the_true_robot_inside():
    """`rddh study drafts` is the long form."""
    outcome = wheeled.try_robot(200, fresh_runs=10, filtered_runs=2)
    assert outcome.held == 10
    assert 0 <= outcome.clearance < 0.3


def test_a_wrapped_angle_and_a_delay_are_found():
    runs = dubins.random_runs(np.random.default_rng(0), 8)
    problem, _ = draft([(run.time[:-4], run.states[:-4], run.inputs[4:]) for run in runs], "xyh")
    assert [state.periodic for state in problem.states] == [False, False, True]
    assert problem.inputs[0].delay == pytest.approx(0.2, abs=0.02)
    assert (problem.lipschitz > 0).tolist() == [[0, 0, 1], [0, 0, 1], [0, 0, 0]]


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
