"""Bags as they are found: split, compressed, without metadata or definitions, or cut off."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import bag_of, cart_problem, cart_rows, cart_run, nanoseconds, read_one

from rddh_ros import InputError
from rddh_ros.problem import load_problem
from rddh_ros.recordings import read_recordings
from rddh_ros.recordings.bags.sqlite_salvage import salvage_database
from rddh_ros.recordings.bags.writer import standard_types

STORAGES = ["mcap", "sqlite3"]


def assert_whole(recording):
    (run,) = recording.trajectories
    for found, expected in zip((run.time, run.states, run.inputs), cart_run(), strict=True):
        np.testing.assert_allclose(found.ravel(), expected, atol=1e-9)


def storage_file(bag):
    return next(path for path in bag.iterdir() if path.name != "metadata.yaml")


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def sql(database, script):
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(script)


@pytest.mark.parametrize("storage", STORAGES)
def test_a_folder_or_its_bare_file_reads_whole_and_stays_untouched(tmp_path, storage):
    bag = bag_of(tmp_path / "run", cart_rows(), storage).rename(tmp_path / "odd #1? 50%")
    before = snapshot(tmp_path)
    for path in (bag, storage_file(bag), bag / "metadata.yaml"):
        assert_whole(read_one(path))
    assert read_one(bag).types["/pose"] == "geometry_msgs/msg/PointStamped"
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
@pytest.mark.parametrize("storage", STORAGES)
def test_zstd_bags_read_even_without_metadata(tmp_path, storage, mode):
    writer = rosbag2.Writer(
        tmp_path / "run", version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
    )
    writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        store, rows = standard_types(), cart_rows()
        topics = {
            t: writer.add_connection(t, m.__msgtype__, typestore=store) for t, _, m in rows[:2]
        }
        for topic, time, message in rows:
            writer.write(
                topics[topic], nanoseconds(time), store.serialize_cdr(message, message.__msgtype__)
            )
    (tmp_path / "run/metadata.yaml").unlink()
    assert_whole(read_one(tmp_path / "run"))


def test_a_ros1_bag_reads_and_a_cut_one_names_the_repair(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    number = store.types["std_msgs/msg/Float64"]
    with rosbag1.Writer(tmp_path / "run.bag") as writer:
        topics = [
            writer.add_connection(t, number.__msgtype__, typestore=store) for t in ("pose", "cmd")
        ]
        for time, *values in zip(*cart_run(), strict=True):
            for topic, value in zip(topics, values, strict=True):
                writer.write(
                    topic,
                    nanoseconds(time),
                    store.serialize_ros1(number(value), number.__msgtype__),
                )
    problem = cart_problem(states__0__field="data", inputs__0__field="data")
    assert_whole(read_one(tmp_path / "run.bag", problem))
    (tmp_path / "cut.bag").write_bytes((tmp_path / "run.bag").read_bytes()[:9000])
    with pytest.raises(InputError, match=r"cut\.bag: .*rosbag reindex"):
        read_one(tmp_path / "cut.bag", problem)


def test_split_files_are_one_recording_and_a_folder_of_bags_is_many(tmp_path):
    rows = cart_rows()
    (tmp_path / "split").mkdir()
    for index in range(12):  # past 9, where the alphabet's order is wrong
        part = bag_of(tmp_path / f"parts/run{index}", rows[28 * index : 28 * (index + 1)])
        shutil.copy(storage_file(part), tmp_path / f"split/run_{index}.mcap")
    assert_whole(read_one(tmp_path / "split"))
    assert len(read_recordings(load_problem(cart_problem()), [tmp_path / "parts"] * 2)) == 12


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda text: text.replace("message_count: 322", "message_count: 5"), "counts 5 messages"),
        (lambda text: text.replace("run.mcap", "other.mcap"), "missing files: other.mcap"),
        (lambda text: "{", "cannot be read"),
    ],
)
def test_metadata_that_disagrees_is_noted_and_not_believed(tmp_path, change, note):
    metadata = bag_of(tmp_path / "run", cart_rows()) / "metadata.yaml"
    metadata.write_text(change(metadata.read_text()))
    recording = read_one(tmp_path / "run")
    assert_whole(recording)
    assert note in recording.notes[0]


@pytest.mark.parametrize("storage", STORAGES)
def test_a_cut_file_gives_what_it_holds(tmp_path, storage):
    file = storage_file(bag_of(tmp_path / "run", cart_rows(40), storage))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    before = snapshot(tmp_path)
    recording = read_one(tmp_path / "run")
    (run,) = recording.trajectories
    assert "cut off" in recording.notes[0]
    assert len(run.time) > 250
    np.testing.assert_allclose(run.states.ravel(), cart_run(40)[1][: len(run.time)])
    assert snapshot(tmp_path) == before
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(InputError, match="cannot open it"):
        read_one(tmp_path / "run")


@pytest.mark.parametrize("zeroed", [False, True])
@pytest.mark.parametrize("share", [0.05, 0.37, 0.9999])
def test_every_whole_row_of_a_large_cut_database_is_salvaged(tmp_path, share, zeroed):
    """Its tree has three levels, and some messages spill over several pages."""
    database, rng = (
        storage_file(bag_of(tmp_path / "run", cart_rows(), "sqlite3")),
        np.random.default_rng(0),
    )
    rows = [(1000 + k, 1, k, rng.bytes(rng.choice([9, 700, 4090, 9000]))) for k in range(2000)]
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    whole = database.read_bytes()
    kept = round(share * len(whole)) // 4096 * 4096
    database.write_bytes(whole[:kept] + (bytes(len(whole) - kept) if zeroed else b"torn"))
    salvage_database(database, tmp_path / "new.db3")
    with closing(sqlite3.connect(tmp_path / "new.db3")) as connection:
        found = connection.execute("SELECT * FROM messages WHERE id >= 1000").fetchall()
        assert connection.execute("SELECT count(*) FROM topics").fetchone() == (2,)
    assert set(found) <= set(rows)
    assert len(found) >= share * len(rows) - 40


def test_a_database_that_ends_in_zeros_is_salvaged(tmp_path):
    file = storage_file(bag_of(tmp_path / "run", cart_rows(40), "sqlite3"))
    file.write_bytes(file.read_bytes()[:-40960] + bytes(40960))
    recording = read_one(tmp_path / "run")
    assert (len(recording.trajectories[0].time) > 400, bool(recording.unread)) == (True, True)


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    database = storage_file(bag_of(tmp_path / "run", cart_rows(), "sqlite3"))
    sql(
        database,
        "CREATE TABLE later AS SELECT * FROM messages WHERE id > 100;"
        "DELETE FROM messages WHERE id > 100",
    )
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(
            "PRAGMA journal_mode=WAL; INSERT INTO messages SELECT * FROM later"
        )
        shutil.copytree(tmp_path / "run", tmp_path / "crashed")
    before = snapshot(tmp_path / "crashed")
    assert_whole(read_one(tmp_path / "crashed"))
    assert snapshot(tmp_path / "crashed") == before


def test_custom_types_come_from_msg_files_or_an_installed_package(tmp_path, monkeypatch):
    texts = {"Cart": "Inner inner\nfloat64 u\n", "Inner": "geometry_msgs/Point point\n"}
    store, package = get_typestore(Stores.ROS2_HUMBLE), tmp_path / "install/share/my_msgs"
    (package / "msg").mkdir(parents=True)
    for name, text in texts.items():
        store.register(get_types_from_msg(text, f"my_msgs/msg/{name}"))
        (package / f"msg/{name}.msg").write_text(text)
    cart, inner, point = (
        store.types[n] for n in ("my_msgs/msg/Cart", "my_msgs/msg/Inner", "geometry_msgs/msg/Point")
    )
    with rosbag2.Writer(tmp_path / "run", version=8) as writer:
        topic = writer.add_connection("/cart", cart.__msgtype__, typestore=store)
        for time, x, u in zip(*cart_run(), strict=True):
            writer.write(
                topic,
                nanoseconds(time),
                store.serialize_cdr(cart(inner(point(x, 0, 0)), u), cart.__msgtype__),
            )
    sql(
        tmp_path / "run/run.db3",
        "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3",
    )  # as Humble
    problem = cart_problem(
        states__0__topic="/cart",
        states__0__field="inner.point.x",
        inputs__0__topic="/cart",
        inputs__0__field="u",
    )

    with pytest.raises(InputError, match=r"does not define the type my_msgs/msg/Cart.*--msg-path"):
        read_one(tmp_path / "run", problem)
    assert_whole(read_one(tmp_path / "run", problem, msg_paths=[package]))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert_whole(read_one(tmp_path / "run", problem))

    # A corrected definition counts at once, although the bag is in the cache.
    (package / "msg/Inner.msg").write_text("Place point\n")
    for order, largest in (("xyz", 0.5), ("zyx", 0.0)):
        (package / "msg/Place.msg").write_text("".join(f"float64 {axis}\n" for axis in order))
        (run,) = read_one(tmp_path / "run", problem).trajectories
        assert run.states.max() == pytest.approx(largest)


def test_an_unrelated_topic_that_does_not_parse_does_no_harm(tmp_path, rddh):
    bag = bag_of(tmp_path / "run", cart_rows(), "sqlite3")
    sql(
        storage_file(bag),
        "INSERT INTO topics VALUES (9, '/junk', 'a/msg/B', 'cdr', '', '');"
        "INSERT INTO message_definitions VALUES (9, 'a/msg/B', 'ros2msg', '!!', '');"
        f"INSERT INTO messages VALUES (999, 9, {nanoseconds(1)}, x'00')",
    )
    assert_whole(read_one(bag))
    topics = {
        topic["name"]: topic for topic in json.loads(rddh("inspect", bag, "--json")[1])["topics"]
    }
    assert "does not parse" in topics["/junk"]["oddities"][0]
    assert (topics["/pose"]["count"], topics["/pose"]["rate"]) == (161, pytest.approx(20))
    assert topics["/pose"]["fields"][0] == {
        "name": "point.x",
        "min": pytest.approx(0),
        "max": pytest.approx(0.5),
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states__0__topic": "/psoe"}, "run: no topic /psoe. Did you mean '/pose'"),
        (
            {"states__0__field": "piont.x"},
            "run: /pose: piont.x: no field 'piont'. Did you mean 'point'",
        ),
        ({"inputs__0__field": "twist"}, "run: /cmd: twist: this is not a number"),
        ({"states__0__topic": None}, r"give states\[0\] a `topic`"),
    ],
)
def test_a_wrong_topic_or_field_lists_the_near_matches(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_one(bag_of(tmp_path / "run", cart_rows()), cart_problem(**changes))


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag", "a.mcap.zstd", "a.csv"])
@pytest.mark.parametrize(
    "content", [b"", b"\x89MCAP0\r\n", b"\x28\xb5\x2f\xfd\0", bytes(range(256))]
)
def test_junk_exits_2_and_names_the_file(rddh, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    code, output = rddh("inspect", tmp_path / name)
    assert (code, name in output, output.count("\n")) == (2, True, 1)
