"""The time column of a CSV file, to whole nanoseconds."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np

from rddh_ros.recordings.csv.table import BLANKS, CsvTable
from rddh_ros.recordings.csv.units import UnitError, nanoseconds_in
from rddh_ros.support.arrays import Array

_ROSTOPIC_COLUMNS = ("%time", "field.header.stamp")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))?\s*(Z|[-+]\d\d:\d\d)?")
_DATES = "dates like 2024-01-31 13:05:00.25"
_LONGEST_LIKELY_STEP = 2 * 10**9
_LARGEST = 4 * 10**18
_NO_TIME = BLANKS | {"nan", "nat"}  # pandas writes a missing date as NaT


def parse_times(table: CsvTable, index: int, cells: list[str]) -> tuple[Array, Array]:
    """Return a column in nanoseconds, and which rows have a time.

    The unit comes from the column's name, or else from the size of a date since 1970, or else is
    seconds. A wrong unit would scale every velocity, so an unlikely result is refused.
    """
    name = table.header[index].strip()
    cells = ["" if cell.strip().lower() in _NO_TIME else cell for cell in cells]
    if _DATE.fullmatch(next((cell.strip() for cell in cells if cell), "")):
        present = np.array([bool(cell) for cell in cells])
        return np.array(
            [_date(table, index, cells, row) if present[row] else 0 for row in range(len(cells))]
        ), present

    values, _ = table.numbers(index, cells, f"either plain numbers or {_DATES}")
    present = np.isfinite(values)
    values[~present] = 0
    largest = float(np.abs(values).max(initial=0))
    try:
        stated = 1 if name.lower() in _ROSTOPIC_COLUMNS else nanoseconds_in(name)
    except UnitError as error:
        table.fail(f"the time column {name!r}: {error}. Write its unit like `time (s)`.")
    unit = stated or next((unit for unit in (10**9, 10**6, 10**3) if largest * unit < 1e20), 1)
    if largest * unit < 1e15:
        times = np.round(values * unit).astype(np.int64)
    elif largest * unit < _LARGEST:  # more digits than a float holds
        texts = table.decimal_text(index, cells)
        times = np.array(
            [int(Decimal(t) * unit) if ok else 0 for t, ok in zip(texts, present, strict=True)]
        )
    else:
        times = None
    steps = np.diff(times[present]) if times is not None else np.zeros(0)
    slow = not stated and (steps > 0).any() and np.median(steps[steps > 0]) >= _LONGEST_LIKELY_STEP
    if times is None or slow:
        table.fail(
            f"the unit of the column {table.header[index]!r} is ambiguous. Put it in the column's "
            "name: time_s, time_ms, time_us or time_ns."
        )
    return times, present


def untimed_notes(timed: Array, place_of: Callable[[int], str]) -> list[str]:
    """Count the rows that have no time, if there are any. `place_of` names a row by its index."""
    if timed.all():
        return []
    return [
        f"dropped {np.count_nonzero(~timed):,} of {len(timed):,} row(s) that have no time, the "
        f"first at {place_of(int(timed.argmin()))}."
    ]


def _date(table: CsvTable, index: int, cells: list[str], row: int) -> int:
    match = _DATE.fullmatch(cells[row].strip())
    try:
        day, clock, fraction, zone = match.groups("") if match else [""] * 4
        moment = datetime.fromisoformat(f"{day}T{clock}{zone.replace('Z', '') or '+00:00'}")
    except ValueError:
        table.bad_cell(index, row, cells, "is not a date like the others", _DATES)
    seconds = (moment - datetime.fromtimestamp(0, timezone.utc)) // timedelta(seconds=1)
    if abs(seconds) * 10**9 >= _LARGEST:
        table.bad_cell(index, row, cells, "is too far from today", _DATES)
    return seconds * 10**9 + int(fraction[:9].ljust(9, "0"))
