"""Traces written in random combinations of forms must come back as they were."""

import csv
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import strict

pytestmark = strict
NAMES = ["load", "Wärme [MW]", "price, net", "zone 2"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%b %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
MARKS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\xa0", ",")]


def draw_trace(rng):
    minutes = rng.choice([15, 30, 60])
    start = pd.Timestamp("2019-01-01") + pd.Timedelta(days=rng.randrange(2000))
    # Over two days, so that the step settles the order of day and month.
    times = pd.date_range(
        start, periods=50 * 60 // minutes + rng.randrange(9), freq=f"{minutes}min"
    )
    names = rng.sample(NAMES, rng.randint(1, 3))
    values = [[rng.randrange(-(10**6), 10**7) / 100 for _ in names] for _ in times]
    return pd.DataFrame(values, times, names)


def time_cells(rng, times):
    """Columns that spell the times, by name."""
    date, clock, step = rng.choice(DATES), rng.choice(CLOCKS), times.freq
    days, stamps = times.strftime(date), times.strftime(f"{date} {clock}")
    ends = (times + step).strftime(f"{date} {clock}")
    day_before = (times - pd.Timedelta(days=1)).strftime(f"{date} 24:00")
    return rng.choice(
        [
            {"Time": stamps},
            {"Time": stamps + " - " + ends},
            {"From": stamps, "To": ends},
            {"Time": np.where(times == times.normalize(), day_before, stamps)},
            {"Time": (times + pd.Timedelta(hours=2)).strftime("%Y-%m-%dT%H:%M:%S+02:00")},
            {"Time": [str(int(time.timestamp()) * 1000) for time in times]},
            {"Date": days, "Time": times.strftime(clock)},
            {"Date": days, "Period": ((times - times.normalize()) // step + 1).astype(str)},
        ]
    )


def draw_rows(rng, frame):
    group, decimal = rng.choice(MARKS)
    marks = str.maketrans({",": group, ".": decimal})
    table = frame.map(lambda value: f"{value:,.2f}".translate(marks)).reset_index(drop=True)
    stamps = {name: list(cells) for name, cells in time_cells(rng, frame.index).items()}
    table = table.assign(**stamps)
    if rng.random() < 0.3:
        table = table.melt(list(stamps), var_name="Series", value_name="Value")
    table = table[rng.sample(list(table), table.shape[1])]
    rows = table.to_numpy().tolist()
    rows = rng.choice([rows, rows[::-1], rng.sample(rows, len(rows))])
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * table.shape[1]]))
    titles = rng.choice([[], [["Monthly report"], []], [["Exported", "2025-01-01"], ["Rows", "9"]]])
    footer = rng.choice([[], [[], ["Provisional; no warranty, of any kind"]]])
    header = list(map(rng.choice([str, str.upper, " {} ".format]), table))
    return [*titles, header, *rows, *footer]


def save(rng, rows, path):
    if rng.random() < 0.1:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    ).writerows(rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    path.write_bytes(text.getvalue().encode(encoding))


@pytest.mark.parametrize("seed", range(150))
def test_round_trip(tmp_path, seed):
    rng = random.Random(seed)
    frame = draw_trace(rng)
    save(rng, draw_rows(rng, frame), tmp_path / "export")
    trace = load_trace(tmp_path / "export", list(frame))
    np.testing.assert_array_equal(trace.values, frame)
    np.testing.assert_array_equal(trace.times, frame.index)
    assert (trace.step, trace.breaks) == (frame.index.freq.nanos / 1e9, ())
