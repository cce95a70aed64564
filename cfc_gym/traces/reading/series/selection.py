"""Which values to read: the columns of a wide table, or the series of a long one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cfc_gym.traces.limits import check_shape
from cfc_gym.traces.names import counted, distinct, fold, listing, match_names
from cfc_gym.traces.options import option
from cfc_gym.traces.reading.cells.columns import Column, Log, to_numpy
from cfc_gym.traces.reading.cells.numerals import NumberReader
from cfc_gym.traces.reading.times.dates import Times

_KEY = re.compile(
    r"(?:(?:series|metric|variable|sensor|host|instance|device|node|zone|region|site|station|meter"
    r"|location|item|unique|store|field|measurement|symbol|ticker) ?(?:id|name|no)?|name|id|key)"
)
_ROW_NUMBER = re.compile(r"unnamed: 0|index|idx|id|row|no\.?|nr\.?|#")


@dataclass(frozen=True)
class Readings:
    """Named values with NaN where absent, their rows' numbers in the file, and their times."""

    names: list[str]
    values: NDArray[np.float64]
    rows: NDArray[np.int64]
    times: Times | None


@dataclass(frozen=True)
class _Series:
    name: str
    column: Column
    label: int


def select(
    columns: list[Column],
    times: Times | None,
    wanted: str | Sequence[str] | None,
    read: NumberReader,
    log: Log,
) -> Readings:
    """The wanted values among the columns that are not the time."""
    keys = _keys(columns, times)
    columns = [column for column in columns if column not in keys]
    if not columns:
        raise ValueError(f"it has no values beside the time; check {option('time_column')}")
    codes, labels = _labels(keys, len(columns[0].rows))
    numeric = [c for c in columns if c.kind == "number" and not _numbers_rows(c, columns)]
    if wanted is None:
        chosen = _by_default(columns, numeric, labels, log)
    else:
        offered = _offered(columns, numeric, labels)
        names = match_names(wanted, list(offered), "columns")
        chosen = list({(s.column, s.label): s for n in names for s in offered[n]}.values())
    parsed = {column: _values(column, read) for column in dict.fromkeys(s.column for s in chosen)}
    if others := [c.name for c in columns if c.named and c not in parsed]:
        log.notes["not read"] = listing(others)
    names, rows = distinct([series.name for series in chosen]), columns[0].rows
    if len(labels) <= 1:
        return Readings(names, np.column_stack([parsed[s.column] for s in chosen]), rows, times)
    log.notes["series"] = f"{len(labels)}, by {' + '.join(key.name for key in keys)}"
    return _widened(names, chosen, parsed, codes, times)


def _values(column: Column, read: NumberReader) -> NDArray[np.float64]:
    if column.kind == "missing":
        raise ValueError(
            f"column {listing([column.name])} is empty; set {option('columns')} to others"
        )
    return read(column)


def _codes(column: Column) -> NDArray[np.int64]:
    return to_numpy(column.data.dictionary_encode(null_encoding="encode").indices).astype(np.int64)


def _combined(first: NDArray[Any], second: NDArray[np.int64]) -> NDArray[np.int64]:
    """A code for each distinct pair, in order of first appearance."""
    return np.asarray(pd.factorize(pd.factorize(first)[0] * (second.max() + 1) + second)[0])


def _labels_recur(column: Column) -> bool:
    """Whether labels make series: not so if most are unique, or one has only stray rivals."""
    counts = np.bincount(_codes(column))
    stray = len(counts) > 1 and np.count_nonzero(counts > 1) == 1
    return len(counts) <= len(column.rows) / 2 and not stray


def _keys(columns: list[Column], times: Times | None) -> list[Column]:
    """The columns that say which series a row belongs to."""
    named = [c for c in columns if c.kind in ("text", "number") and _KEY.fullmatch(fold(c.name))]
    # Series that share no times are known only by the name of their key.
    keys = [c for c in named if c.kind == "text" and _labels_recur(c)][:1]
    if times is None:
        return keys
    others = [c for c in columns if c.kind == "text" and c not in named]
    codes = _combined(times.ticks, _codes(keys[0])) if keys else pd.factorize(times.ticks)[0]
    for column in named + others:
        # A key parts many rows of equal time; a mark on the repeated autumn hour parts few.
        if column not in keys and codes.max() + 1 < 0.95 * len(codes):
            labels = _codes(column)
            finer = _combined(codes, labels)
            if finer.max() + 1 > 1.05 * (codes.max() + 1) and labels.max() < len(labels) / 2:
                keys, codes = [*keys, column], finer
    return keys


