"""States from chains of tf links, and the fields of a command that a certificate assumes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp
from sites import circling, link, parked_rows, room_problem, tf_bag, tf_message
from support import bag_of, cart_problem, cart_run, nanoseconds, pose, read_one

from rddh_ros import Certificate, certify
from rddh_ros.errors import ContradictionError, InputError
from rddh_ros.problem.fields import MissingValueError
from rddh_ros.recordings.bags.writer import new_message
from rddh_ros.recordings.transforms import Tree
from rddh_ros.replay import replay

NO_MAP = room_problem(safety={"constraint": {"x": [0.1, 3.9]}})


def matrix(rotation, translation):
    return np.block([[rotation.as_matrix(), np.reshape(translation, (3, 1))], [np.eye(4)[3]]])


@pytest.mark.parametrize("seed", range(5))
def test_a_chain_across_branches_matches_matrices_and_slerp(seed):
    rng, tree, at = np.random.default_rng(seed), Tree(), {}
    ends = {("root", "a"): 1.0, ("a", "b"): 0.6, ("root", "c"): 2.0, ("c", "d"): None}
    for (parent, child), end in ends.items():
        times = [0.0, end or 1.0]
        turns, places = Rotation.from_quat(rng.normal(size=(2, 4))), rng.normal(size=(2, 3))
        for time, turn, place in zip(times, turns, places, strict=True):
            message = link(parent, child, time)
            t, q = message.transform.translation, message.transform.rotation
            (t.x, t.y, t.z), (q.x, q.y, q.z, q.w) = place, turn.as_quat()
            tree.add(tf_message(message), static=end is None)
        time = 0.6 if end else 1.0
        at[child] = matrix(Slerp(times, turns)(time), [np.interp(time, times, p) for p in places.T])
    found, stamp, slowest = tree.latest("/d", "b")
    expected = np.linalg.inv(at["c"] @ at["d"]) @ at["a"] @ at["b"]
    assert matrix(Rotation.from_quat(found.rotation), found.translation) == pytest.approx(expected)
    assert (stamp, slowest) == (nanoseconds(0.6), "a -> b")


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ([("odom", "base", 0)], "the link map -> odom is missing"),
        ([("map", "odom", 5), ("odom", "base", 0)], "the link map -> odom begins 5 s after"),
        ([("odom", "base", 0), ("base", "odom", 0)], "part of a loop"),
        ([("map", "odom", 0, np.nan), ("odom", "base", 0)], "the link map -> odom is missing"),
    ],
)
def test_a_broken_chain_names_its_link(links, words):
    tree = Tree()
    tree.add(tf_message(*(link(*each) for each in links)), static=False)
    with pytest.raises(MissingValueError, match=words):
        tree.latest("map", "base")


def drive(tree, times, x, links=(("map", "odom"), ("odom", "base"))):
    for time in times:
        for parent, child in links:
            tree.add(tf_message(link(parent, child, time, x)), static=False)


@pytest.mark.parametrize("stray", [("base", "wheel"), ("odom", "base"), ("map", "odom")])
def test_an_old_stamp_costs_only_that_transform(stray):
    tree, links = Tree(), [("map", "odom"), ("odom", "base"), ("base", "wheel")]
    for time in range(20, 26):
        drive(tree, [time], 1.0, links)
        drive(tree, [time - 11], 9.0, [stray])
        pose, stamp, _ = tree.latest("map", "wheel")
        assert (pose.read("x"), stamp) == (3, nanoseconds(time))


def test_a_link_on_another_clock_leaves_the_other_chains_alone():
    tree = Tree()
    drive(tree, [100], 1.0, [("map", "odom"), ("odom", "base"), ("base", "wheel")])
    drive(tree, range(10), 9.0, [("base", "wheel")])
    assert tree.latest("map", "base").pose.read("x") == 2


def test_old_stamps_that_keep_coming_start_a_new_run_with_nothing_of_the_old():
    tree = Tree()
    drive(tree, range(4), 1.0, [("map", "odom")])  # the localiser then falls silent
    drive(tree, range(30), 1.0, [("odom", "base")])
    drive(tree, range(3), 5.0, [("odom", "base")])
    with pytest.raises(MissingValueError, match="the link map -> odom is missing since"):
        tree.latest("map", "base")
    tree = Tree()
    drive(tree, range(30), 1.0)
    drive(tree, range(3), 5.0)
    pose, stamp, _ = tree.latest("map", "base")
    assert (pose.read("x"), stamp) == (10, nanoseconds(2))


@pytest.mark.parametrize("space", ["", "/robot1"])
def test_a_bag_gives_the_pose_at_the_odometrys_times(tmp_path, space):
    (run,) = read_one(tf_bag(tmp_path / "b", space), NO_MAP).trajectories
    time = run.time - run.time[-1] + 5.95
    error = run.states - circling(time).T
    assert len(time) > 110
    assert np.abs(np.sin(error / 2)).max() < 1e-6


def replay_in_room(room, path, rows):
    return replay(Certificate.load(room / "room.rddh"), [bag_of(path, rows)])[0]


@pytest.mark.parametrize("first_scan", [0.0, 0.03, 0.07, 0.099])
@pytest.mark.parametrize("lead", [1.0, 2.0])
def test_a_link_that_is_dated_ahead_fails_no_replay(room, tmp_path, lead, first_scan):
    result = replay_in_room(room, tmp_path / "b", parked_rows(5, lead, first_scan))
    assert result.failures() == []
    assert result.seconds_judged == pytest.approx(5 - lead, abs=0.2)
    assert "map -> odom is dated ahead" in result.notes[0]


@pytest.mark.parametrize("late", ["localiser", "odometry"])
def test_a_link_that_starts_late_still_leaves_a_gap(room, tmp_path, late):
    rows = parked_rows(8, first_scan=3 * (late == "localiser"))
    if late == "odometry":  # it is heard once, and then stalls
        rows = [
            (topic, time, message)
            for topic, time, message in rows
            if not (
                topic == "/tf" and 0 < time < 3 and message.transforms[0].header.frame_id == "odom"
            )
        ]
    result = replay_in_room(room, tmp_path / "b", rows)
    assert result.longest_gap == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("stamped", [True, False])
def test_a_bag_in_which_the_simulator_restarts_is_judged_on_both_sides(room, tmp_path, stamped):
    rows = parked_rows(13, stamped=stamped) + parked_rows(4, begins=13, stamped=stamped)
    result = replay_in_room(room, tmp_path / "b", rows)
    assert (result.failures(), result.restarts) == ([], True)
    assert result.seconds_judged == pytest.approx(12 + 3, abs=0.5)


@pytest.mark.parametrize("turns", ["AB", "ABBBBB", "AAABB"])
@pytest.mark.parametrize("apart", [{"x": 0.3}, {"yaw": 0.2}])
def test_two_publishers_of_a_link_are_found_until_one_stops(turns, apart):
    tree = Tree()

    def send(times, senders):
        for k, time in enumerate(times):
            other = senders[k % len(senders)] == "B"
            moving = link("map", "odom", time + other, y=0.4 * time, **(apart if other else {}))
            tree.add(tf_message(moving, link("odom", "base", time)), static=False)

    send(np.arange(0, 2, 0.02), turns)
    assert "the link map -> odom jumps back and forth" in tree.dispute("map", "base")
    assert tree.dispute("odom", "base") == ""
    send(np.arange(2, 7, 0.02), "A")
    assert tree.dispute("map", "base") == ""


def test_one_noisy_localiser_is_not_taken_for_two():
    tree, errors = Tree(), np.random.default_rng(0).normal(0, 0.1, 3000)
    for k, error in enumerate(errors):
        tree.add(tf_message(link("map", "odom", k / 10, x=error)), static=False)
        assert tree.dispute("map", "odom") == ""


def test_replay_and_certify_name_the_link_that_two_localisers_publish(room, tmp_path, rddh):
    bag = bag_of(tmp_path / "b", parked_rows(5, places=(1.0, 1.4)))
    code, output = rddh("replay", room / "room.rddh", bag)
    assert (code, "Likely cause  the link map -> odom jumps back and forth" in output) == (1, True)
    with pytest.raises(ContradictionError, match=r"^\S+b: the link map -> odom jumps back"):
        certify(NO_MAP, [bag])


def test_a_missing_link_and_a_path_that_mixes_links_are_refused(room, tmp_path, rddh):
    with pytest.raises(InputError, match="the link map -> odom is missing"):
        read_one(tf_bag(tmp_path / "b", localised=False), NO_MAP)
    mixed = cart_problem(
        states__0__topic="/tf",
        states__0__field="transforms[0].transform.translation.x",
        inputs__0__topic="/cmd_vel",
    )
    with pytest.raises(InputError, match=r"map -> odom.*`tf"):
        read_one(room / "bag", mixed)
    code, output = rddh("inspect", room / "bag")
    places = [output.rindex(name) for name in ("map", "base_footprint", "base_link")]
    assert (code, places[1] < places[2]) == (0, True)


def test_a_field_that_never_changed_is_assumed_and_a_departure_fails_the_replay(room, tmp_path):
    certificate = Certificate.load(room / "room.rddh")
    assert certificate.summary.assumed["/cmd_vel"]["twist.linear.y"] == 0
    same, other = replay(certificate, [room / "bag", tf_bag(tmp_path / "b", sideways=0.3)])
    assert set(other.failures()) - set(same.failures()) >= {"departed from the assumed commands"}
    assert "twist.linear.y = 0.3, but the certificate assumes 0" in other.departures[0]


@pytest.mark.parametrize("kind", ["ackermann", "joint"])
def test_ackermann_and_joint_commands_certify_as_twists_do(tmp_path, kind):
    def message(time, u):
        if kind == "ackermann":
            numbers = {"drive.speed": u, "drive.steering_angle": 0.25}
            return new_message(
                "ackermann_msgs/msg/AckermannDriveStamped", numbers, nanoseconds(time)
            )
        fields = {"name": ["lift", "slide"], "velocity": np.array([0.25, u])}
        return new_message("sensor_msgs/msg/JointState", {}, nanoseconds(time), **fields)

    samples = zip(*cart_run(), strict=True)
    rows = [row for t, x, u in samples for row in (pose(t, x), ("/cmd", t, message(t, u)))]
    field, other = {
        "ackermann": ("drive.speed", "drive.steering_angle"),
        "joint": ("velocity[slide]", "velocity[lift]"),
    }[kind]
    certificate = certify(cart_problem(inputs__0__field=field), [bag_of(tmp_path / "b", rows)])
    assert (certificate.summary.share > 0.9, certificate.summary.assumed["/cmd"][other]) == (
        1,
        0.25,
    )
