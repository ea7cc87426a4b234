"""`rddh replay` passes only what it judged, and `rddh certify` names what it left out."""

import json
import shutil

import numpy as np
import pytest
from support import (
    bag_of,
    cart_problem,
    cart_rows,
    cart_run,
    command,
    csv_of,
    pose,
    problem_file,
)

from rddh_ros import Certificate, InputError, certify
from rddh_ros.recordings.fleet.cache import Cache
from rddh_ros.replay import replay

TIME, X, U = cart_run(40)


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cart")
    certify(cart_problem(), [bag_of(folder / "run", cart_rows(frame="odom"))]).save(folder / "c")
    return folder / "c"


def test_a_whole_recording_passes_with_its_coverage_and_period(rddh, cart, tmp_path):
    bag_of(tmp_path / "run", cart_rows())
    (tmp_path / "README.txt").write_text("The cart in the corridor, run 1.")
    code, output = rddh("replay", cart, tmp_path, "--period", 0.02)
    assert (code, "Period        0.02 s" in output) == (0, True)
    assert output.splitlines()[-1].endswith("Coverage: 100.0% of the 8.0 s read.")


@pytest.mark.parametrize("name", ["unsafe.csv", "unsafe.txt", "sub/a.mcap.bak", ".hidden.csv"])
def test_a_skipped_file_fails_the_gate_and_certify_names_it(rddh, cart, tmp_path, name):
    bags = bag_of(tmp_path / "bags/safe", cart_rows()).parent
    (bags / "sub").mkdir()
    (bags / "notes.md").write_text("")
    csv_of(bags / name, {"time": TIME, "x": X + 0.68, "u": U})
    code, output = rddh("replay", cart, bags)
    assert (code, name in output, "skipped files" in output) == (1, True, True)
    assert rddh("replay", cart, bags, "--allow-unread")[0] == 0
    assert "left the safe set" in rddh("replay", cart, bags, bags / name, "--allow-unread")[1]
    summary = str(certify(cart_problem(), [bags]))
    assert (name in summary, "notes.md" in summary, "metadata" in summary) == (True, True, False)


@pytest.mark.parametrize("kept", [0, 3000, 60_000, None])
@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_lost_part_of_a_bag_fails_the_gate(rddh, cart, tmp_path, storage, kept):
    rows, suffix = cart_rows(40), {"mcap": "mcap", "sqlite3": "db3"}[storage]
    bag = bag_of(tmp_path / "run_0", rows[:400], storage)
    second = (bag_of(tmp_path / "run_1", rows[400:], storage) / f"run_1.{suffix}").read_bytes()
    metadata = (bag / "metadata.yaml").read_text()
    (bag / "metadata.yaml").write_text(
        metadata.replace(f"- run_0.{suffix}", f"- run_0.{suffix}\n  - run_1.{suffix}")
    )
    if kept is not None:
        (bag / f"run_1.{suffix}").write_bytes(second[:kept])
    code, output = rddh("replay", cart, bag)
    assert (code, "could not be read whole" in output) == (1, True)
    assert rddh("replay", cart, bag, "--allow-unread", "--max-gap", 40, "--min-coverage", 0)[0] == 0


@pytest.mark.parametrize(
    ("known", "coverage"),
    [
        (TIME < 1.5, 1.45 / 40),
        (TIME >= 2, 38 / 40),
        ((TIME <= 10) | (TIME >= 12), 38 / 40),
        (np.arange(len(TIME)) % 4 == 0, 0),
        (TIME % 1 < 0.51, 0.5),
    ],
)
def test_unjudged_time_is_counted_wherever_it_lies(rddh, cart, tmp_path, known, coverage):
    file = csv_of(tmp_path / "run.csv", {"time": TIME, "x": np.where(known, X, np.nan), "u": U})
    code, output = rddh("replay", cart, file, "--json")
    assert (code, json.loads(output)["coverage"]) == (1, pytest.approx(coverage, abs=1e-6))
    assert rddh("replay", cart, file, "--max-gap", 40, "--min-coverage", 0)[0] == 0


def test_a_bag_that_runs_on_after_its_robot_fell_silent_fails(cart, tmp_path):
    rows = cart_rows() + [pose(t, 0, topic="/other") for t in range(30)]
    (result,) = replay(Certificate.load(cart), [bag_of(tmp_path / "run", rows)])
    assert (result.recording.gaps, bool(result.failures())) == ([[8, 29]], True)


