"""CSV files give the clean file's result, or name what is ambiguous."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from support import EPOCH, cart_problem, cart_run, nanoseconds, read_one

from rddh_ros import InputError

ROWS = [(t, round(x, 6), u) for t, x, u in np.transpose(cart_run(2)).tolist()]


def table(header="time,x,u", row="{t},{x},{u}"):
    lines = [
        row.format(t=t, x=x, u=u, ns=nanoseconds(t), ms=round(1000 * t), i=i)
        for i, (t, x, u) in enumerate(ROWS)
    ]
    return "\n".join([header, *lines]) + "\n"


CLEAN = table()
DATED = [f"{datetime(2024, 1, 1) + timedelta(seconds=t)},{x},{u}\n" for t, x, u in ROWS]
VARIANTS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": table(row='"{t}","{x}","{u}"').replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "windows": CLEAN.replace("\n", "\r\n"),
    "title": "Run 3 of the cart, exported 2024,\n\n" + CLEAN,
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# made by hand\n# time is in seconds\n" + CLEAN + "# end\n",
    "numpy savetxt": "# " + CLEAN,
    "blank rows and columns": CLEAN.replace("\n", ",,\n,,,,\n"),
    "case and units": table("Time [s],X (m),U"),
    "pandas index": table(",time,x,u", "{i},{t},{x},{u}"),
    "pandas dates": "timestamp,x,u\n" + "".join(DATED),
    "epoch seconds": table(row=f"{EPOCH // 10}{{t}},{{x}},{{u}}"),
    "epoch nanoseconds": table(row="{ns},{x},{u}"),
    "named milliseconds": table("time_ms,x,u", "{ms},{x},{u}"),
    "rostopic": table(
        "%time,field.header.stamp,field.header.frame_id,field.point.x,field.twist.linear.x",
        "{ns},{ns},map,{x},{u}",
    ),
    "plotjuggler": table("__time,/cmd/twist/linear/x,/pose/point/x", "{t},{u},\n{t},,{x}"),
    "newest first": "time,x,u\n" + "\n".join(CLEAN.splitlines()[:0:-1]) + "\n",
    "cut off": CLEAN + "2.05,0.",
}


def read(tmp_path, text, encoding="utf-8", problem=None):
    (tmp_path / "run.csv").write_bytes(text.encode(encoding))
    return read_one(tmp_path / "run.csv", problem)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(tmp_path, name, encoding):
    (run,) = read(tmp_path, VARIANTS[name], encoding).trajectories
    np.testing.assert_allclose(
        np.column_stack([run.time, run.states, run.inputs]), ROWS, atol=1e-12
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(row="{ms},{x},{u}"), "unit of the column 'time' is ambiguous"),
        (
            table("time;x;u", "{t};1,234;{u}"),
            "line 2, column 'x': '1,234' may have a decimal or a thousands comma",
        ),
        (CLEAN.replace("0.25,0.25", "0.25,oops"), "line 7, column 'x': 'oops' is not a number"),
        (table("time;x;u", "{t};1,234,567;{u}"), "'1,234,567' is not a number"),
        (table(row="01/02/2024 00:00:{i:02},{x},{u}"), "plain numbers or dates like 2024-01-31"),
        (VARIANTS["pandas dates"] + "Total,1,1\n", "line 43.*'Total' is not a date.*Write dates"),
        (CLEAN.replace(".", ","), "with decimal commas, separate the cells by semicolons"),
        (CLEAN.replace("0.25,0.25", "0.25,0,25"), "line 7 has 4 cells under 3 names"),
        (table("time,x,x,u", "{t},{x},0,{u}"), "'x' and 'x' both match"),
        (table("time,xx,u"), "no column 'point.x' for states.*xx"),
        (table("when,x,u"), "Name the time column in sampling.time"),
        (table(row="{t},,{u}"), "the column 'x' has no numbers"),
        (table(row="n/a,{x},{u}"), "the column 'time' has no times"),
        (CLEAN.partition("\n")[2], "Add a header row"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"run.csv: .*{message}"):
        read(tmp_path, text)


def without_times(text, rows, cell):
    """Replace the first cell of some rows under the header."""
    header, *lines = text.splitlines()
    for row in rows:
        lines[row] = f"{cell},{lines[row].partition(',')[2]}"
    return "\n".join([header, *lines]) + "\n"


@pytest.mark.parametrize("cell", ["", " ", "NaN", "n/a", "#N/A", "NULL", "NaT"])
@pytest.mark.parametrize("name", ["windows", "pandas dates", "epoch nanoseconds"])
def test_rows_without_a_time_are_dropped_and_counted_alike(tmp_path, name, cell):
    recording = read(tmp_path, without_times(VARIANTS[name], [0, 4, 13], cell))
    (run,) = recording.trajectories
    np.testing.assert_allclose(
        np.column_stack([run.time + 0.05, run.states, run.inputs]), np.delete(ROWS, [0, 4, 13], 0)
    )
    assert recording.notes == ("dropped 3 of 41 row(s) that have no time, the first at line 2.",)


@pytest.mark.parametrize(("name", "row"), [("windows", 10), ("newest first", 30)])
def test_a_command_that_changes_in_a_row_without_a_time_is_unknown(tmp_path, name, row):
    """The cart turns back at 0.5 s, so the step from 0.45 to 0.55 s is not under the old input."""
    before, after = read(tmp_path, without_times(VARIANTS[name], [row], "")).trajectories
    assert (before.time[-1], after.time[0]) == pytest.approx((0.45, 0.55))


def test_a_row_without_a_time_may_hold_anything_and_inspect_counts_it(tmp_path, rddh):
    recording = read(tmp_path, CLEAN + "#N/A,#VALUE!,total\n")
    assert (recording.samples, "dropped 1 of 42 row(s)" in recording.notes[0]) == (41, True)
    (tmp_path / "run.csv").write_text(without_times(VARIANTS["epoch seconds"], [0, 7], "n/a"))
    code, output = rddh("inspect", tmp_path / "run.csv")
    assert (code, "dropped 2 of 41 row(s)" in output, " back" in output) == (0, True, False)


def test_columns_in_memory_drop_a_time_of_nan_too():
    time, x, u = cart_run(2)
    time[4] = np.nan
    recording = read_one({"time": time, "x": x, "u": u})
    assert (recording.samples, "the first at index 4" in recording.notes[0]) == (40, True)


def test_runs_are_kept_apart_by_their_column_or_by_time_starting_again(tmp_path):
    interleaved = table("run,time,x,u", "a,{t},{x},{u}\nb,{t},9,{u}")
    first, second = read(tmp_path, interleaved).trajectories
    assert (len(first.time), len(second.time), second.states.min()) == (41, 41, 9)
    pairs = "time,x,u\n" + "".join(f"0,{x},1\n0.1,{x + 0.1},1\n" for x in range(5))
    assert [len(run.time) for run in read(tmp_path, pairs).trajectories] == [2] * 5


def test_an_angle_comes_from_quaternion_columns(tmp_path):
    text = table("time,u," + ",".join(f"field.q.{part}" for part in "xyzw"), "{t},{u},0,0,0.6,0.8")
    (run,) = read(tmp_path, text, problem=cart_problem(states__0__field="q.yaw")).trajectories
    np.testing.assert_allclose(run.states, 2 * np.arctan2(0.6, 0.8))


def test_a_joints_name_is_not_taken_for_a_unit(tmp_path):
    with pytest.raises(InputError, match="no column"):
        read(
            tmp_path,
            table("time,position[knee],u"),
            problem=cart_problem(states__0__field="position[elbow]"),
        )
