"""Inputs that take only a few values."""

import numpy as np
import pytest
from arms import MOST, PERIOD, STOP, advance, arm_problem, attack, columns_of, measured, names
from support import changed

from rddh_ros import InputError, SafetyFilter, certify, draft
from rddh_ros.problem import load_problem
from rddh_ros.verify import verify


def bang_bang_run():
    rng, state, states, inputs, push = np.random.default_rng(0), np.zeros(2), [], [], MOST
    for _ in range(1200):
        push = -push if rng.random() < 0.15 else push
        if abs(state @ [1, 0.6]) > 1.7:
            push = -MOST * np.sign(state @ [1, 0.6])
        states.append(measured(state, rng)), inputs.append([push])
        state = advance(state, push)
    return PERIOD * np.arange(1200), np.array(states), np.array(inputs)


@pytest.fixture(scope="module")
def relay():
    return certify(changed(arm_problem(1), inputs__0__values=[-MOST, MOST]), [bang_bang_run()])


def test_the_filter_holds_with_those_values_alone(relay):
    verify(relay)
    angles, decisions = attack(SafetyFilter(relay, PERIOD, max_age=0), 1, steps=300)
    assert STOP - 0.3 < np.abs(angles).max() <= STOP
    assert all(decision.proved for decision in decisions)
    sent = {each.item() for d in decisions for each in (d.command, d.safe_control)}
    assert sent == {-MOST, MOST}


@pytest.mark.parametrize(
    ("state", "nominal"),
    [([0, 0], 0.4), ([0, 0], np.nan), ([np.nan, 0], MOST), ([9, 0], 1), ([2.1, 3], 0)],
)
def test_it_returns_no_other_value_whatever_it_is_given(relay, state, nominal):
    decision = SafetyFilter(relay).step(state, [nominal])
    assert decision.overridden
    assert abs(decision.command.item()) == abs(decision.safe_control.item()) == MOST


def test_a_fallback_must_be_one_of_them(relay):
    with pytest.raises(InputError, match="not among the `values`"):
        SafetyFilter(relay, fallback=[0])


@pytest.mark.parametrize("values", [[], [1], [1, 1], [-9, 1], ["on", "off"], 3])
def test_unusable_values_are_refused(values):
    with pytest.raises(InputError, match=r"inputs\[0\]"):
        load_problem(changed(arm_problem(1), inputs__0__values=values))


def test_a_draft_notices_them():
    drafted = draft([columns_of(bang_bang_run())], *names(1), trial=False)
    assert drafted["inputs"][0]["values"] == [-MOST, MOST]