@pytest.mark.parametrize("gap", [0.0, 0.5])
def test_an_odometry_reset_breaks_the_bounds_also_in_a_short_gap(cart, tmp_path, gap):
    def judge(jump):
        rows = [command(t, u) for t, u in zip(TIME, U, strict=True)]
        rows += [
            pose(t, x - jump * (t > 5)) for t, x in zip(TIME, X, strict=True) if not 5 < t < 5 + gap
        ]
        return replay(Certificate.load(cart), [bag_of(tmp_path / f"run{jump}", rows)])[0]

    assert (judge(0).failures(), judge(1.2).obeys_bounds) == ([], False)


def test_overrides_come_with_their_share_and_reason_and_clamping_apart(rddh, cart, tmp_path):
    time = np.arange(41) / 20
    x, u = np.minimum(time, 0.98), np.where(time < 0.5, 1.5, np.where(time < 1.5, 1, 0))
    file = csv_of(tmp_path / "run.csv", {"time": time, "x": x, "u": u})
    (found,) = json.loads(rddh("replay", cart, file, "--json")[1])["recordings"]
    assert found["clamped_share"] == pytest.approx(0.25, abs=0.03)
    assert found["override_share"] == pytest.approx(0.27, abs=0.05)
    assert sum(found["override_reasons"].values()) == pytest.approx(found["override_share"])
    assert "Because       the nominal command could leave" in rddh("replay", cart, file)[1]


def test_frames_must_agree_unless_empty_or_renamed(rddh, cart, tmp_path):
    odom, slashed, empty, other = (
        bag_of(tmp_path / f"run{index}", cart_rows(frame=frame))
        for index, frame in enumerate(["odom", "/odom", "", "map"])
    )
    assert Certificate.load(cart).summary.frames == {"/pose": "odom"}
    assert rddh("replay", cart, odom, slashed, empty)[0] == 0
    code, output = rddh("replay", cart, other)
    assert (code, "--rename-frame map:=odom" in output) == (2, True)
    assert rddh("replay", cart, other, "--rename-frame", "map:=odom")[0] == 0
    with pytest.raises(InputError, match=r"run3: /pose is in the frame 'map', but .*run0"):
        certify(cart_problem(), [odom, other])
    changing = cart_rows(frame="odom")[:100] + cart_rows(frame="map")[100:]
    with pytest.raises(InputError, match="in the frame 'map'"):
        certify(cart_problem(), [bag_of(tmp_path / "changing", changing)])
    (tmp_path / "a.csv").write_text("time,x,u,/pose/header/frame_id\n0,0,0,map\n1,0,0,map\n")
    assert "in the frame 'map'" in rddh("replay", cart, tmp_path / "a.csv")[1]


def test_a_recording_given_twice_is_named(tmp_path):
    bag = bag_of(tmp_path / "run", cart_rows())
    assert "given 2 times" in str(certify(cart_problem(), [bag, tmp_path]))
    assert "given twice" in str(
        certify(cart_problem(), [bag, shutil.copytree(bag, tmp_path / "copy")])
    )


def test_a_rate_that_the_data_lack_is_named():
    problem = cart_problem(states__0__rate={"field": "v", "noise": 0.1})
    assert "`rate` of x is supplied for 0 of 161" in str(certify(problem, [cart_run()]))
    columns = {"time": TIME, "x": X, "u": U, "v": U}
    assert "`rate`" not in str(certify(problem, [columns]))


def test_every_reading_command_takes_no_cache(rddh, cart, tmp_path, monkeypatch):
    monkeypatch.setenv("RDDH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delattr(Cache, "load")
    file = csv_of(tmp_path / "run.csv", {"time": TIME, "x": X, "u": U})
    for arguments in (
        ["inspect", file],
        ["init", file, "--state", "x", "--input", "u"],
        ["certify", problem_file(tmp_path, cart_problem()), file, "-o", tmp_path / "c"],
        ["replay", cart, file],
        ["report", cart, "--replay", file, "-o", tmp_path / "r.html"],
    ):
        assert rddh(*arguments, "--no-cache")[0] == 0
    assert not (tmp_path / "cache").exists()
