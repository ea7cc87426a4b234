"""CSV as people and their tools write it: the separator, the header row and the numbers."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from operator import itemgetter
from pathlib import Path
from typing import NoReturn

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.recordings.csv.units import split_unit
from rddh_ros.support import limits
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import count_lines, read_text

BLANKS = frozenset(("", "na", "n/a", "#n/a", "null", "none", "-", "\\n"))
_SEPARATORS = "\t;|, "
_STARTS_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[-+\d.,:eETZ ]*")
_NUMBER_LIKE = re.compile(rf"{_STARTS_NUMERIC.pattern}|(?i:[-+]?(nan|inf))")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SNIFFED_LINES = 200
_PLAIN = "plain numbers, such as 1234.5"
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


class CsvTable:
    """A CSV file with a header row, which title or comment lines may precede.

    Attributes:
        header: the columns' names. A row of units under them is folded in, as in `x (m)`.
        unread: a sentence on a last line that is cut off, if there is one.
    """

    def __init__(self, path: Path, name: str) -> None:
        self.name = name
        self.unread: list[str] = []
        _check_size(path, name)
        self._text = read_text(path, limits.MAX_CSV_BYTES)
        # The first separator that fits wins, since commas may also be decimal and spaces padding.
        layout = next(filter(None, map(self._layout, _SEPARATORS)), None)
        if not layout:
            self.fail(
                "found no row of column names that fits rows of numbers under it. Add a header "
                "row, and with decimal commas, separate the cells by semicolons."
            )
        self._separator, self._header_line, self._names = layout
        self._units = self._row_of_units()
        self.header = [_with_unit(*pair) for pair in zip_longest(self._names, self._units)]
        self.lines: list[int] = []

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.name}: {message}")

    def _rows(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        lines = map(re.Match.group, _LINE.finditer(self._text))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                if any(map(str.strip, row)):
                    yield reader.line_num, row
        except csv.Error as error:
            self.fail(f"line {reader.line_num}: {error}. Check for an unclosed quote.")

    def _layout(self, separator: str) -> tuple[str, int, list[str]] | None:
        """Find the header: of the rows above the first numbers, the first of the fullest."""
        above: list[tuple[int, list[str]]] = []
        try:
            rows = list(islice(self._rows(separator), _SNIFFED_LINES))
        except InputError:
            return None
        usual = Counter(len(row) for _, row in rows[1:]).most_common(1)
        for line, row in rows:
            cells = [cell.strip() for cell in row]
            filled = [cell for cell in cells if cell]
            numeric = sum(bool(_STARTS_NUMERIC.fullmatch(cell)) for cell in filled)
            names = max((sum(map(bool, earlier)) for _, earlier in above), default=0)
            if numeric and names >= 2 and 2 * len(cells) > usual[0][0] and not _is_comment(row):
                line, header = next(item for item in above if sum(map(bool, item[1])) == names)
                return separator, line, [header[0].lstrip("# "), *header[1:]]
            if 2 * numeric < len(filled) and len(cells) >= (usual[0][0] if usual else 0) - 1:
                above.append((line, cells))
        return None

    def _row_of_units(self) -> list[str]:
        """Return the row under the header if it has words and no number, or else no cells."""
        rows = (row for line, row in self._rows(self._separator) if line > self._header_line)
        cells = [cell.strip() for cell in next(rows, [""])][: len(self._names)]
        if cells[0].startswith("#"):  # a comment, unless it has a word under each name
            cells[0] = cells[0].lstrip("# ")
            if self._separator == " " or len(cells) < len(self._names) or " " in "".join(cells):
                return []
        words = [cell for cell in cells if cell.lower() not in BLANKS]
        if (
            not (words or set(cells) == {"-"})
            or cells == self._names
            or any(map(_NUMBER_LIKE.fullmatch, words))
        ):
            return []
        return cells

    def columns(self, indices: Iterable[int]) -> dict[int, list[str]]:
        """Return the cells of some columns, and note each row's line number in `lines`."""
        wanted, count = list(dict.fromkeys(indices)), len(self.header)
        width = max(i for i, name in enumerate(self.header) if name) + 1
        pick, cells, short = itemgetter(*wanted, 0), list[str](), []  # two or more give a tuple
        self.lines = []
        for line, row in self._rows(self._separator):
            if line <= self._header_line or row == self._names or _is_comment(row):
                continue
            if self._units and [cell.strip() for cell in row[: len(self._units)]] == self._units:
                continue
            if len(row) > count and "".join(row[count:]).strip():
                self.fail(
                    f"line {line} has {len(row)} cells under {count} names. Name every "
                    "column, and put quotes round numbers with a decimal comma."
                )
            if len(row) < count:
                short += [line] * (len(row) < width)
                row += [""] * (count - len(row))
            self.lines.append(line)
            cells += pick(row)
        columns = {index: cells[k :: len(wanted) + 1] for k, index in enumerate(wanted)}
        if short and short == self.lines[-1:] and not self._text.endswith("\n"):
            self.unread.append(f"line {short[0]}, the last, is cut off and was dropped.")
            self.lines.pop()
            return {index: cells[:-1] for index, cells in columns.items()}
        if short and len(short) < len(self.lines) and self._separator == " ":
            self.fail(f"line {short[0]} lacks a cell, and spaces cannot show which. Use commas.")
        return columns

    def decimal_text(self, index: int, cells: list[str]) -> list[str]:
        """Return a column's cells with a decimal point, and blank ones empty."""
        cells = [cell.strip().replace("\u2212", "-") for cell in cells]
        cells = ["" if cell.lower() in BLANKS else cell for cell in cells]
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if commas and (
            any("." in cell for cell in cells)
            or all(_MAYBE_THOUSANDS.fullmatch(cells[row]) for row in commas)
        ):
            self.bad_cell(index, commas[0], cells, "may have a decimal or a thousands comma")
        return [cell.replace(",", ".") for cell in cells] if commas else cells

    def numbers(self, index: int, cells: list[str], wanted: str = _PLAIN) -> tuple[Array, Array]:
        """Return a column's values, and which cells are not blank. A refusal asks for `wanted`."""
        try:
            return np.fromiter(map(float, cells), float, len(cells)), np.ones(
                len(cells), dtype=bool
            )
        except ValueError:
            texts = self.decimal_text(index, cells)
        values = np.empty(len(cells))
        for row, cell in enumerate(texts):
            try:
                values[row] = float(cell) if cell else math.nan
            except ValueError:
                self.bad_cell(index, row, cells, "is not a number", wanted)
        return values, np.array([bool(cell) for cell in texts], dtype=bool)

    def bad_cell(
        self, index: int, row: int, cells: list[str], cause: str, wanted: str = _PLAIN
    ) -> NoReturn:
        self.fail(
            f"line {self.lines[row]}, column {self.header[index]!r}: {cells[row][:40]!r} {cause}. "
            f"Write {wanted}."
        )


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's #N/A is a blank cell, and begins no comment."""
    return row[0].startswith("#") and row[0].strip().lower() not in BLANKS


def number_or_nan(cell: str) -> str:
    """Return a cell that is blank or looks like a number as it is, and any other as NaN."""
    text = cell.strip()
    return cell if text.lower() in BLANKS or _NUMBER_LIKE.fullmatch(text) else "nan"


def _with_unit(name: str, cell: str | None) -> str:
    unit = (cell or "").strip("()[] ")
    if not name or unit.lower() in BLANKS or split_unit(name)[1] == unit:
        return name
    return f"{name} ({unit})"


def _check_size(path: Path, name: str) -> None:
    """Refuse too many rows before reading any. `read_text` refuses too many bytes."""
    rows, size = count_lines(path, limits.MAX_CSV_BYTES)
    remedy = "Split the file, or record at a lower rate."
    try:
        limits.check_size("rows", rows - 1, limits.MAX_SAMPLES, limits.BYTES_PER_SAMPLE, remedy)
        limits.check_memory(f"{rows:,} rows", size + rows * limits.LEAST_BYTES_PER_ROW, remedy)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
