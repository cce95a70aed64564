"""Finding the table in a grid: titles, header and units above it, totals and footers below."""

import re
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from cfc_gym.traces.names import counted, quoted
from cfc_gym.traces.reading.cells import kinds
from cfc_gym.traces.reading.cells.columns import (
    Column,
    Log,
    commonest,
    make_columns,
    spread,
    to_numpy,
)
from cfc_gym.traces.reading.table.grid import Grid

_MARGIN = 1_000  # rows searched for the start and for the end of the data
_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|totale|sum|summe|gesamt|somme|average|avg|mean|min|max)\b:?"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|{kinds.UNIT}|{kinds.MISSING}")


@dataclass(frozen=True)
class _Shape:
    """The places of the number columns, and of the column that every row of data must fill."""

    numbers: list[int]
    anchor: int
    anchor_kind: str

    def is_data(self, row: list[str]) -> bool:
        found = kinds.kind(_cell(row, self.anchor))
        if self.anchor_kind != "number":
            return found == self.anchor_kind
        if found == "missing" and not self.count_numbers(row):
            return all(kinds.kind(cell) == "missing" for cell in row)
        return found in ("number", "missing")

    def is_clean(self, row: list[str]) -> bool:
        found = [kinds.kind(_cell(row, place)) for place in self.numbers]
        whole = len(row) > self.numbers[-1]  # unlike a title such as "Rows, 400"
        return whole and self.is_data(row) and found.count("number") > found.count("text")

    def count_numbers(self, row: list[str]) -> int:
        return sum(kinds.kind(_cell(row, place)) == "number" for place in self.numbers)

    def header_rank(self, row: list[str]) -> tuple[bool, bool, int, bool]:
        """A header names the most columns, and is neither a row of units nor one of numbers."""
        names = {_cell(row, place) for place in self.numbers} - {""}
        units = all(_UNIT.fullmatch(name) for name in names)
        # Repeated names are allowed in a row that also names the time.
        timed = any(map(kinds.names_time, row)) and bool(names)
        return timed, not units, len(names), not self.count_numbers(row)


