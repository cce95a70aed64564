"""The stages from a source to a trace: table, times, values, order and gaps."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfc_gym.traces.names import listing
from cfc_gym.traces.options import Options, option
from cfc_gym.traces.reading.bytes.decoding import GUESSED
from cfc_gym.traces.reading.bytes.files import read_file
from cfc_gym.traces.reading.cells.columns import Column, Log, Table
from cfc_gym.traces.reading.cells.numerals import NumberReader
from cfc_gym.traces.reading.gaps.filling import regular_trace
from cfc_gym.traces.reading.series.selection import select
from cfc_gym.traces.reading.table.frames import read_frame
from cfc_gym.traces.reading.times.timeline import TimeReader
from cfc_gym.traces.trace import Trace


def read_source(
    source: Any, columns: str | Sequence[str] | None, options: Options
) -> tuple[Trace, Log]:
    """The trace in a file or DataFrame, and the record of how it was read."""
    log = Log()
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    try:
        table = read_frame(source) if path is None else read_file(path, options, log)
        trace = _understand(_without_empty_rows(table), columns, options, log)
    except ValueError as error:
        message = f"{describe(source)}: {error}"
        if _guessed(log) and not str(error).isascii():
            message += f" ({_guess(log)})"
        raise ValueError(message) from error.__cause__
    foreign = [name for name in trace.columns if not name.isascii()]
    if _guessed(log) and foreign and columns is None:
        log.warnings.append(f"{listing(foreign[:1])} may be misspelled: {_guess(log)}")
    return trace, log


def describe(source: Any) -> str:
    """What messages call a source."""
    if not isinstance(source, str | os.PathLike):
        return "the table"
    name = str(os.fspath(source))
    return name if name.isprintable() else repr(name)


def _understand(
    table: Table, columns: str | Sequence[str] | None, options: Options, log: Log
) -> Trace:
    reader = TimeReader(table, options, log)
    times = reader.read()
    rest = [column for column in table.columns if column not in reader.used]
    readings = select(rest, times, columns, NumberReader(table, options.decimal, log), log)
    return regular_trace(readings, options, log)


def _without_empty_rows(table: Table) -> Table:
    """Drop rows with nothing at all from a table with dates; without dates they are gaps."""
    dated = [column for column in table.columns if column.kind == "date"]
    if not dated or dated[0].present.all():
        return table
    kept = np.flatnonzero(np.any([column.present for column in table.columns], axis=0))
    columns = [Column(c.name, c.data.take(kept), c.rows[kept], c.named) for c in table.columns]
    return Table(columns, table.separator)


def _guessed(log: Log) -> bool:
    return log.notes.get("encoding", "").endswith(GUESSED)


def _guess(log: Log) -> str:
    return f"the encoding is {log.notes['encoding']}; set {option('encoding')} if that is wrong"
