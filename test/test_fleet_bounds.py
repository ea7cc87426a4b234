"""A fleet is bounded in batches. That must give what bounding it whole gives."""

import shutil

import numpy as np
import pytest
from support import cart_problem, cart_run, csv_of, taxi_problem

from rddh_ros import ContradictionError, InputError, certify
from rddh_ros.bounds import fleet
from rddh_ros.bounds.gather import audited_evidence
from rddh_ros.problem import load_problem
from rddh_ros.recordings import read_recordings
from rddh_ros.verify import verify

CARTS = {
    "between inputs": {},
    "recorded inputs only": {"bounds__lipschitz_input": None, "bounds__lipschitz_state": 0.1},
    "a known rate": {"known": {"x": {"rate": "u", "within": "0.1 + 0.1 * abs(x)"}}, "bounds": None},
}


@pytest.fixture
def small_batches(monkeypatch):
    return lambda samples=300: monkeypatch.setattr(fleet, "BATCH_SAMPLES", samples)


def cart_files(folder, count=12, spoil=lambda index, x: x):
    """Each file has its own place and pair of commands, so that no batch sees all."""
    rng, (time, x, u) = np.random.default_rng(0), cart_run()
    speeds = [(1.0, 0.5, 0.25)[index * 3 // count] for index in range(count)]
    for index, speed in enumerate(speeds):
        position = speed * x + rng.uniform(-1.5, 1) + rng.uniform(-0.001, 0.001, len(x))
        columns = {"time": time, "x": spoil(index, position), "u": speed * u}
        csv_of(folder / f"run{index:02}.csv", columns)
    return sorted(folder.glob("*.csv"))


def assert_same(batched, whole):
    for side in ("lower", "upper"):
        for ours, theirs in zip(
            *(getattr(c.envelope, side) for c in (batched, whole)), strict=True
        ):
            np.testing.assert_allclose(ours, theirs, rtol=3e-7, atol=1e-12)
    np.testing.assert_array_equal(batched.envelope.inputs, whole.envelope.inputs)
    np.testing.assert_array_equal(batched.values >= 0, whole.values >= 0)
    assert batched.summary.sources == whole.summary.sources
    assert batched.summary.never_covered == whole.summary.never_covered
    assert batched.summary.gap == pytest.approx(whole.summary.gap, abs=0.05)  # witnesses tie


@pytest.mark.parametrize("kind", CARTS)
def test_batches_give_the_certificate_of_the_whole(kind, tmp_path, small_batches):
    problem, files = cart_problem(**CARTS[kind]), cart_files(tmp_path)
    whole = certify(problem, files)
    small_batches()
    assert_same(certify(problem, files), whole)
    verify(whole, files)


def test_so_does_the_taxi_and_its_bytes_do_not_depend_on_the_workers(
    certificate, taxi_bags, tmp_path, small_batches
):
    small_batches(2000)
    for jobs in (1, 2):
        batched = certify(taxi_problem(), [taxi_bags], jobs=jobs, cache=jobs == 1)
        batched.save(tmp_path / f"{jobs}.rddh")
    assert_same(batched, certificate)
    assert (tmp_path / "1.rddh").read_bytes() == (tmp_path / "2.rddh").read_bytes()


def test_only_the_tightest_windows_stay_in_memory(tmp_path, small_batches):
    small_batches()
    problem = load_problem(cart_problem())
    read = read_recordings(problem, cart_files(tmp_path, 60), most_kept=300)
    assert sum(len(run.time) for each in read for run in each.trajectories) < 600
    evidence = audited_evidence(problem, read)[0]
    assert len(evidence.steps) < 900 < evidence.census(60).samples.sum() / 10


def test_two_batches_that_contradict_each_other_are_both_named(tmp_path, small_batches):
    files = cart_files(tmp_path, spoil=lambda index, x: x * (0.1 if index == 11 else 1))
    small_batches(100)
    problem = cart_problem(bounds__max_rate=2)
    certify(problem, files[11:], explain=False)
    with pytest.raises(ContradictionError, match=r"(?s)witnesses(?=.*run11.csv)(?=.*run(0|10))"):
        certify(problem, files)


def test_jumps_are_a_share_of_the_fleet_and_not_of_a_batch(tmp_path, small_batches):
    def glitches(where):
        return lambda index, x: x + 0.5 * (np.arange(len(x)) % 40 == 20) * (index in where)

    small_batches(100)
    notes = certify(cart_problem(), cart_files(tmp_path, spoil=glitches([5]))).summary.notes
    assert [note for note in notes if "run05.csv: split at 8 jump(s)" in note]
    with pytest.raises(ContradictionError, match=r"bounds\.max_rate"):
        certify(cart_problem(), cart_files(tmp_path, spoil=glitches([1, 5, 9])))


def test_a_recording_that_is_set_aside_survives_the_cache_but_not_a_change(tmp_path, monkeypatch):
    monkeypatch.setenv("RDDH_CACHE_DIR", str(tmp_path / "cache"))
    files = cart_files(tmp_path, 3)
    _, same, changed = read_recordings(load_problem(cart_problem()), files, most_kept=0)
    shutil.rmtree(tmp_path / "cache")
    shutil.copy(files[0], files[2])
    assert (same.trajectories, len(same.loaded().trajectories[0].time)) == ((), 161)
    with pytest.raises(InputError, match=r"run02\.csv: it changed"):
        changed.loaded()


def test_a_derived_max_rate_covers_a_peak_between_samples_in_batches_too(tmp_path, small_batches):
    """The speed swings beyond its range, and is read well before and after each of its peaks."""
    time = 0.5 * np.arange(3000)
    phase = np.pi * (time + 0.25)
    run = {"time": time, "x": -2 / np.pi * np.cos(phase), "v": 2 * np.sin(phase)}
    states = [{"name": name, "range": [-1, 1], "noise": 0.001, "points": 5} for name in "xv"]
    known = {"x": {"rate": "v", "within": 0}, "v": {"rate": 0, "within": 6.3}}
    problem = load_problem({"states": states, "known": known})
    small_batches(3000)
    for count in (1, 4):
        files = [csv_of(tmp_path / f"{k}.csv", run | {"time": time + k}) for k in range(count)]
        evidence = audited_evidence(problem, read_recordings(problem, files))[0]
        assert isinstance(evidence, fleet.FleetEvidence) == (count > 1)
        assert evidence.problem.bounds.max_rate[0] >= 2
