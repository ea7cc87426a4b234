"""`rddh init --scan` and `--footprint`, on bags of robots that lag."""

import math
import shlex

import numpy as np
import pytest
import yaml
from scan_bags import Laser, Robot, car, driven, heavy_cart, odometry, random_driver, scan_rows
from sites import write_room
from support import bag_of

import rddh_ros
from rddh_ros import InputError, SafetyFilter, certify
from rddh_ros.cli import main
from rddh_ros.drafting.drive import DriveModel
from rddh_ros.drafting.estimate import Draft
from rddh_ros.drafting.request import draft_with_findings
from rddh_ros.drafting.scanners import draft_scan
from rddh_ros.drafting.site import read_site
from rddh_ros.drafting.size import read_size
from rddh_ros.drafting.template import to_yaml
from rddh_ros.problem import State, load_problem
from rddh_ros.problem.expressions import parse_expression
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.replay import replay
from rddh_ros.report.redraft import init_line

CORNERS = [[0.5, 0.3], [0.5, -0.3], [-0.4, -0.3], [-0.4, 0.3]]
SPARSE = Laser(period=0.4)


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    """The draft of a heavy cart that also has a localiser, as a file; and its certificate."""
    folder = tmp_path_factory.mktemp("cart")
    rows = scan_rows(heavy_cart(), [SPARSE], seconds=42)
    rows += [("/odometry/filtered", t, odometry(t, [t, t, t / 20, 1, 1], "map")) for t in range(42)]
    bag, path = bag_of(folder / "drive", rows), folder / "cart.yaml"
    options = ["--robot", "differential", "--scan", "scan", "--footprint", str(CORNERS)]
    assert main(["init", str(bag), *options, "-o", str(path)]) == 0
    return path, certify(path, [bag])


def clearance_after_driving_at_a_disc(certificate, robot, front):
    """Return the last gap to a disc 5 m ahead, and the top speed."""
    guard, laser, top = SafetyFilter(certificate, 0.05, max_age=0.1), Laser(), 0.0
    for k in range(240):
        if k % 2 == 0:
            guard.add_scan(
                laser.ranges(robot.pose, [(5.5, 0, 0.5)]), laser.fan, robot.state, k / 20
            )
        command = guard.step(robot.state, [robot.ranges[0][1], 0.0], now=k / 20).command
        for _ in range(5):
            robot.step(command)
        top = max(top, robot.speed)
    return 5 - front - robot.pose[0], top


def test_a_heavy_cart_gets_its_speeds_as_states_and_its_pose_from_odometry(cart):
    path, certificate = cart
    x, y, heading, speed, turn = certificate.problem.states
    assert x.unbounded and y.unbounded and heading.points == 8 and x.topic == "/odom"
    assert (speed.field, turn.field) == ("twist.twist.linear.x", "twist.twist.angular.z")
    assert max(x.play, y.play, heading.play) < 0.03
    assert speed.walls[1] > 1.2 * 1.2 and turn.walls[0] < -0.8 * 1.2
    assert "A filter is to be expected" in path.read_text()
    assert not [each for each in certificate.summary.never_covered if each[:2] in ("x ", "y ")]
    (scan,) = certificate.problem.safety.scans
    assert scan.timeout == pytest.approx(1.2) and scan.mount is None and not scan.exclusions
    assert scan.footprint.arm == pytest.approx(math.hypot(0.5, 0.3))


def test_its_braking_is_bounded_tightly_and_on_the_safe_side(cart):
    known = cart[1].problem.known
    stopping = dict.fromkeys(known.names, 0.0) | {"speed": 1.0}
    assert 0.45 < -known.rates[3](stopping) - known.within[3](stopping) < 0.55  # truly 0.6


def test_a_slight_pull_on_a_straight_is_allowed_for(cart):
    known = cart[1].problem.known
    assert known.within[2](dict.fromkeys(known.names, 0.0) | {"speed": 1.0}) >= 0.05


def test_it_reaches_full_speed_and_stops_short_even_with_a_heavier_load(cart):
    robot = heavy_cart()
    robot.braking *= 0.9
    gap, top = clearance_after_driving_at_a_disc(cart[1], robot, front=0.5)
    assert 0 < gap < 0.25 and top > 1.15


