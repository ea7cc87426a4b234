"""Expressions are parsed and never run, and their intervals hold every value."""

import numpy as np
import pytest
from support import bag_of, cart_problem, cart_run, command, csv_of, nanoseconds, read_one

from rddh_ros import InputError
from rddh_ros.bounds.boxes import program
from rddh_ros.problem.expressions import parse_expression
from rddh_ros.problem.field_expressions import reader_of
from rddh_ros.problem.intervals import Interval, enclose, steepness
from rddh_ros.problem.model import Known
from rddh_ros.recordings.bags.writer import new_message
from rddh_ros.support.compiled import kernel

NAMES = ["a", "b", "u"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a**2 + b / 2 / 3", -3.5),
        ("2**-a**2", 1 / 16),
        ("a - b - 1e-1 * .5", -1.05),
        ("clip(b, -1, a) + min(a, b, 0.5) * max(-a, -b)", 1),
        ("sqrt(a * a + 5) * cos(pi) + abs(-tan(0)) + sin(0)", -3),
        ("sqrt(-a)", 0),
        ("(-a)**3", -8),
    ],
)
def test_precedence_and_functions(text, value):
    assert parse_expression(text, NAMES)({"a": 2.0, "b": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("a + c", 4, "no state or input is named 'c'"),
        ("a ^ 2", 2, "Write a power as \\*\\*"),
        ("2 a", 2, "found 'a'"),
        ("cos(a", 5, "found the end"),
        ("exp(a)", 0, "no function 'exp'"),
        ("clip(a, 1)", 0, "found 2 argument"),
        ("a + 1 / 0", 9, "infinite or undefined"),
        ("__import__('os')", 0, "no function"),
        ("a.real", 0, "no state or input"),
        ("(" * 40 + "a" + ")" * 40, 32, "nested"),
    ],
)
def test_an_error_points_at_the_place(text, place, message):
    with pytest.raises(InputError, match=message) as error:
        parse_expression(text, NAMES)
    assert str(error.value).splitlines()[-1].index("^") - 2 == place


def test_size_and_depth_are_limited():
    with pytest.raises(InputError, match="limit is 1,000"):
        parse_expression("a" + " + a" * 300, NAMES)
    with pytest.raises(InputError, match="nested"):
        parse_expression("a" + " + b" * 100, NAMES)


def random_text(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice([*NAMES, f"{rng.uniform(0, 3):.2f}"])
    form = rng.choice(
        [
            "({}+{})",
            "({}-{})",
            "{}*{}",
            "{}/{}",
            "(-{})",
            "sin({})",
            "cos({})",
            "tan({})",
            "abs({})",
            "sqrt({})",
            "min({},{})",
            "max({},{})",
            "clip({},{},{})",
            "({})**2",
            "({})**3",
            "({})**-1",
            "({})**1.5",
            "({})**({})",
        ]
    )
    return form.format(*(random_text(rng, depth - 1) for _ in range(3)))


@kernel()
def run(code, registers):
    program.run(code, 0, registers)
    return registers[code.rate[0], 0], registers[code.rate[0], 1]


@pytest.mark.parametrize("seed", range(4))
def test_intervals_hold_every_value_and_slope_and_the_kernel_agrees(seed):
    rng, finite = np.random.default_rng(seed), 0
    for _ in range(250):
        try:
            expression = parse_expression(text := f"a + {random_text(rng, 3)}", NAMES)
        except InputError:
            continue
        box = rng.uniform(-4, 4, 3) + np.outer([-1, 1], 10 ** rng.uniform(-3, 0.7, 3))
        boxes = {name: Interval(*ends[:, None]) for name, ends in zip(NAMES, box.T, strict=True)}
        low, high = (end.item() for end in enclose(expression, boxes))
        code = program.compile_known(Known(tuple(NAMES), (expression,), (None,), 0, 0, ()))
        assert run(code, np.resize(box.T, (program.MOST_REGISTERS, 2))) == pytest.approx(
            (low, high)
        )
        if not all(np.isfinite(enclose(part, boxes)).all() for part in expression.parts):
            continue
        finite += 1
        x, y = np.where(
            rng.random((2, 300, 3)) < 0.2, box[rng.integers(2)], rng.uniform(*box, (2, 300, 3))
        )
        y[:, 2] = x[:, 2]
        at_x, at_y = (expression(dict(zip(NAMES, z.T, strict=True))) for z in (x, y))
        assert ((low <= at_x) & (at_x <= high)).all()
        lipschitz, roughness = steepness(expression, boxes, NAMES[:2])
        with np.errstate(invalid="ignore"):
            allowed = np.abs(x - y)[:, :2] @ lipschitz[:, 0] + roughness
        assert not (np.abs(at_x - at_y) > allowed + 1e-9 * (1 + np.abs(at_x))).any(), text
    assert finite > 120


def scan(ranges, time=0):
    ranges, stamp = np.float32(ranges), nanoseconds(time)
    return new_message(
        "sensor_msgs/msg/LaserScan", {"range_min": 0.1, "range_max": 5}, stamp, ranges=ranges
    )


@pytest.mark.parametrize(
    ("text", "ranges", "value"),
    [
        ("min(ranges)", [np.nan, 0, 3, np.inf, 2, 9], 2),
        ("min(ranges)", [np.inf, np.inf], np.inf),
        ("min(min(ranges), range_max)", [np.inf, 0], 5),
        ("min(ranges)", [3, -np.inf], -np.inf),  # too close to measure
        ("min(min(ranges), range_max)", [np.nan, 0], np.nan),
        ("min(ranges[1:3])", [1, 3, 4, 2], 3),
        ("max(ranges[-1:1]) - ranges[1]", [1, 3, 4, 2], -1),
    ],
)
def test_the_least_valid_range_of_a_scan(text, ranges, value):
    assert reader_of(text).read(scan(ranges)) == pytest.approx(value, nan_ok=True)


def test_a_state_is_an_expression_in_a_bag_and_in_a_table(tmp_path):
    time, x, u = cart_run()
    rows = [("/pose", t, scan([3 + a, 4 + a], t)) for t, a in zip(time, x, strict=True)]
    bag = bag_of(tmp_path / "bag", rows + [command(*pair) for pair in zip(time, u, strict=True)])
    table = csv_of(tmp_path / "a.csv", {"time": time, "vx": 0.6 * x, "vy": 0.8 * x, "u": u})
    for path, field in ((bag, "min(ranges) - 3"), (table, "sqrt(vx**2 + vy**2)")):
        (found,) = read_one(path, cart_problem(states__0__field=field)).trajectories
        assert found.states[:, 0] == pytest.approx(x, abs=1e-6)


def test_readings_that_are_not_finite_are_counted_by_name(rddh, tmp_path):
    time, x, u = cart_run()
    rows = [("/scan", t, scan([np.inf if k % 4 else 3 + x[k]] * 40, t)) for k, t in enumerate(time)]
    bag = bag_of(tmp_path / "bag", rows + [command(*pair) for pair in zip(time, u, strict=True)])
    assert "ranges: 40 values each" in rddh("inspect", bag)[1]
    code, output = rddh("init", bag, "--state", "gap=/scan:ranges[0]")
    assert (code, "Record more" in output) == (2, False)
    assert "dropped 120 with a missing, NaN or infinite value, of 161 readings of gap" in output