def find_columns(grid: Grid, log: Log, *, delimited: bool) -> list[Column]:
    """The columns of the one table in the grid. Only `delimited` rows can slip out of line."""
    shape = _shape(grid)
    header, first = _start(grid, shape)
    body = np.arange(first, _stop(grid, shape, first, log))
    names = [] if header is None else grid.row(header)
    if header is not None:
        body = _without_repeats(grid, body, names, shape.anchor)
        _check_upright(names)
        # In a lone column, nothing else tells a header from a flawed first value.
        if header and len(names) == 1 and re.search(r"(?<![\w.])\d", names[0]):
            log.warnings.append(f"took {quoted(names[0])} for the header, not for a value")
        if delimited:
            _check_fit(grid, body, names)
    width = max(len(names), int(grid.widths[body].max()))
    numbers = grid.numbers[body]
    above = "no header" if header is None else f"header in row {grid.numbers[header]}"
    log.notes["layout"] = f"{above}, data in rows {numbers[0]:,} to {numbers[-1]:,}"
    if width == 1 and (blank := numbers[-1] - numbers[0] + 1 - len(body)):
        log.warnings.append(f"left out {counted(blank, 'empty row')}; write NaN where one is a gap")
    names += [""] * (width - len(names))
    return make_columns(names, [grid.column(place, body) for place in range(width)], numbers)


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _shape(grid: Grid) -> _Shape:
    if not len(grid):
        raise ValueError("it is empty; export it again")
    rows = [[kinds.kind(cell) for cell in grid.row(at)] for at in spread(len(grid))]
    rows = [row for row in rows if "number" in row]
    # Titles with a number in them must not make a column: keep rows of a usual length.
    usual = sorted(map(len, rows))[len(rows) // 2] if rows else 0
    found = [commonest(column) for column in zip_longest(*rows, fillvalue="missing")][:usual]
    numbers = [place for place, kind in enumerate(found) if kind == "number"]
    if not numbers:
        raise ValueError(
            f"no column holds numbers: row {grid.numbers[-1]} is "
            f"{quoted(' | '.join(grid.row(len(grid) - 1)))}; give rows of plain numbers"
        )
    anchor_kind = next(kind for kind in ("date", "clock", "number") if kind in found)
    return _Shape(numbers, found.index(anchor_kind), anchor_kind)


def _start(grid: Grid, shape: _Shape) -> tuple[int | None, int]:
    """The header, if there is one, and the first row of data."""
    above: list[list[str]] = []
    for at in range(min(len(grid), _MARGIN)):
        row = grid.row(at)
        if at == 0 and len(grid) > 1 and _counts_from_zero(row):
            return 0, 1
        if shape.is_clean(row):
            break
        above.append(row)
    candidates = [
        at
        for at, row in enumerate(above)
        if not shape.is_data(row) and any(_cell(row, place) for place in shape.numbers)
    ]
    header = max(reversed(candidates), key=lambda at: shape.header_rank(above[at]), default=None)
    # A flawed row under the header is data, so that its flaw is reported and not skipped.
    for at in range(0 if header is None else header + 1, len(above)):
        if shape.is_data(above[at]) or (header is not None and shape.count_numbers(above[at])):
            return header, at
    return header, min(len(above), len(grid) - 1)


def _counts_from_zero(row: list[str]) -> bool:
    """The header that pandas writes for unnamed columns."""
    names = row[1:] if row[0] == "" else row
    return names == [str(i) for i in range(len(names))] and (row[0] == "" or len(row) > 2)


def _stop(grid: Grid, shape: _Shape, first: int, log: Log) -> int:
    stop, doubtful = len(grid), []
    while stop > max(first + 1, len(grid) - _MARGIN):
        row = grid.row(stop - 1)
        label = next(cell for cell in row if cell)
        summary = _SUMMARY.match(label) and not _recurs(grid, label, row.index(label))
        if shape.is_data(row) and not (summary and shape.anchor_kind == "number"):
            break
        if not summary and (shape.count_numbers(row) or label[0].isdigit()):
            doubtful.append(grid.numbers[stop - 1])
        stop -= 1
    if doubtful:
        log.warnings.append(
            f"left out {counted(len(doubtful), 'row')} at the end for not fitting the table, "
            f"from row {doubtful[-1]}"
        )
    return stop


def _recurs(grid: Grid, label: str, place: int) -> bool:
    """A label on several rows names a series, even if it is "total"."""
    return bool(pc.sum(pc.equal(grid.column(place, np.arange(len(grid))), label)).as_py() > 2)


def _without_repeats(
    grid: Grid, body: NDArray[np.int64], names: list[str], anchor: int
) -> NDArray[np.int64]:
    """Drop comments, and the header where it comes again, as in files that were joined."""
    name = _cell(names, anchor)
    skip = to_numpy(pc.equal(grid.column(anchor, body), name)) & (kinds.kind(name) == "text")
    skip[skip] = [grid.row(at) == names for at in body[skip]]
    skip |= to_numpy(pc.starts_with(grid.column(0, body), "# "))
    return body if skip.all() else body[~skip]


def _check_upright(names: list[str]) -> None:
    if sum(kinds.kind(name) == "date" for name in names) > max(2, len(names) / 2):
        raise ValueError("its times run across the header; transpose it to one row for each time")


def _check_fit(grid: Grid, body: NDArray[np.int64], names: list[str]) -> None:
    wide = body[grid.widths[body] > len(names)]
    if wide.size:
        raise ValueError(
            f"row {grid.numbers[wide[0]]} has {grid.widths[wide[0]]} cells under a header of "
            f"{len(names)}; name every column, and quote cells that contain the separator"
        )