def test_its_bounds_hold_under_a_wilder_driver(cart):
    robot = heavy_cart()
    robot.hold = 0.8
    run = tuple(map(np.array, zip(*driven(robot, random_driver(robot, 5), 15, 5), strict=True)))
    (result,) = replay(cart[1], [run])
    assert not result.breaches and not result.mismatch.any()


def test_the_line_that_drafts_it_again_keeps_the_scan_and_the_footprint(cart):
    words = shlex.split(init_line(cart[1], ["more"]))
    assert {"--scan=/scan", "--input=turn=/cmd_vel:angular.z", "differential"} <= set(words)
    assert yaml.safe_load(words[words.index("--footprint") + 1]) == CORNERS
    assert [word for word in words if "--angle" in word] == ["--angle=heading"]


def test_replay_shows_where_a_drive_at_a_post_would_have_been_slowed(cart, rddh, tmp_path):
    cart[1].save(path := tmp_path / "cart.rddh")
    rows = scan_rows(heavy_cart(), seconds=4, discs=[(4.3, 0, 0.2)], driver=lambda _: (1.0, 0.0))
    bag, plot, table = bag_of(tmp_path / "drive", rows), tmp_path / "a.png", tmp_path / "a.csv"
    code, said = rddh("replay", path, bag, "--plot", plot, "--csv", table)
    assert (code, "shows something in the way" in said) == (1, True)
    assert plot.read_bytes().startswith(b"\x89PNG")
    columns = np.genfromtxt(table, delimiter=",", names=True)
    slowed = columns["speed_command_filtered"] < 0.9 * columns["speed_command"]
    assert slowed[-10:].all() and not slowed[(columns["time"] > 0.6) & (columns["x"] < 1.5)].any()
    (result,) = replay(cart[1], [bag])
    assert math.dist(result.slowdowns[0].limiting, (4.3, 0)) == pytest.approx(0.2, abs=0.05)

    assert rddh("report", path, "-o", tmp_path / "a.html", "--replay", bag)[0] == 0
    page = (tmp_path / "a.html").read_text()
    assert "touches nothing still" in page and "Stopping distance" in page


def test_a_cars_turn_follows_its_steering_and_it_can_stop(tmp_path):
    bag = bag_of(tmp_path / "drive", scan_rows(car(), [SPARSE], seconds=25))
    document = rddh_ros.draft(bag, robot="car", scan="/scan", radius=0.3)
    names = [signal["name"] for signal in document["states"][3:] + document["inputs"]]
    assert names == ["speed", "turn", "speed_command", "steering"]
    problem = load_problem(document)
    assert resting_inputs(problem, np.zeros((1, 2))).rests[0] and problem.states[2].play < 0.1
    steady = dict(zip(problem.known.names, [0, 0, 0, 1, 2 * math.tan(0.3), 1, 0.3], strict=True))
    assert abs(problem.known.rates[4](steady)) < 0.2


def test_on_a_map_the_pose_keeps_its_three_states_and_a_drift_leaves_no_stop(tmp_path):
    robot = Robot(drift=0.1)
    driver = random_driver(robot)
    rows = scan_rows(robot, [SPARSE], seconds=20, driver=lambda time: driver(time * (time < 8)))
    bag = bag_of(tmp_path / "drive", rows)
    options = {"map": write_room(tmp_path), "scan": ["/scan"], "radius": 0.2}
    draft = draft_with_findings(bag, robot="differential", folder=tmp_path, **options)
    (tmp_path / "draft.yaml").write_text(to_yaml(draft))
    problem = load_problem(tmp_path / "draft.yaml")
    assert len(problem.states) == 3 and problem.safety.maps and problem.safety.scans
    assert draft.findings[-2] == "This draft is NOT usable yet."
    assert "may go on changing" in draft.findings[-1] and "level ground" in draft.findings[-1]


def test_a_footprint_on_a_map_is_written_beside_it(tmp_path):
    site = read_site(str(write_room(tmp_path)), read_size(None, str(CORNERS)), [], tmp_path)
    pose = [{"name": name} for name in ("x", "y", "heading")]
    text = to_yaml(Draft(site.placed({"states": pose, "safety": {}}), [], []))
    keys = {"file": "room.yaml", "states": ["x", "y", "heading"], "origin_yaw": "ignore"}
    assert yaml.safe_load(text)["safety"]["obstacles"] == [{"map": keys, "footprint": CORNERS}]


