"""A problem is never read as claiming more than it says, and proofs that did so are found out."""

from pathlib import Path

import numpy as np
import premise_cases as cases
import pytest
from support import changed

from rddh_ros import Certificate, ContradictionError, InputError, SafetyFilter, certify
from rddh_ros.problem import load_problem
from rddh_ros.problem.expressions import parse_expression
from rddh_ros.problem.periodicity import is_periodic
from rddh_ros.runtime.health import status_of
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.verify import verify

OUTDATED = Path(__file__).parent / "data/outdated"


@pytest.mark.parametrize(
    ("case", "safe", "note"),
    [
        (cases.play_at_an_evident_limit(), [1.7], "declare `limit: high`"),
        (cases.null_row(), [1.5], "Only `within` bounds"),
        (cases.null_row(lipschitz_state=[[0]], lipschitz_input=[None]), [1.5], "missing or null"),
        (cases.null_row(lipschitz_state=None), [1.5], "missing or null"),
        (cases.null_row(lipschitz_state=[[0.1]], lipschitz_disturbance=None), [1.5], "or null"),
        (cases.max_rate_beyond_the_data(), [0.1, 2], "for the recordings alone"),
        (cases.loop_in_metres(), [5.3], "is 6.26 m, as written"),
        (cases.loop_in_metres(unit=""), [5.3], "is 6.26, as written"),
    ],
)
def test_the_unsafe_state_is_not_certified_and_the_summary_says_why(case, safe, note):
    problem, runs, unsafe = case
    certificate = certify(problem, runs, explain=False)
    assert certificate.value(unsafe) < 0 <= certificate.value(safe)
    assert note in str(certificate)
    verify(certificate, runs)


def test_a_declared_limit_holds_for_the_true_state_whatever_its_play():
    problem, runs, _ = cases.play_at_an_evident_limit()
    certificate = certify(changed(problem, states__0__limit="low"), runs)
    assert (certificate.value([[0], [1.9]]) >= 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("state", "is_turn"),
    [
        ({"range": [-3.14, 3.14]}, True),
        ({"range": [0, 6.3]}, True),
        ({"range": [-3.13, 3.13], "unit": "rad"}, True),
        ({"range": [-3.13, 3.13], "field": "orientation.yaw"}, True),
        ({"range": [0, 6.28], "unit": "m"}, False),
        ({"range": [0, 6.28], "unit": "grad"}, False),
        ({"range": [0, 6.31]}, False),
    ],
)
def test_only_an_angle_is_rounded_to_a_turn(state, is_turn):
    problem = cases.problem_of([state | {"periodic": True}], {"x": ("u", 0)}, {})
    period = load_problem(problem).periods[0]
    assert period == pytest.approx(2 * np.pi if is_turn else np.ptp(state["range"]), abs=1e-12)


def test_a_known_rate_must_be_periodic_by_its_form():
    with pytest.raises(InputError, match=r"known\.x\.rate: x is periodic"):
        certify(*cases.kerb_past_the_seam()[:2])
    with pytest.raises(InputError, match="x is periodic"):
        certify(Certificate.load(OUTDATED / "seam.rddh").problem, cases.kerb_past_the_seam()[1])


@pytest.mark.parametrize(
    "text",
    [
        "u * sin(a + u)",
        "cos((3 * a - 1) * 2) + tan(a / 2)",
        "sin(-a + sin(a))",
        "abs(sin(a / 2))",
        "sin(a / 2) * cos(a / 2) + cos(0.5 * a)**2",
        "max(0, 1 - (1 - cos(a - 3)) / 0.01)",
    ],
)
def test_forms_that_repeat_are_recognised(text):
    assert is_periodic(parse_expression(text), "a", 2 * np.pi)


def test_whatever_is_called_periodic_repeats():
    rng, called = np.random.default_rng(0), 0

    def draw(depth):
        if not depth:
            return rng.choice(["a", "a / 2", "2 * a", "u", "0.5", "3"])
        forms = ["sin({})", "cos({})"] * 3 + ["tan({})", "abs({})", "-({})", "({})**2", "({})**3"]
        forms += ["({}) + ({})", "({}) - ({})", "({}) * ({})", "({}) / (u + {})", "min({}, {})"]
        return rng.choice(forms).format(draw(depth - 1), draw(rng.integers(depth)))

    a, u = rng.uniform(-3, 3, (2, 50))
    for _ in range(2000):
        expression = parse_expression(draw(3))
        if "a" in expression.names and is_periodic(expression, "a", 2 * np.pi):
            before, after = (expression({"a": a + k * 2 * np.pi, "u": u}) for k in (0, 1))
            assert np.isclose(before, after, atol=1e-6, equal_nan=True).mean() > 0.9, expression
            called += 1
    assert called > 300


@pytest.mark.parametrize("share", [1, 0.004], ids=["all readings", "a few"])
def test_readings_at_the_edge_of_a_range_refute_only_false_bounds(share):
    """The speed reads 1.0, the end of its range, and may truly be 1.1."""
    states = [{"range": [0, 20]}, {"name": "v", "range": [0, 1], "noise": 0.1}]
    problem = cases.problem_of(states, {"x": ("v", 0), "v": ("u", 0)}, {"horizon": 1})
    slow = [cases.steady([1, 0.5], [0.5, 0], 0)] * round(1 / share - 1)
    certificate = certify(problem, [cases.steady([1, 1], [1.099, 0], 0), *slow], proof=False)
    assert certificate.summary.samples == 51 * (1 + len(slow))
    with pytest.raises(ContradictionError):
        certify(problem, [cases.steady([1, 1], [1.11, 0], 0), *slow], proof=False)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("play", "`play` lets it go further"),
        ("narrow_play", "`play` lets it go further"),
        ("null_row", "missing or null"),
        ("seam", "x is periodic"),
        ("max_rate", "`max_rate` of 0.1"),
        ("metres", "6.26 m, as written"),
    ],
)
def test_an_unsound_certificate_opens_and_says_why_it_must_be_built_again(
    name, cause, rddh, tmp_path
):
    Certificate.load(OUTDATED / f"{name}.rddh").save(tmp_path / "saved_again")
    certificate = Certificate.load(tmp_path / "saved_again")
    (code, verdict), monitor = (
        rddh("verify", tmp_path / "saved_again"),
        Monitor(certificate, Settings()),
    )
    assert (code, certificate.proved) == (1, False)
    for text in (verdict, str(certificate), status_of(monitor, monitor.cycle(0.0)).message):
        assert "built again" in text and cause in text


def test_an_unsound_certificate_proves_no_command():
    decision = SafetyFilter(Certificate.load(OUTDATED / "null_row.rddh")).step([0], [0])
    assert (decision.proved, "built again" in decision.why_unproved) == (False, True)


def test_a_sound_certificate_with_a_null_row_still_verifies():
    certificate = Certificate.load(OUTDATED / "sound_null_row.rddh")
    verify(certificate, cases.null_row(0.2)[1])
    assert certificate.proved
