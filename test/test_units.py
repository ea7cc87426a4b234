"""A unit in a header, or in a row of its own, is converted or refused by name."""

import numpy as np
import pytest
from support import cart_problem, cart_run, csv_of, read_one

from rddh_ros import InputError, certify
from rddh_ros.recordings.csv.units import UnitError, convert
from rddh_ros.replay import replay

T, X, U = cart_run()
METRIC = cart_problem(states__0__unit="m", inputs__0__unit="m/s")
FOOT = 0.3048


def assert_clean(recording):
    (run,) = recording.trajectories
    found = np.column_stack([run.time, run.states, run.inputs])
    np.testing.assert_allclose(found, np.column_stack([T, X, U]), atol=1e-8)


@pytest.mark.parametrize(
    "columns",
    [
        {"time (min)": T / 60, "x": X, "u": U},
        {"time_h": T / 3600, "x": X, "u": U},
        {"time (\N{MICRO SIGN}s)": T * 1e6, "x": X, "u": U},
        {"time (\N{GREEK SMALL LETTER MU}s)": T * 1e6, "x": X, "u": U},
        {"time [days]": T / 86400, "x": X, "u": U},
        {"time": T, "x (ft)": X / FOOT, "u": U},
        {"TIME (S)": T, "X (M)": X, "U (M/S)": U},
        {"time": T, "x [mm]": X * 1000, "u (km/h)": U * 3.6},
        {"time": T, "x (metres)": X, "u (cm s⁻¹)": U * 100},
    ],
    ids=",".join,
)
def test_a_header_is_converted_in_a_file_and_in_memory(tmp_path, columns):
    assert_clean(read_one(csv_of(tmp_path / "run.csv", columns), METRIC))
    assert_clean(read_one(columns, METRIC))


@pytest.mark.parametrize("row", ["ms,ft,m/s", "[ms],[ft],-", "(ms), (ft) ,", "# ms,ft,m/s"])
def test_a_row_of_units_is_converted(tmp_path, row):
    file = csv_of(tmp_path / "run.csv", {"time": 1000 * T, "x": X / FOOT, "u": U}, row)
    assert_clean(read_one(file, METRIC))


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("time (m),x,u", "'m' cannot be converted"),
        ("time (ticks),x,u", "'ticks' is not a known unit"),
        ("time,x (kg),u", "'kg' cannot be converted to 'm'"),
        ("time,x (pulses),u", "'pulses' is not a known unit"),
        ("time,x,u (%)", "'%' cannot be converted"),
        ("time,x (m**9**9**9),u", "is not a known unit"),
    ],
)
def test_what_cannot_be_converted_is_named(tmp_path, names, words):
    file = csv_of(tmp_path / "run.csv", dict(zip(names.split(","), (T, X, U), strict=True)))
    with pytest.raises(InputError, match=f"run.csv: .*{words}"):
        read_one(file, METRIC)


def test_angles_and_turns_are_not_mixed_up():
    assert convert(180.0, "°", "rad") == pytest.approx(np.pi)
    assert convert(60.0, "rpm", "rad/s") == pytest.approx(2 * np.pi)
    assert convert(1.0, "ft/s2", "m/s/s") == pytest.approx(FOOT)
    assert convert(0.0, "°C", "K") == pytest.approx(273.15)
    for unit, wanted in (("Hz", "rad/s"), ("%", "rad"), ("g", "m/s^2")):
        with pytest.raises(UnitError):
            convert(1.0, unit, wanted)


def test_a_named_column_a_rate_and_a_yaw_are_converted_too():
    problem = cart_problem(
        states__0__unit="m", states__0__field="x_mm", states__0__rate={"field": "v", "noise": 1}
    )
    recording = read_one({"time": T, "x_mm": 1000 * X, "u": U, "v (ft/s)": U / FOOT}, problem)
    assert_clean(recording)
    np.testing.assert_allclose(recording.trajectories[0].rates.ravel(), U)
    yaw = cart_problem(states__0__field="q.yaw")
    assert_clean(read_one({"time": T, "x (deg)": np.degrees(X), "u": U}, yaw))


def test_without_a_unit_in_the_problem_recordings_must_agree():
    metres, feet = {"time": T, "x (m)": X, "u": U}, {"time": T, "x (ft)": X / FOOT, "u": U}
    with pytest.raises(InputError, match=r"x is in 'ft', but .* in 'm'"):
        certify(cart_problem(), [metres, feet])
    certificate = certify(cart_problem(), [metres])
    assert "gives x no `unit`" in str(certificate)
    np.testing.assert_allclose(replay(certificate, [feet])[0].states.ravel(), X)


def test_init_drafts_the_unit_of_the_columns(rddh, tmp_path):
    file = csv_of(tmp_path / "run.csv", {"time": T, "x (ft)": X / FOOT, "u": U})
    assert "unit: ft" in rddh("init", file, "--state", "x", "--input", "u")[1]
