"""Files that other people's robots and tools wrote."""

import json

import numpy as np
import pytest

from rddh_ros import SafetyFilter, certify, draft
from rddh_ros.problem import load_problem
from rddh_ros.replay import replay

COUNTS = {
    "formats/db3_meta_v4": 20,
    "formats/db3_split": 6074,
    "formats/mcap_split": 6074,
    "formats/db3_zstd_file": 775,
    "formats/db3_zstd_message": 1127,
    "formats/mcap_zstd_file": 6,
    "formats/mcap_service_events": 10,
    "formats/db3_wal_sidecars": 4695,
    "formats/db3_empty": 0,
    "formats/ros1_turtlesim": 8647,
    "formats/csv_plotjuggler": 563,
    "formats/csv_rostopic_echo": 2725,
    "robots/turtlebot3": 10627,
    "robots/dart_car": 17081,
    "robots/emps": 4968,
}
TOPICS = {
    "robots/turtlebot3": {"/cmd_vel": 634, "/imu": 1256},
    "robots/dart_car": {"/steering_1": 631, "/vicon/jetracer1": 6320},
}


def inspect(rddh, path):
    code, output = rddh("inspect", path, "--json")
    assert code == 0
    return {topic["name"]: topic for topic in json.loads(output)["topics"]}


@pytest.mark.parametrize("name", COUNTS)
def test_every_count_is_matched(rddh, shared, name):
    topics = inspect(rddh, shared / "recordings" / name)
    counts = {name: topic["count"] for name, topic in topics.items()}
    assert sum(counts.values()) == COUNTS[name]
    assert TOPICS.get(name, {}).items() <= counts.items()


def test_a_folder_without_metadata_is_the_sum_of_its_files(rddh, shared):
    folder = shared / "recordings/formats/db3_split_no_metadata"
    whole, *parts = (
        sum(t["count"] for t in inspect(rddh, p).values()) for p in [folder, *folder.iterdir()]
    )
    assert whole == sum(parts) > 0


def test_inspect_finds_the_turtlebots_skew_and_spike(rddh, shared):
    _, output = rddh("inspect", shared / "recordings/robots/turtlebot3", "--topic", "/odom")
    assert "ahead of receive time" in output
    assert "twist.twist.angular.z: 1 spike(s), the largest -143.6" in output


def certified(rddh, folder, recording, fields, constraint, ranges):
    """Draft, edit only the constraint and the grid, and certify."""
    assert rddh("init", recording, *fields.split(), "-o", folder / "p.yaml")[0] == 0
    document = load_problem(folder / "p.yaml").document | {"safety": {"constraint": constraint}}
    for state in document["states"]:
        state["range"] = ranges.get(state["name"], state["range"])
    return certify(document, [recording])


def test_the_tutorial_runs_from_init_to_replay(rddh, shared, tmp_path):
    bag, room = shared / "recordings/robots/turtlebot3", {"x": [-2, 1.2], "y": [-3.2, 1.2]}
    ranges = {"x": [-2.3, 1.5], "y": [-3.5, 1.5]}
    certificate = certified(rddh, tmp_path, bag, "--robot differential", room, ranges)
    assert certificate.summary.share > 0.9
    for words in ("0.775 s behind /odom", "estimates", "never covered x below"):
        assert words in str(certificate)
    assert replay(certificate, [bag])[0].failures() == []
    decision = SafetyFilter(certificate).step([0, 1.1, np.pi / 2], [0, 0])
    assert (decision.command.tolist(), decision.proved) == ([0, 0], True)


VICON = "/vicon/jetracer1:pose.pose"


@pytest.mark.parametrize(
    ("name", "fields", "constraint", "ranges", "least"),
    [
        (
            "turtlebot3",
            "--state y=/odom:pose.pose.position.y --state h=/odom:pose.pose.orientation.yaw "
            "--input speed=/cmd_vel:twist.linear.x --input turn=/cmd_vel:twist.angular.z",
            {"y": [-3.2, 1.2]},
            {"y": [-3.5, 1.5]},
            0.95,
        ),
        pytest.param(
            "dart_car",
            f"--state y={VICON}.position.y --state h={VICON}.orientation.yaw "
            "--input /steering_1:data",
            {"y": [-2, 2]},
            {"y": [-2.5, 2.5]},
            0.7,
            marks=pytest.mark.long,
        ),
        pytest.param(
            "emps",
            "--state q_meas --state v_est --input u_tot --time time_exp",
            {"q_meas": [-1, 1]},
            {"q_meas": [-1.1, 1.1], "v_est": [-1.2, 1.2]},
            0.85,
            marks=pytest.mark.long,
        ),
    ],
    ids=["turtlebot3", "dart_car", "emps"],
)
def test_drafts_of_real_robots_certify(
    rddh, shared, tmp_path, name, fields, constraint, ranges, least
):
    recording = shared / "recordings/robots" / name
    assert certified(rddh, tmp_path, recording, fields, constraint, ranges).summary.share >= least


def test_the_turtlebot_drives_among_its_scans_without_being_slowed(shared):
    bag = shared / "recordings/robots/turtlebot3"
    certificate = certify(draft(bag, robot="differential", scan="/scan", radius=0.11), [bag])
    (result,) = replay(certificate, [bag])
    assert not result.failures() and result.intervenes.mean() < 0.02
