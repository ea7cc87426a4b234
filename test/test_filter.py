import math
from dataclasses import replace

import numpy as np
import pytest
from support import cart_problem, cart_run, changed

from rddh_ros import InputError, SafetyFilter, certify
from rddh_ros.simulators import double_integrator, taxi
from rddh_ros.studies import adversary


@pytest.fixture
def step(certificate):
    """One decision by a filter that has not been engaged."""
    return lambda *arguments, **options: SafetyFilter(certificate).step(*arguments, **options)


def test_a_safe_command_passes_untouched(step):
    decision = step([0, 0], [0.123])
    assert (decision.command.tolist(), decision.overridden, decision.reason) == ([0.123], False, "")


def test_the_value_is_the_lowest_that_the_noise_allows(certificate, step):
    rng = np.random.default_rng(0)
    offsets = taxi.NOISE * np.stack(np.meshgrid(*[np.linspace(-1, 1, 120)] * 2), axis=-1)
    for x in rng.uniform(-0.9, 0.9, (40, 2)) * taxi.DOMAIN:
        sampled = certificate.value(x + offsets).min()
        assert sampled - 0.01 <= step(x, [0]).value <= sampled + 1e-6


def test_a_correction_is_the_nearest_input_that_passes(step):
    corrections = 0
    for theta in np.linspace(0.42, 0.46, 40):
        decision = step([0, theta], [0.4])
        if "corrected" in decision.reason:
            corrections += 1
            assert not step([0, theta], decision.command - 0.02).overridden
            assert step([0, theta], decision.command + 0.02).overridden
    assert corrections > 5


@pytest.mark.parametrize("theta", [0.3, 0.0, -0.1])
def test_outside_the_set_the_safe_control_steers_back(step, theta):
    decision = step([10.5, theta], [0.1])
    assert decision.value < 0
    assert (decision.overridden, decision.fault) == (True, False)
    assert decision.command == decision.safe_control < -0.3


@pytest.mark.parametrize(
    ("estimate", "nominal", "age", "reason"),
    [
        ([math.nan, 0], 0.1, 0, "state"),
        ([0, math.inf], 0.1, 0, "state"),
        ([0, 0], 0.1, math.nan, "age"),
        ([0, 0], 0.1, [0, math.nan], "age"),
        ([0, 0], math.nan, 0, "nominal"),
        ([11.3, 0], 0.1, 0, "off the grid"),
        ([1e300, 0], 0.1, 0, "off the grid"),
    ],
)
def test_doubt_gives_the_fallback_and_a_reason(certificate, estimate, nominal, age, reason):
    decision = SafetyFilter(certificate, fallback=[-0.01]).step(estimate, nominal, age)
    assert (decision.command.tolist(), decision.overridden, decision.fault) == ([-0.01], True, True)
    assert reason in decision.reason
    assert math.isfinite(decision.value)


def test_an_input_beyond_its_range_is_clamped_and_flagged(step):
    decision = step([0, 0], [7])
    assert (decision.command.tolist(), decision.overridden, decision.clamped) == ([0.4], True, True)
    assert not step([0, 0], [np.float32(0.4)]).overridden


def test_an_older_estimate_leaves_less_room(step):
    ages = [0, 0.05, 2, 1e9, 1e300, [2.0, 0]]
    assert [step([8, 0.1], [0], age).overridden for age in ages] == [False] * 2 + [True] * 4


def test_it_engages_at_once_and_releases_further_in(certificate):
    positions, safety_filter = np.linspace(8.5, 9.9, 300), SafetyFilter(certificate)
    engaged = next(p for p in positions if safety_filter.step([p, 0.05], [0]).overridden)
    released = next(p for p in positions[::-1] if not safety_filter.step([p, 0.05], [0]).overridden)
    assert engaged - released > taxi.NOISE[0]
    plain, steady = (
        adversary.simulate(adversary.TAXI, certificate, 30, 15, hysteresis=h, hide=False)
        for h in (0, 1)
    )
    assert steady.switches_per_second < plain.switches_per_second / 2


@pytest.mark.parametrize("delay", [pytest.param(0.0, marks=pytest.mark.long), 0.1])
@pytest.mark.parametrize(
    ("plant", "seconds"),
    [(adversary.TAXI, 8), (adversary.INTEGRATOR, 3)],
    ids=["taxi", "integrator"],
)
def test_no_run_is_lost_to_the_adversary(plant, seconds, delay):
    """`rddh study filter` has more runs, and longer ones."""
    tally = adversary.simulate(plant, plant.certificate(delay), 60, seconds)
    assert tally.failures == 0
    assert tally.override_share > 0.2  # the adversary does reach the boundary


@pytest.mark.parametrize(("form", "method"), [("box", "paper"), ("ball", "tight")])
def test_certificates_from_single_samples_filter_too(form, method):
    problem = double_integrator.problem(form, method, 0.02, 0.02, points=61, horizon="converge")
    plant = replace(
        adversary.INTEGRATOR,
        problem=problem,
        disturbance=np.full(2, 0.02),
        data=lambda rng: double_integrator.segments(rng, 3000, 0.2, 0.02, 0.02),
    )
    assert adversary.simulate(plant, plant.certificate(0.1), 100, 3).failures == 0


def test_the_healthy_controller_is_hardly_ever_overridden(certificate):
    tally = adversary.healthy_taxi(certificate, 60, 20)
    assert tally.failures == 0
    assert tally.override_share < 0.01


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"safety__horizon": 1}, "finite horizon"),
        ({"safety__target": {"x": [0, 1]}}, "reach-avoid"),
    ],
)
def test_a_certificate_that_cannot_be_held_for_ever_is_refused(changes, reason):
    with pytest.raises(InputError, match=f"cannot filter: .*{reason}"):
        SafetyFilter(certify(changed(cart_problem(), **changes), [cart_run()]))


def test_bad_arguments_are_refused(certificate, step):
    with pytest.raises(InputError, match="period above 0"):
        SafetyFilter(certificate, period=0)
    with pytest.raises(InputError, match=r"estimate has shape \(3,\)"):
        step([0, 0, 0], [0])


@pytest.mark.parametrize("age", [math.nan, math.inf])
def test_an_estimate_of_unknown_age_is_not_called_safe(step, age):
    assert step([0, 0], [0.1], age).value < 0
