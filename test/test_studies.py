"""The paper's results. `rddh study` runs each over five seeds; the slow ones have one here."""

import csv

import numpy as np
import pytest

from rddh_ros.studies import paper
from rddh_ros.studies.outcomes import run_case


def shares(cases, method="paper", seeds=(0,)):
    scores = [run_case(case, method, seed)[0] for case in cases for seed in seeds]
    assert [score.wrong for score in scores] == [0] * len(scores)
    return [score.share for score in scores]


@pytest.fixture(scope="module")
def taxi_cases():
    return paper.closed_loop_taxi()


def test_the_samples_study_writes_its_figure_and_table(rddh, tmp_path):
    code, output = rddh("study", "samples", "--seeds", 1, "-o", tmp_path)
    with (tmp_path / "study_samples.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == "500 samples"]
    assert (code, "wrongly certified" in output) == (0, True)
    assert [row["method"] for row in rows] == ["paper", "tight"]
    assert min(float(row["least"].rstrip("%")) for row in rows) >= 97
    assert (tmp_path / "study_samples.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_the_best_period_beats_a_shorter_and_a_longer_one():
    short, best, _, long = shares(paper.sampling_period())
    assert best >= 0.88
    assert best > max(short, long)


@pytest.mark.long
def test_larger_disturbances_give_smaller_sets():
    assert (np.diff(shares(paper.disturbance_bound())) < 0).all()


@pytest.mark.long
def test_the_taxi_as_published_has_gaps_at_the_upper_left_and_lower_right(taxi_cases):
    published = taxi_cases[0]
    score, certificate = run_case(published, "paper", 0)
    p, theta = published.truth.points.T
    missed = published.truth.safe & (certificate.value(published.truth.points) < 0)
    assert score.wrong == 0
    assert 0.4 < score.share < 0.7
    assert missed[(p < -5) & (theta > 0.3)].mean() > 0.5 < missed[(p > 5) & (theta < -0.3)].mean()


@pytest.mark.long
def test_tight_certifies_the_closed_loop_taxi_with_the_disturbance_term(taxi_cases):
    assert min(shares(taxi_cases[1:], "tight", range(5))) >= 0.95
