"""Clocks, disorder, gaps and delays."""

import numpy as np
import pytest
from support import bag_of, cart_problem, cart_rows, cart_run, command, nanoseconds, pose, read_one

from rddh_ros import InputError, certify
from rddh_ros.recordings.bags.writer import new_message

SAMPLES = list(zip(*cart_run(), strict=True))


def acting(run):
    """Return the input in the middle of each step."""
    times = run.time if run.input_time is None else run.input_time
    return run.inputs[np.searchsorted(times, (run.time[1:] + run.time[:-1]) / 2) - 1, 0]


def assert_aligned(recording, runs=1, least=150):
    assert len(recording.trajectories) == runs
    assert sum(len(run.time) for run in recording.trajectories) >= least
    for run in recording.trajectories:
        np.testing.assert_allclose(
            np.diff(run.states[:, 0]) / np.diff(run.time), acting(run), atol=1e-6
        )


def wall(offset):
    return lambda t: nanoseconds(t + offset)


def simulated(t):
    return nanoseconds(t, epoch=5)


@pytest.mark.parametrize(
    ("pace", "state_stamp", "command_stamp", "clock", "note"),
    [
        (1, wall(0), wall(0), "header stamps", ""),
        (1, lambda t: 0, lambda t: 0, "receive time", ""),
        (1, lambda t: 7, wall(0), "receive time", "mostly zero or repeated"),
        (1, wall(0), lambda t: 0, "header stamps", "used as they are"),
        (1, wall(0.775), wall(0), "skewed", "0.775 s behind /pose"),
        (1, wall(0.1), wall(0), "skewed", "0.100 s behind /pose"),
        (1, wall(0), wall(-2), "header stamps", "2.000 s behind /pose"),
        (3, simulated, simulated, "simulated", ""),
        (3, simulated, lambda t: 0, "simulated", "carried onto the clock of /pose"),
        (3, simulated, lambda t: nanoseconds(3 * t), "simulated", "another clock"),
    ],
)
def test_topics_come_onto_one_clock(tmp_path, pace, state_stamp, command_stamp, clock, note):
    rows = [
        row
        for t, x, u in SAMPLES
        for row in (pose(pace * t, x, state_stamp(t)), command(pace * t, u, command_stamp(t)))
    ]
    recording = read_one(bag_of(tmp_path / "run", rows))
    assert_aligned(recording)
    assert clock in recording.clock
    assert note in " ".join(recording.notes)


def test_latency_and_jitter_in_receipt_are_not_taken_for_skew(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        row
        for t, x, u in SAMPLES
        for row in (pose(t + rng.uniform(0.1, 0.2), x, nanoseconds(t)), command(t, u))
    ]
    bag = bag_of(tmp_path / "run", rows)
    assert_aligned(read_one(bag))
    assert read_one(bag, cart_problem(sampling__time="receive")).clock == "receive time"


def test_header_time_needs_stamps(tmp_path):
    bag = bag_of(
        tmp_path / "run", [row for t, x, u in SAMPLES for row in (pose(t, x, 0), command(t, u))]
    )
    with pytest.raises(InputError, match="/pose has no usable header stamps"):
        read_one(bag, cart_problem(sampling__time="header"))


def test_duplicates_disorder_zero_stamps_and_nan_are_repaired_and_reported(tmp_path):
    rows = cart_rows()
    rows[42], rows[44] = (("/pose", rows[a][1], rows[b][2]) for a, b in ((42, 44), (44, 42)))
    rows[64], rows[84] = pose(1.6, 9.0, stamp=0), pose(2.1, np.nan)
    recording = read_one(bag_of(tmp_path / "run", [*rows, rows[100]]))
    assert_aligned(recording)
    for word in ("out of order", "duplicate", "zero stamp", "NaN"):
        assert word in " ".join(recording.notes)


def test_no_window_spans_a_gap_or_a_restart_of_simulated_time(tmp_path):
    gappy = [row for row in cart_rows() if not 3 < row[1] < 4.2]
    recording = read_one(bag_of(tmp_path / "gap", gappy))
    assert_aligned(recording, runs=2, least=130)
    assert "1 gap(s), the longest 1.2 s" in recording.notes[0]

    twice = [
        row
        for lap in (0, 8.05)
        for t, x, u in SAMPLES
        for row in (pose(t + lap, x + lap, simulated(t)), command(t + lap, u, simulated(t)))
    ]
    assert_aligned(read_one(bag_of(tmp_path / "restart", twice)), runs=2, least=320)


def test_a_command_on_change_holds_until_the_next_or_its_timeout(tmp_path):
    bag = bag_of(
        tmp_path / "run",
        [pose(t, x) for t, x, _ in SAMPLES] + [command(t, u) for t, _, u in SAMPLES[::10]],
    )
    assert_aligned(read_one(bag))
    recording = read_one(bag, cart_problem(inputs__0__timeout=0.3))
    assert {round(np.ptp(run.time), 6) for run in recording.trajectories} == {0, 0.3}
    assert_aligned(recording, runs=17, least=110)


def test_a_nan_command_leaves_the_input_unknown(tmp_path):
    rows = cart_rows()
    rows[101] = command(2.5, np.nan)
    assert_aligned(read_one(bag_of(tmp_path / "run", rows)), runs=2)


def test_a_delay_moves_the_commands(tmp_path):
    bag = bag_of(
        tmp_path / "run", [row for t, x, u in SAMPLES for row in (pose(t, x), command(t - 0.23, u))]
    )
    assert_aligned(read_one(bag, cart_problem(inputs__0__delay=0.23)))


def test_a_faster_wrapped_angle_is_interpolated_within_its_stated_error(tmp_path):
    def angle(t):
        return 3 + 2 * np.abs((t + 0.33) % 1.4 - 0.7) - 0.5  # corners, at the full rate of 2

    rows = cart_rows() + [
        pose(t, (angle(t) + np.pi) % (2 * np.pi) - np.pi, topic="/angle")
        for t in np.arange(-0.01, 8.1, 0.037)
    ]
    problem = cart_problem(bounds={"lipschitz_state": np.zeros((2, 2)), "max_rate": [1, 2]})
    problem["states"].append(
        {
            "name": "a",
            "topic": "/angle",
            "field": "point.x",
            "range": [-np.pi, np.pi],
            "periodic": True,
            "noise": 0,
        }
    )
    (run,) = read_one(bag_of(tmp_path / "run", rows), problem).trajectories
    error = np.abs(np.angle(np.exp(1j * (run.states[:, 1] - angle(run.time)))))
    assert len(run.time) == 161
    assert error.max() > 1e-3
    assert (error <= 2 * run.state_lag[:, 1] + 1e-8).all()


def test_a_measured_rate_counts_only_under_the_input_it_was_taken_with(tmp_path):
    def rate(time, value):
        return "/rate", time, new_message("std_msgs/msg/Float64", data=value)

    rows = cart_rows() + [rate(t + 0.04, u) for t, _, u in SAMPLES]
    problem = cart_problem(states__0__rate={"topic": "/rate", "field": "data", "noise": 0})
    bag = bag_of(tmp_path / "run", rows)
    (run,) = read_one(bag, problem).trajectories
    known = ~np.isnan(run.rates)
    assert known.sum() == 144
    np.testing.assert_array_equal(run.rates[known], run.inputs[known])
    assert certify(problem, [bag]).summary.share == 1
