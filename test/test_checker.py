"""The checker accepts what was proved, and rejects any one change that claims more."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import cart_problem, cart_run, changed, taxi_problem

import rddh_ros
from rddh_ros import Certificate, ProofError, certify
from rddh_ros.problem import load_problem
from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.verify import verify


def resealed(certificate, **changes):
    """A forger would compute the seal again, so the tests do."""
    new = replace(certificate, **changes)
    seal = seal_of(new.problem, new.envelope, new.proof.allowed, new.proof.goal)
    return replace(new, proof=replace(new.proof, seal=seal))


def with_escapes(certificate, group=0, **changes):
    escapes = list(certificate.proof.escapes)
    escapes[group] = replace(escapes[group], **changes)
    return replace(certificate, proof=replace(certificate.proof, escapes=tuple(escapes)))


def with_entry(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


@pytest.fixture(scope="module")
def hardest(certificate):
    """The first group of escapes, and the row and first leg of the one with most steps."""
    escapes = certificate.proof.escapes[0]
    first_legs = np.cumsum(escapes.legs, dtype=int) - escapes.legs
    row = np.add.reduceat(escapes.steps.astype(int), first_legs).argmax()
    return escapes, row, first_legs[row]


def test_the_command_passes_a_sound_file_with_and_without_its_bags(
    rddh, certificate_file, taxi_bags
):
    code, output = rddh("verify", certificate_file)
    assert (code, "taken as stored" in output) == (0, True)
    code, output = rddh("verify", certificate_file, taxi_bags)
    assert (code, "follow from the recordings" in output) == (0, True)
    code, output = rddh("verify", certificate_file, taxi_bags / "run_0")
    assert (code, output.count("\n")) == (1, 1)


def test_one_changed_escape(certificate, hardest):
    escapes, row, leg = hardest
    inputs = certificate.envelope.inputs[:, 0]
    opposite = np.abs(inputs + inputs[escapes.inputs[leg]]).argmin()
    for change in (
        {"inputs": with_entry(escapes.inputs, leg, opposite)},
        {"steps": with_entry(escapes.steps, slice(leg, leg + escapes.legs[row]), 0)},
        {"durations": with_entry(escapes.durations, slice(leg, leg + escapes.legs[row]), 0)},
        {"after": with_entry(escapes.after, row, 0)},
    ):
        with pytest.raises(ProofError):
            verify(with_escapes(certificate, **change))


def test_one_more_cell(certificate, hardest):
    escapes, _, leg = hardest
    doomed = np.floor(
        ([9.5, 0.4] - certificate.grid.lower) / certificate.grid.widths * escapes.lattice
    )
    extra = {
        "cells": np.ravel_multi_index(doomed.astype(int), escapes.lattice),
        "after": np.inf,
        "legs": 1,
        **{name: getattr(escapes, name)[leg] for name in ("inputs", "durations", "steps")},
    }
    longer = {name: np.append(getattr(escapes, name), item) for name, item in extra.items()}
    with pytest.raises(ProofError, match=r"the escape from p = 9\.\d+, theta = 0\.\d+ may leave"):
        verify(with_escapes(certificate, **longer))


def test_one_raised_value(certificate):
    values, rng = certificate.values, np.random.default_rng(0)
    outside = np.argwhere(values < -0.3)
    for node in outside[rng.choice(len(outside), 10)]:
        with pytest.raises(ProofError, match="claims more than is proved"):
            verify(replace(certificate, values=with_entry(values, tuple(node), 0.0)))


def test_one_tightened_velocity_bound(certificate, taxi_bags):
    envelope = certificate.envelope
    upper = with_entry(envelope.upper[0], (0, 70, 0), envelope.upper[0][0, 70, 0] - 0.01)
    tighter = replace(envelope, upper=(upper, envelope.upper[1]))
    with pytest.raises(ProofError, match="changed after it was proved"):
        verify(replace(certificate, envelope=tighter))
    with pytest.raises(ProofError, match=r"rate of p is 0\.01 tighter"):
        verify(resealed(certificate, envelope=tighter), [taxi_bags])


@pytest.mark.parametrize(
    ("change", "needs_bags"),
    [
        ({"bounds__disturbance": [0.11, 0.01]}, True),
        ({"states__0__noise": 0.21}, True),
        ({"bounds__lipschitz_state": [[0, 9], [0, 0]]}, False),
        ({"safety__constraint": {"p": [-10, 9.95]}}, False),
        (
            {
                "safety__obstacles": [
                    {"disc": {"states": ["p", "theta"], "center": [1, 0], "radius": 1e-9}}
                ]
            },
            False,
        ),
    ],
)
def test_a_harder_problem(certificate, taxi_bags, change, needs_bags):
    harder = load_problem(taxi_problem(**change))
    with pytest.raises(ProofError, match="changed after it was proved"):
        verify(replace(certificate, problem=harder))
    with pytest.raises(ProofError):
        verify(resealed(certificate, problem=harder), [taxi_bags] if needs_bags else None)


def test_a_horizon_that_is_claimed_longer_or_a_target_sooner():
    time, x, u = cart_run()
    drifting = cart_problem(safety__horizon=0.5, bounds__max_rate=2.6)
    reaching = cart_problem(safety__horizon=0.5, safety__target={"x": [0.5, 0.8]})
    for problem, run, horizon in (
        (drifting, (time, x + 1.5 * time, u), 0.7),
        (reaching, (time, x, u), 0.3),
    ):
        certificate = certify(problem, [run])
        verify(certificate, [run])
        harder = load_problem(changed(problem, safety__horizon=horizon))
        with pytest.raises(ProofError, match="claims more than is proved"):
            verify(resealed(certificate, problem=harder))


def test_a_target_cannot_be_brought_nearer_by_a_negative_time():
    problem = cart_problem(safety__horizon=0.5, safety__target={"x": [0.5, 0.8]})
    forged = certify(problem, [cart_run()])
    for group, escapes in enumerate(forged.proof.escapes):
        forged = with_escapes(forged, group, after=escapes.after - 0.25)
    sooner = load_problem(changed(problem, safety__horizon=0.25))
    with pytest.raises(ProofError, match="negative time"):
        verify(resealed(forged, problem=sooner))


def test_an_escape_cannot_use_an_input_that_the_robot_lacks(certificate):
    weaker = load_problem(taxi_problem(inputs__0__range=[-0.01, 0.01]))
    with pytest.raises(ProofError, match="beyond its range"):
        verify(resealed(certificate, problem=weaker))


def test_escapes_that_lean_on_each_other_never_reach_a_target():
    certificate = certify(cart_problem(safety__target={"x": [0.5, 0.8]}), [cart_run()])
    escapes = certificate.proof.escapes[0]
    for after in (5.0, 1e300):
        circular = {
            "steps": np.ones_like(escapes.steps),
            "after": np.full(len(escapes.cells), after),
        }
        with pytest.raises(ProofError):
            verify(with_escapes(certificate, **circular))


def test_a_stored_format_2_file_opens_and_its_proof_holds():
    for name, value in (("cart_v2", 0.5), ("cart_reach_v2", 0.25)):
        certificate = Certificate.load(Path(__file__).parent / "data" / f"{name}.rddh")
        verify(certificate, [cart_run()])
        assert certificate.value([0.5]) == pytest.approx(value, abs=0.06)


def imports_of(folder):
    """Return what the modules under a folder import from this package."""
    return {
        f"{node.module}.{alias.name}".removeprefix("rddh_ros.")
        for path in (Path(rddh_ros.__file__).parent / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rddh_ros.")
        for alias in node.names
    }


def test_the_checker_imports_neither_the_solver_nor_the_search():
    allowed = ("errors", "problem", "bounds.tables.envelope", "reachability.grid", "proof.checker")
    allowed += ("support.arrays", "support.limits", "support.progress", "support.threads")
    assert [name for name in imports_of("proof/checker") if not name.startswith(allowed)] == []
    for path in (Path(rddh_ros.__file__).parent / "proof/checker").rglob("[!_]*.py"):
        assert "numba" not in path.read_text()


def test_the_search_shares_only_the_trusted_base_with_the_checker():
    shared = [name for name in imports_of("proof/search") if name.startswith("proof.checker")]
    assert shared
    assert all(name.startswith("proof.checker.base.") for name in shared)
    inward = [name for name in imports_of("proof/checker/base") if name.startswith("proof.")]
    assert all(name.startswith("proof.checker.base.") for name in inward)
