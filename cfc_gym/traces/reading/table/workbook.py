"""A workbook (xlsx, xls or ods) to a table."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from python_calamine import PasswordError, SheetTypeEnum, SheetVisibleEnum, load_workbook

from cfc_gym.traces.limits import check_grid
from cfc_gym.traces.names import listing, match_names
from cfc_gym.traces.options import Options, option
from cfc_gym.traces.reading.bytes.files import ZIP
from cfc_gym.traces.reading.cells import kinds
from cfc_gym.traces.reading.cells.columns import Log, Table
from cfc_gym.traces.reading.table.frames import clock_text
from cfc_gym.traces.reading.table.grid import Grid
from cfc_gym.traces.reading.table.layout import find_columns

_MIDNIGHT = dt.date(1900, 1, 1)  # what a spreadsheet makes of 24:00
_FILLED = rb'c r="([A-Z]{%d,3})(\d+)"[^>/]*>'  # a cell's tag that does not close itself


def read_workbook(data: bytes, options: Options, log: Log) -> Table:
    try:
        book = load_workbook(io.BytesIO(data))
    except PasswordError:
        raise ValueError("it is a password-protected workbook; save it without one") from None
    titles = _titles(book.sheets_metadata, options.sheet)
    _check_extent(data, titles)
    sheet = _choose([book.get_sheet_by_name(title) for title in titles])
    log.notes["format"] = f"workbook, sheet {sheet.name}"
    grid = Grid(_rows(sheet, options.decimal or "."), sheet.total_height + 1, log)
    return Table(find_columns(grid, None, log))


def _titles(sheets: list[Any], wanted: str | None) -> list[str]:
    sheets = [sheet for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if wanted is not None:
        return match_names(str(wanted), titles, "sheet")[:1]
    return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or titles


def _check_extent(data: bytes, titles: list[str]) -> None:
    """Calamine makes room for the whole rectangle, so one far cell could exhaust the memory."""
    for xml in _xlsx_sheets(data, titles):
        last = xml.rfind(b'c r="', 0, max(xml.rfind(b"</c>"), xml.rfind(b":c>"), 0))
        if not (end := re.compile(_FILLED % 1).match(xml, max(last, 0))):
            continue
        far = {cell[1] for cell in re.finditer(_FILLED % 2, xml)} | {end[1]}
        width = max(sum((c - 64) * 26**i for i, c in enumerate(name[::-1])) for name in far)
        check_grid(int(end[2]), width)


def _xlsx_sheets(data: bytes, titles: list[str]) -> Iterator[bytes]:
    if not data.startswith(ZIP):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = ["xl/workbook.xml", "xl/_rels/workbook.xml.rels"]
        if not set(parts) <= set(archive.namelist()):
            return
        book, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
        sheets = [sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") in titles]
        ids = {value for sheet in sheets for key, value in sheet.items() if key.endswith("}id")}
        targets = tuple(
            link.attrib["Target"].lstrip("/") for link in links if link.get("Id") in ids
        )
        yield from (archive.read(name) for name in archive.namelist() if name.endswith(targets))


def _choose(sheets: list[Any]) -> Any:
    counts = [
        sum("number" in map(kinds.kind, row) for row in islice(_rows(sheet, "."), 100))
        for sheet in sheets
    ]
    # A cover sheet may have a number or two.
    tables = [sheet.name for sheet, count in zip(sheets, counts, strict=True) if count > 2]
    if len(tables) > 1:
        raise ValueError(f"several sheets hold data; set {option('sheet')} from {listing(tables)}")
    return sheets[counts.index(max(counts))]


def _rows(sheet: Any, decimal: str) -> Iterator[list[str]]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]
    for row in sheet.iter_rows():
        texts = margin + [_text(value, decimal) for value in row]
        while texts and not texts[-1]:  # one long title would widen every row
            texts.pop()
        yield texts


def _text(value: Any, decimal: str) -> str:
    """A cell as text, since a sheet mixes typed cells with numbers and dates stored as text."""
    if type(value) is float:
        if value.is_integer():
            return str(int(value))
        text = repr(value)
        # A fourth decimal keeps 1.234 from looking like a thousand.
        return (text + "0" if text[-4:-3] == "." else text).replace(".", decimal)
    if type(value) is dt.timedelta:
        return clock_text(value)
    return "24:00" if value == _MIDNIGHT else str(value)
