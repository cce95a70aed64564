"""Delimited text to a table."""

import csv
import io
import re
from collections import deque
from typing import Any

from cfc_gym.traces.limits import check_shape
from cfc_gym.traces.options import Options, option
from cfc_gym.traces.reading.cells import kinds
from cfc_gym.traces.reading.cells.columns import Log, Table
from cfc_gym.traces.reading.table.grid import Grid
from cfc_gym.traces.reading.table.layout import find_columns

# In order of preference: commas also occur inside the numbers and names of the other forms.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_NONE = "\0"  # never in decoded text
_HEAD = 200_000
# An epoch time before the comma, or marks placed as in no single number.
_TWO_NUMBERS = re.compile(r"^\d{10,},|\.\d*,.*\.|\.(?!\d{3}\b)\d*,|,(?!\d{3}\b)\d*[.,]")


def read_delimited(text: str, options: Options, log: Log) -> Table:
    if re.match(r"\s*(<[!?]|<html|<table|\{\s*\"|\[\s*[\[{])", text, re.IGNORECASE):
        raise ValueError("it is HTML, XML or JSON, not a table; export it as CSV, xlsx or Parquet")
    check_shape(text.count("\n"), 1)
    lines = [line for line in text[:_HEAD].split("\n") if line.strip()][:300]
    separator = _separator(lines, options.decimal)
    log.notes["format"] = f"text, {_SEPARATORS.get(separator, 'one column')}"
    if separator == _NONE and _is_spaced(lines):
        log.notes["format"], separator = "text, spaces", " "
        text = re.sub(r"([-/.]\d+) (?=\d\d?:\d\d)", r"\1T", text)  # a date keeps its clock
    return Table(find_columns(_split(text, separator), log, delimited=True), separator)


def _reader(lines: Any, separator: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(text: str, separator: str) -> Grid:
    reader = _reader(io.StringIO(text), separator)
    try:
        grid = Grid(reader)
        if reader.line_num != grid.total:
            # Some cell spans lines: make sure that no stray quote has swallowed rows.
            reader = _reader(io.StringIO(text), separator, strict=True)
            deque(reader, maxlen=0)
    except csv.Error:
        raise ValueError(
            f"a cell does not end by line {reader.line_num}; close or remove the stray quote"
        ) from None
    return grid


def _data_cells(line: str, separator: str) -> int:
    """How many numbers and times the separator frees in a line."""
    row = next(_reader([line[:2_000]], separator))
    found = sum(kinds.kind(cell) in ("number", "date", "clock") for cell in row)
    return found if len(row) > 1 else 0


def _separator(lines: list[str], decimal: str | None) -> str:
    scores = {mark: sum(_data_cells(line, mark) for line in lines) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    whole = [kinds.kind(line.strip('" ')) == "number" for line in lines]
    if best == "," and sum(whole) >= scores[best] / 2 > 0:
        return _comma_or_none(lines, whole, decimal)
    return best if scores[best] > sum(whole) else _NONE


def _comma_or_none(lines: list[str], whole: list[bool], decimal: str | None) -> str:
    """Lines such as "12,5" are one number or two; the header tells, or else the caller."""
    first = whole.index(True)
    numbers = [line for line, is_number in zip(lines, whole, strict=True) if is_number]
    if any(map(_TWO_NUMBERS.search, numbers)):
        return ","
    if decimal == "," or (first and len(next(_reader([lines[first - 1][:2_000]], ","))) == 1):
        return _NONE
    if first or decimal == ".":
        return ","
    raise ValueError(
        f"{lines[0][:40]!r} may be one number or two; add a header or set {option('decimal')}"
    )


def _is_spaced(lines: list[str]) -> bool:
    rows = [line for line in lines if _data_cells(line.strip(), " ") > 1]
    # Where every line reads like "1 234", the spaces mark thousands.
    return len(rows) > len(lines) / 2 and any(kinds.kind(line) != "number" for line in rows)