def _labels(keys: list[Column], rows: int) -> tuple[NDArray[np.int64], list[str]]:
    """The series of each row, and each series' name."""
    codes = np.zeros(rows, dtype=np.int64)
    if not keys:
        return codes, []
    for key in keys:
        codes = _combined(codes, _codes(key))
    firsts = np.unique(codes, return_index=True)[1]
    parts = [key.data.take(firsts).cast(pa.large_string()).fill_null("") for key in keys]
    names = zip(*(part.to_pylist() for part in parts), strict=True)
    return codes, distinct([" ".join(name).strip() or "unnamed" for name in names])


def _numbers_rows(column: Column, columns: list[Column]) -> bool:
    """Whether a column only numbers the rows, as the index that pandas saves does."""
    headed = any(other.named for other in columns)
    unnamed = not column.named and headed and column is columns[0]
    if len(columns) == 1 or not (unnamed or _ROW_NUMBER.fullmatch(fold(column.name))):
        return False
    whole = pc.all(pc.utf8_is_digit(column.data.cast(pa.large_string()))).as_py()
    others = sum(other.kind == "number" for other in columns) > 1
    return bool(whole and others and pc.count_distinct(column.data).as_py() == len(column.rows))


def _series(columns: list[Column], labels: list[str], qualified: bool) -> list[_Series]:
    if len(labels) <= 1:
        return [_Series(column.name, column, 0) for column in columns]
    return [
        _Series(f"{label} {column.name}" if qualified else label, column, code)
        for code, label in enumerate(labels)
        for column in columns
    ]


def _by_default(
    columns: list[Column], numeric: list[Column], labels: list[str], log: Log
) -> list[_Series]:
    if not numeric:
        raise ValueError(
            f"none of {listing([column.name for column in columns])} holds numbers; "
            f"give a column of values, or check {option('time_column')}"
        )
    if empty := [c.name for c in columns if c.named and c.kind == "missing"]:
        log.warnings.append(f"left out {counted(len(empty), 'empty column')}: {listing(empty)}")
    texts = [column for column in columns if column.kind == "text"]
    if mixed := [c.name for c in texts if c.sample_kinds.count("number") > len(c.sample) / 10]:
        log.warnings.append(f"left out {listing(mixed)} for holding more text than numbers")
    return _series(numeric, labels, qualified=len(numeric) > 1)


def _offered(
    columns: list[Column], numeric: list[Column], labels: list[str]
) -> dict[str, list[_Series]]:
    """What each name stands for: a column in every series, a series, or a column of one."""
    several = len(numeric) > 1
    offered = {c.name: _series([c], labels, several or c not in numeric) for c in columns}
    every = _series(numeric, labels, several)
    by_label: dict[str, list[_Series]] = {}
    for series in every if labels else ():
        label = labels[series.label]
        by_label.setdefault(label, []).append(series if several else replace(series, name=label))
    single = {series.name: [series] for series in every}
    return offered | {n: s for n, s in (by_label | single).items() if n not in offered}


def _widened(
    names: list[str],
    chosen: list[_Series],
    parsed: dict[Column, NDArray[np.float64]],
    codes: NDArray[np.int64],
    times: Times | None,
) -> Readings:
    """One row for each time. A time that a series has twice makes two rows."""
    kept = np.flatnonzero(np.isin(codes, [series.label for series in chosen]))
    codes = codes[kept]
    ticks = np.zeros_like(codes) if times is None else times.ticks[kept]
    repeat = pd.Series(codes).groupby([codes, ticks]).cumcount().to_numpy()
    places = _combined(ticks, repeat)
    firsts = kept[np.unique(places, return_index=True)[1]]
    if np.bincount(codes).max() < 0.6 * len(firsts):
        raise ValueError(
            f"its series are not at the same times; set {option('columns')} "
            f"to one of {listing(names)}"
        )
    check_shape(len(firsts), len(chosen))
    values = np.full((len(firsts), len(chosen)), np.nan)
    for place, series in enumerate(chosen):
        own = codes == series.label
        values[places[own], place] = parsed[series.column][kept[own]]
    if times is not None:
        ties = None if times.ties is None else times.ties[firsts]
        times = replace(times, ticks=times.ticks[firsts], ties=ties)
    return Readings(names, values, chosen[0].column.rows[firsts], times)
