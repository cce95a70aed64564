"""Traces written in random combinations of forms must come back as they were."""

import csv
import io
import json
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import strict, warned

pytestmark = strict
NAMES = ["load", "Wärme [MW]", "price, net", "zone 2"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%b %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H.%M", "%H.%M.%S"]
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
    both = date + rng.choice([" ", ", "]) + clock
    days, stamps, ends = times.strftime(date), times.strftime(both), (times + step).strftime(both)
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
        ids = table["Series"].map(NAMES.index)
        table = table.assign(
            **rng.choice([{}, {"PTID": ids + 61750}, {"Zone": ids.map("AABB".__getitem__)}])
        ).astype(str)
    table = table[rng.sample(list(table), table.shape[1])]
    rows = table.to_numpy().tolist()
    rows = rng.choice([rows, rows[::-1], rng.sample(rows, len(rows))])
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * table.shape[1]]))
    titles = rng.choice([[], [["Monthly report"], []], [["Exported", "2025-01-01"], ["Rows", "9"]]])
    footer = rng.choice([[], [[], ["Provisional; no warranty, of any kind"]]])
    header = list(map(rng.choice([str, str.upper, " {} ".format]), table))
    if rng.random() < 0.2:
        rows[20:20] = [*titles[:1], header] if len(titles) and len(titles[0]) == 1 else [header]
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


def assert_same(trace, frame):
    np.testing.assert_array_equal(trace.values, frame)
    np.testing.assert_array_equal(trace.times, frame.index)
    assert (trace.step, trace.breaks) == (frame.index.freq.nanos / 1e9, ())


@pytest.mark.parametrize("seed", range(150))
def test_round_trip(tmp_path, seed):
    rng = random.Random(seed)
    frame = draw_trace(rng)
    save(rng, draw_rows(rng, frame), tmp_path / "export")
    trace, warnings = warned(tmp_path / "export", list(frame))
    assert_same(trace, frame)
    assert all("left out 'ptid'" in line.lower() for line in warnings.splitlines())


def times_across(rng, frame):
    form = rng.choice(DATES) + rng.choice([" ", ", "]) + rng.choice(CLOCKS)
    rows = [[name, *map("{:.2f}".format, frame[name])] for name in frame]
    return [[rng.choice(["", "Series"]), *frame.index.strftime(form)], *rows]


def day_rows(rng, frame):
    day = pd.date_range("2024-01-01", "2024-01-02", freq=frame.index.freq, inclusive="left")
    periods = [f"Period {i + 1}" for i in range(len(day))]
    header = rng.choice([periods, *(list(day.strftime(clock)) for clock in CLOCKS[:4])])
    date, rows = rng.choice(DATES), []
    for name in frame:
        for start, values in frame[name].groupby(frame.index.normalize()):
            cells = [*map("{:.2f}".format, values), *[""] * (len(day) - len(values))]
            rows.append([name, start.strftime(date), *cells, f"{values.sum():.2f}"])
    return [["Channel", "Date", *header, "Total"], *rng.sample(rows, len(rows))]


def scaled_units(rng, frame):
    small, large, size = rng.choice([("", " K", 1000), (" ms", " s", 1000), (" MiB", " GiB", 1024)])

    def spell(value, scaled):
        return f"{value / size:.12f}{large}" if scaled else f"{value:.2f}{small}"

    rows = [
        [str(time), *(spell(value, at and rng.random() < 0.5) for value in row)]
        for at, (time, row) in enumerate(frame.iterrows())
    ]
    return [["Time", *frame], *rows]


def marked_gaps(rng, frame):
    frame[:] = np.arange(frame.size).reshape(frame.shape)  # straight, so that filling is exact
    rows = [[str(time), *row] for time, row in frame.iterrows()]
    for at in rng.sample(range(1, len(rows) - 1), 3):
        rows[at][-1] = rng.choice(["-999", "-9999.0"])
    return [["Time", *frame], *rows]


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("form", [times_across, day_rows, scaled_units, marked_gaps])
def test_round_trip_of_other_tables(tmp_path, form, seed):
    rng = random.Random(seed)
    frame = draw_trace(rng)
    save(rng, form(rng, frame), tmp_path / "export")
    assert_same(warned(tmp_path / "export", list(frame))[0], frame)


@pytest.mark.parametrize("seed", range(15))
def test_round_trip_of_a_log(tmp_path, seed):
    rng = random.Random(seed)
    frame = draw_trace(rng).map(lambda _: rng.randrange(4))
    frame.iloc[[0, -1]] = 1
    seconds, form = int(frame.index.freq.nanos / 1e9), f"{rng.choice(DATES)} %H:%M:%S"
    rows = [
        [(time + pd.Timedelta(seconds=rng.randrange(seconds))).strftime(form), name, rng.random()]
        for (time, name), count in frame.stack().items()
        for _ in range(count)
    ]
    save(rng, [["Time", "Route", "Took"], *rng.sample(rows, len(rows))], tmp_path / "export")
    assert_same(warned(tmp_path / "export", list(frame), events=seconds)[0], frame)
    with pytest.raises(ValueError, match="--events"):
        load_trace(tmp_path / "export")


@pytest.mark.parametrize("seed", range(15))
def test_round_trip_of_json(tmp_path, seed):
    rng = random.Random(seed)
    frame = draw_trace(rng)
    epoch, stamps = [t.timestamp() for t in frame.index], list(frame.index.strftime("%FT%TZ"))
    matrix = [
        {"metric": {"job": n}, "values": list(zip(epoch, map(str, frame[n]), strict=True))}
        for n in frame
    ]
    results = [
        {"Id": f"m{i}", "Label": n, "Timestamps": stamps[::-1], "Values": list(frame[n])[::-1]}
        for i, n in enumerate(frame)
    ]
    points = frame.assign(Timestamp=rng.choice([epoch, stamps])).to_dict("records")
    answer = rng.choice(
        [
            {"status": "success", "data": {"resultType": "matrix", "result": matrix}},
            {"MetricDataResults": results},
            {"Label": "Requests", "Datapoints": rng.sample(points, len(points))},
        ]
    )
    text = json.dumps(answer, indent=rng.choice([None, 2]))
    (tmp_path / "export").write_text(text, rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    assert_same(load_trace(tmp_path / "export", list(frame)), frame)
