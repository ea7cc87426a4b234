"""The filter's set is proved once, stored or cached, and checked by `verify`."""

from dataclasses import replace

import numpy as np
import pytest
from support import cart_problem, cart_run

from rddh_ros import Certificate, InputError, ProofError, SafetyFilter, certify
from rddh_ros.proof.search.filter_prover import FilterProver
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.verify import verify


def test_the_stored_set_serves_its_timing_and_every_faster_one(certificate_file, monkeypatch):
    monkeypatch.delattr(FilterProver, "prove")
    certificate = Certificate.load(certificate_file)
    assert not Monitor(certificate, Settings()).why_not_held
    for timing in ({}, {"period": 0.01, "max_age": 0.1}):
        assert SafetyFilter(certificate, **timing).step([0, 0], [0]).proved


def test_another_timing_is_proved_once_and_a_damaged_cache_is_ignored(
    certificate_file, tmp_path, monkeypatch
):
    def is_proved():
        return SafetyFilter(Certificate.load(certificate_file), 0.08).step([0, 0], [0]).proved

    monkeypatch.setenv("RDDH_CACHE_DIR", str(tmp_path))
    assert is_proved()
    (cached,) = tmp_path.glob("*.filter.zip")
    cached.write_bytes(cached.read_bytes()[:500])
    assert is_proved()
    monkeypatch.delattr(FilterProver, "prove")
    assert is_proved()


def test_the_problem_sets_the_timing_and_the_summary_leads_with_it():
    timing = {"period": 0.1, "max_age": 0.02, "jitter": 0.01}
    certificate = certify(cart_problem(filter=timing), [cart_run()])
    assert vars(certificate.filter_set.timing) == vars(SafetyFilter(certificate).timing) == timing
    first, second = str(certificate).splitlines()[:2]
    assert (first.startswith("Filter"), "holds" in first, "0.1 s" in second) == (True, True, True)


@pytest.mark.parametrize("options", [{"proof": False}, {"filter_set": False}])
def test_it_can_be_left_out(options):
    assert certify(cart_problem(), [cart_run()], **options).filter_set is None


@pytest.mark.parametrize("timing", [{"period": 0}, {"max_age": -1}, {"jiter": 0}, [0.05]])
def test_a_bad_timing_is_refused(timing):
    with pytest.raises(InputError, match="filter"):
        certify(cart_problem(filter=timing), [cart_run()])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cells: {"padding": cells.padding / 2}, "padding is narrower"),
        (lambda cells: {"timing": replace(cells.timing, max_age=1.0)}, "padding is narrower"),
        (lambda cells: {"timing": replace(cells.timing, period=0.5)}, "not proved"),
        (lambda cells: {"steps": np.maximum(cells.steps, 1)}, "may leave"),
        (lambda cells: {"steps": np.minimum(cells.steps, 1)}, "not proved"),
        (lambda cells: {"inputs": cells.inputs * 0}, "escape from"),
        (lambda cells: {"step": 1e3}, "escape from|too long"),
        (lambda cells: {"seal": "0"}, "changed after"),
    ],
)
def test_verify_finds_a_set_that_claims_too_much(certificate, change, words):
    cells = certificate.filter_set
    with pytest.raises(ProofError, match=f"in the filter's set, .*({words})"):
        verify(replace(certificate, filter_set=replace(cells, **change(cells))))


def test_verify_says_that_it_checked_the_set(rddh, certificate_file):
    code, output = rddh("verify", certificate_file)
    assert (code, "So does the filter's set" in output) == (0, True)