def scan_of(folder, laser, without=""):
    rows = [row for row in scan_rows(lasers=[laser], seconds=1) if row[0] != without]
    x = State("x", (0, 1), 5, 0.0, topic="/odom")
    return draft_scan("/scan", read_size(0.3, None), x, [bag_of(folder / "drive", rows)], None)


def test_the_robots_own_posts_are_excluded_by_their_bearings_at_the_scanner(tmp_path):
    scan = scan_of(tmp_path, Laser(body=((-0.1, 0.2, 0.02), (-0.25, 0, 0.015)), no_return=0.0))
    left, behind = sorted(
        (e["sector"] for e in scan.entry["scan"]["exclude"]), key=lambda s: abs(s[0])
    )
    assert left == pytest.approx([math.pi / 2 - 0.13, math.pi / 2 + 0.13], abs=0.03)
    assert np.sort(np.abs(behind)) == pytest.approx([math.pi - 0.13, math.pi + 0.13], abs=0.03)
    assert "at x -0.1 m and y 0 m, turned by 180 degrees" in scan.findings[0]
    assert "timeout" not in scan.entry["scan"] and "say nothing" in scan.findings[1]


def test_a_point_cloud_gets_its_heights_and_its_view(tmp_path):
    laser = Laser(mount=(0.2, 0, math.pi / 2), angles=(-0.7, 0.7, 200), as_cloud=True)
    keys = scan_of(tmp_path, laser).entry["scan"]
    assert keys["heights"] == [0.05, 2.0] and "exclude" not in keys
    assert keys["view"] == pytest.approx([math.pi / 2 - 0.68, math.pi / 2 + 0.68], abs=0.02)


def test_a_mount_that_tf_lacks_is_left_for_the_user_to_fill_in(tmp_path):
    scan = scan_of(tmp_path, Laser(), without="/tf_static")
    assert "scan_link" in scan.lacking and "[x, y, yaw]" in scan.lacking
    text = to_yaml(Draft({"safety": {"obstacles": [scan.entry]}}, [], []))
    assert "# mount: [X, Y, YAW]  # FILL IN" in text


@pytest.mark.parametrize(
    "drive", [DriveModel(0.2), DriveModel(0.1, 1, 2), DriveModel(0.1, 2, 0.5, by_sign=True)]
)
def test_a_drive_moves_as_its_text_says(drive):
    targets = np.repeat([1.0, -1.0, 0.0], 1500)
    speeds, _ = drive.follow(targets, np.full(4500, 1e-3), np.full(4500, np.nan))
    rates = parse_expression(drive.text("v", "u"), ["v", "u"])({"v": speeds, "u": targets})
    assert np.diff(speeds) / 1e-3 == pytest.approx(rates[:-1], abs=0.03)


@pytest.fixture(scope="module")
def short_bag(tmp_path_factory):
    return bag_of(tmp_path_factory.mktemp("short") / "drive", scan_rows(lasers=[SPARSE], seconds=5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scan": "/scan"}, "needs the robot's size. Give --radius or --footprint"),
        ({"footprint": CORNERS}, "--footprint needs --map or --scan"),
        ({"scan": "/scan", "radius": 0.3, "footprint": CORNERS}, "Give only one"),
        ({"scan": "/scan", "radius": -1}, "--radius: found -1"),
        ({"scan": "/scan", "footprint": "[[0, 1], [2"}, "--footprint: .* the corners in metres"),
        ({"scan": "/scan", "footprint": [[0, 0], [1, 1], [2, 2]]}, "--footprint: .* on one line"),
        ({"scan": "/scam", "radius": 0.3}, "drive: no recording has scans on /scam.*/scan"),
        ({"scan": "/odom", "radius": 0.3}, "drive: /odom is a nav_msgs/msg/Odometry. Give"),
        ({"scan": "/scan", "radius": 0.3, "robot": None, "states": ["x"]}, "the robot's pose"),
    ],
)
def test_bad_options_name_their_remedy(short_bag, options, message):
    with pytest.raises(InputError, match=message):
        rddh_ros.draft(short_bag, **{"robot": "differential"} | options)
