"""Files that other people's robots and tools wrote."""

import json

import pytest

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


def test_the_tutorial_runs_from_init_to_replay(rddh, shared, tmp_path):
    bag, problem, saved = (
        shared / "recordings/robots/turtlebot3",
        tmp_path / "p.yaml",
        tmp_path / "c",
    )
    fields = [
        "--state",
        "y=/odom:pose.pose.position.y",
        "--state",
        "heading=/odom:pose.pose.orientation.yaw",
    ]
    fields += [
        "--input",
        "speed=/cmd_vel:twist.linear.x",
        "--input",
        "turn=/cmd_vel:twist.angular.z",
    ]
    assert rddh("init", bag, *fields, "-o", problem)[0] == 0
    code, output = rddh("certify", problem, bag, "-o", saved)
    assert (code, "0.775 s behind /odom" in output, "estimates" in output) == (0, True, True)
    (found,) = json.loads(rddh("replay", saved, bag, "--json")[1])["recordings"]
    assert (found["samples"], found["obeys_bounds"]) == (1254, True)
