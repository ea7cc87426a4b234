"""A recording that lacks a signal is completed from the one other that has it."""

import numpy as np
import pytest
from support import EPOCH, bag_of, cart_problem, cart_rows, cart_run, csv_of, read_one

from rddh_ros import InputError, certify
from rddh_ros.problem import load_problem
from rddh_ros.recordings import read_recordings


def read(*paths):
    return read_recordings(load_problem(cart_problem()), paths)


def apart(folder, start=0.0, commands=slice(None)):
    time, x, u = cart_run()
    folder.mkdir(exist_ok=True)
    csv_of(folder / "state.csv", {"time": start + time, "x": x})
    csv_of(folder / "command.csv", {"time": start + time[commands], "u": u[commands]})
    return folder


def test_two_bags_or_a_bag_and_a_table_give_the_same_as_one_bag(tmp_path):
    rows, (time, _, u) = cart_rows(), cart_run()
    (whole,) = read_one(bag_of(tmp_path / "whole", rows)).trajectories
    state = bag_of(tmp_path / "state", rows[::2])
    (tmp_path / "u.csv").write_text(
        "time,u\n" + "".join(f"{EPOCH + t:.2f},{v}\n" for t, v in zip(time, u, strict=True))
    )
    for commands in (bag_of(tmp_path / "commands", rows[1::2]), tmp_path / "u.csv"):
        ((joined,),) = (each.trajectories for each in read(commands, state))
        assert (joined.states == whole.states).all() and (joined.inputs == whole.inputs).all()
    assert f"joined by time: u from {commands}" in str(certify(cart_problem(), [state, commands]))


def test_runs_pair_up_by_time_or_else_by_folder(tmp_path):
    found = read(apart(tmp_path / "a"), apart(tmp_path / "b"), apart(tmp_path / "c", 100))
    assert [each.name for each in found] == [
        f"{tmp_path / k}/state.csv + {tmp_path / k}/command.csv" for k in "abc"
    ]
    with pytest.raises(InputError, match=r"both .* have it for the same time"):
        read(
            tmp_path / "a/state.csv",
            tmp_path / "b/command.csv",
            apart(tmp_path / "d") / "command.csv",
        )
    with pytest.raises(InputError, match="has it, but for another time"):
        read(tmp_path / "a/state.csv", tmp_path / "c/command.csv")
    with pytest.raises(InputError, match=r"c/command\.csv: no column"):  # left over
        read(tmp_path / "a", tmp_path / "c/command.csv")


def test_a_command_is_unknown_once_its_own_recording_ends(tmp_path):
    ((run,),) = (each.trajectories for each in read(apart(tmp_path, commands=slice(81))))
    assert run.time[-1] == pytest.approx(4)


def test_a_file_of_several_runs_is_not_joined(tmp_path):
    time, x, _ = cart_run()
    csv_of(apart(tmp_path) / "state.csv", {"time": np.tile(time, 2), "x": np.tile(x, 2)})
    with pytest.raises(InputError, match="several runs"):
        read(tmp_path)
