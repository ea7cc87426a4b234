"""Our parsers either succeed or raise `InputError`. `RDDH_FUZZ=100` fuzzes that much longer."""

import json
import os
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import cart_problem, read_one
from test_csv import VARIANTS

from rddh_ros import Certificate, InputError, SafetyFilter
from rddh_ros.problem import load_problem
from rddh_ros.problem.field_expressions import reader_of
from rddh_ros.problem.regions import constraint_values
from rddh_ros.recordings.bags.writer import new_message
from rddh_ros.recordings.sources import find_sources
from rddh_ros.recordings.survey import survey
from rddh_ros.studies import example_problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = 400 * int(os.environ.get("RDDH_FUZZ", 1))
STORED = Path(__file__).parent / "data/cart_v1.rddh"
PIECES = [
    "**",
    *"()/+[]{}.,;:-_#&*!|>\"'\n\t 0189e\0é²٣",
    "nan",
    "inf",
    "1e999",
    "1e-999",
    "null",
    "9" * 25,
    "<<",
    "!!binary ",
    "yaw",
]


def mutate(rng, text):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randint(0, len(text)), rng.randint(0, len(text))
        insert = rng.choice(["", rng.choice(PIECES), rng.choice(PIECES), text[other : other + 12]])
        text = text[:at] + insert + text[at + rng.choice([0, 0, 1, 1, 5]) :]
    return text


def fuzz(seeds, attempt):
    """Both outcomes must occur, or the mutations would prove little."""
    rng, accepted = random.Random(0), 0
    for _ in range(ROUNDS):
        with suppress(InputError):
            attempt(mutate(rng, rng.choice(seeds)))
            accepted += 1
    assert 0 < accepted < ROUNDS


def test_field_paths():
    joints = new_message("sensor_msgs/msg/JointState", name=["a"], position=np.ones(1))
    imu = new_message("sensor_msgs/msg/Imu", {"orientation.w": 1})

    def attempt(text):
        message = joints if text.startswith("p") else imu
        assert isinstance(reader_of(text).read(message), float)

    fuzz(["position[a]", "position[0]", "orientation.yaw", "header.stamp.sec"], attempt)
    fuzz(["position[0] * min(position[0:1])", "sqrt(orientation.x**2 + orientation.w)"], attempt)


def test_known_rates():
    def attempt(text):
        known = {"x": {"rate": text, "within": 1}}
        problem = load_problem(cart_problem(bounds=None, known=known))
        assert np.isfinite(problem.lipschitz).all() and np.isfinite(problem.bounds.max_rate).all()

    fuzz(
        ["clip(u, -0.3, .3) * cos(2*x)**2", "sqrt(abs(x)) / (1 + x*x) - max(tan(u), 1e-3)"], attempt
    )


def test_problem_files(tmp_path):
    def attempt(text):
        (tmp_path / "p.yaml").write_text(text)
        problem = load_problem(tmp_path / "p.yaml")
        assert load_problem(json.loads(json.dumps(problem.document))).states == problem.states
        if np.prod([state.points for state in problem.states]) < 30_000:
            assert np.isfinite(constraint_values(problem)).all()

    fuzz([example_problem(name).read_text() for name in ("taxi_closed_loop", "dubins")], attempt)


def test_csv_files(tmp_path):
    def attempt(text):
        (tmp_path / "r.csv").write_text(text)
        survey(*find_sources(tmp_path / "r.csv"))
        for run in read_one(tmp_path / "r.csv", cache=False).trajectories:
            assert (np.diff(run.time) > 0).all()
            assert np.isfinite(run.states).all() and np.isfinite(run.inputs).all()

    fuzz([text[:250] for text in VARIANTS.values()], attempt)


def test_a_damaged_certificate_is_refused_or_unchanged(tmp_path):
    original = Certificate.load(STORED)

    def attempt(text):
        (tmp_path / "c").write_bytes(text.encode("latin-1", "replace"))
        loaded = Certificate.load(tmp_path / "c")
        assert loaded.summary == original.summary
        assert loaded.values.tobytes() == original.values.tobytes()

    fuzz([STORED.read_bytes().decode("latin-1")], attempt)


def test_a_certificate_with_an_edited_manifest_is_refused_or_usable(tmp_path):
    with zipfile.ZipFile(STORED) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def attempt(text):
        with zipfile.ZipFile(tmp_path / "c", "w") as archive:
            for name, data in (members | {"manifest.json": text}).items():
                archive.writestr(name, data)
        certificate = Certificate.load(tmp_path / "c")
        assert "Certified" in str(certificate)
        assert np.isfinite(SafetyFilter(certificate).step([0.3], [0.2]).command).all()

    fuzz([members["manifest.json"].decode()], attempt)
