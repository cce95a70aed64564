"""An xlsx workbook to a table."""

import datetime as dt
import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl

from cfc_gym.traces.names import listing, match_names
from cfc_gym.traces.options import Options, option
from cfc_gym.traces.reading.cells import kinds
from cfc_gym.traces.reading.cells.columns import Log, Table
from cfc_gym.traces.reading.table.frames import clock_text
from cfc_gym.traces.reading.table.grid import Grid
from cfc_gym.traces.reading.table.layout import find_columns

_MIDNIGHT = dt.datetime(1900, 1, 1)  # what a spreadsheet makes of 24:00


def read_workbook(data: bytes, options: Options, log: Log) -> Table:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose(book.worksheets, options.sheet)
        grid = Grid(_rows(sheet, options.decimal or "."))
    log.notes["format"] = f"xlsx, sheet {sheet.title}"
    return Table(find_columns(grid, log, delimited=False))


def _choose(sheets: list[Any], wanted: str | None) -> Any:
    if wanted is not None:
        titles = [sheet.title for sheet in sheets]
        return sheets[titles.index(match_names(str(wanted), titles, "sheet")[0])]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    counts = {sheet: _rows_with_numbers(sheet) for sheet in visible}
    # A cover sheet may have a number or two.
    tables = [sheet.title for sheet, count in counts.items() if count > 2]
    if len(tables) > 1:
        raise ValueError(f"several sheets hold data; set {option('sheet')} from {listing(tables)}")
    return max(counts, key=counts.__getitem__)


def _rows_with_numbers(sheet: Any) -> int:
    return sum("number" in map(kinds.kind, row) for row in islice(_rows(sheet, "."), 100))


def _rows(sheet: Any, decimal: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers state them wrongly, which would cut the table short
    for row in sheet.iter_rows(values_only=True):
        texts = [_text(value, decimal) for value in row]
        while texts and not texts[-1]:  # formatted but empty cells can fill a sheet's whole width
            texts.pop()
        yield texts


def _text(value: Any, decimal: str) -> str:
    """A cell as text, since a sheet mixes typed cells with numbers and dates stored as text."""
    if isinstance(value, float):
        text = repr(value)
        # A fourth decimal keeps 1.234 from looking like a thousand.
        return (text + "0" if text[-4:-3] == "." else text).replace(".", decimal)
    if isinstance(value, dt.timedelta):
        return clock_text(value)
    if value == _MIDNIGHT:
        return "24:00"
    return "" if value is None else str(value)
