import datetime as dt
import gzip
import io
import zipfile
from itertools import chain
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cfc_gym.traces import limits, load_trace
from tests.traces.checks import assert_counts, counting, first_column, refusal, span, strict, warned

pytestmark = strict
ROWS = counting(span(4))
TEXT = "\n".join(["time,load", *ROWS]).encode()
FRAME = pd.DataFrame({"time": span(4), "load": range(4)})


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def archive(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name in names:
            file.writestr(name, TEXT)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "lines",
    [
        ["Report 7, final", "Rows,4", "Exported,2024-05-05", "", "time,load", *ROWS],
        ["When,What", "time,load", "UTC,[MW]", *ROWS],
        ["Source,Us", ",load", *ROWS],
        ["sep=,", "time,load,", *ROWS[:2], " ", ",", "# checked", *ROWS[2:], ",,"],
        ["time,load", *ROWS[:2], "time,load", *ROWS[2:]],
        ["time,load", *ROWS, "", "Total,6", "No warranty, express or implied, is given."],
        ["time,load,note", ROWS[0] + ',"two\nlines"', *ROWS[1:]],
        ["Page 1", "time,load", "UTC,MW", *ROWS[:2], "Page 1", "time,load", "UTC,MW", *ROWS[2:]],
        ["# Date Time load (MW)", *(row.replace(",", " ") for row in ROWS)],
        ["time\t\t\tload", *(row.replace(",", "\t") for row in ROWS)],
        ["time   load", *(row.replace(",", "  ") for row in ROWS)],
    ],
)
def test_what_surrounds_the_table_is_skipped(write, lines):
    trace = load_trace(write(*lines))
    assert_counts(trace, span(4))
    assert trace.columns == ("load",)


@pytest.mark.parametrize(
    ("lines", "columns", "values"),
    [
        (["1.5", "2"], ("column_1",), [[1.5], [2]]),
        (["1.5,3.5", "2.5,4"], ("column_1", "column_2"), [[1.5, 3.5], [2.5, 4]]),
        (["1.5e0 3e0", "2e0 4e0"], ("column_1", "column_2"), [[1.5, 3], [2, 4]]),
        (["time,2020,2021", "2024-01-01,1,2"], ("2020", "2021"), [[1, 2]]),
        ([",0", "0,7.5", "1,8.5"], ("0",), [[7.5], [8.5]]),
        (["1min,5min", "1.5,2", "3,4"], ("1min", "5min"), [[1.5, 2], [3, 4]]),
        (["Rows,2", "a,b,c", "x,1,2", "y,3,4"], ("b", "c"), [[1, 2], [3, 4]]),
        (["shop,load", "a,1", "b,2", "Total,3"], ("load",), [[1], [2]]),
    ],
)
def test_headers_that_are_absent_or_numbers(write, lines, columns, values):
    trace = load_trace(write(*lines))
    assert (trace.columns, trace.values.tolist()) == (columns, values)


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["time,load", *ROWS, "2024-0"], "left out 1 row at the end"),
        (["a,b", "1,off", "2,off", "3,7"], "'b' for holding more text"),
        (["Page 1", "a,b", "1,2", "Page 2", "a,b", "3,4"], "joined the tables"),
        (["a,b", "1,2", "3,4", "5,6", "c,d,e", *(f"{i},{i},{i}" for i in range(5))], "3 rows of"),
        (["a,b", "1,2 pods", "2,3 pods"], "'b' for holding more text"),
        (["a,b", "1,<0.1", "2,<0.2"], "'b' for holding more text"),
        (["load", "1", "", "2"], "left out 1 empty row"),
        (["load", "about 1", "2", "3"], "took 'about 1' for the header"),
    ],
)
def test_doubtful_rows_are_reported(write, lines, warning):
    with pytest.warns(UserWarning, match=warning):
        load_trace(write(*lines))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("utf-16-be", "Größe"), ("utf-32", "€"), ("cp1252", "Größe €"), ("cp1251", "Потребление")],
)
def test_encodings(write, encoding, name):
    assert_counts(load_trace(write(f"time,{name}", *ROWS, encoding=encoding), name), span(4))


def test_a_guessed_code_page_is_said_and_can_be_set(write):
    path = write("time,zużycie", *ROWS, encoding="cp1250")
    assert "encoding (--encoding)" in refusal(path, "zużycie")
    with pytest.warns(UserWarning, match="cp1252, guessed"):
        load_trace(path)
    assert load_trace(path, encoding="cp1250").columns == ("zużycie",)
    assert "no encoding 'runes'" in refusal(path, encoding="runes")
    assert "not utf-8 text" in refusal(path, encoding="utf-8")


@pytest.mark.parametrize(
    "data",
    [gzip.compress(TEXT), archive("a.csv"), FRAME.set_index("time").to_parquet()],
    ids=["gzip", "zip", "parquet"],
)
def test_content_tells_the_format(write, data):
    assert_counts(load_trace(write(data, name="trace.xlsx")), span(4))


def test_typed_cells_in_a_workbook(write):
    day = dt.date(2024, 1, 15)
    rows = [["date", "time", "a", "b"], [day, dt.time(23), 1.234, "0,5"]]
    rows.append([day, dt.timedelta(days=1), 2.345, "1,5"])
    trace = load_trace(write(workbook(notes=[["Version", 2]], data=rows)))
    assert trace.values.tolist() == [[1.234, 0.5], [2.345, 1.5]]
    np.testing.assert_array_equal(trace.times, span(2, start="2024-01-15 23:00"))


@pytest.mark.parametrize("name", ["typed.xls", "typed.ods"])
def test_other_workbooks(name):
    trace = load_trace(Path(__file__).parent / "exports" / name)
    np.testing.assert_array_equal(trace.times, span(3, start="2024-01-15 23:00"))
    assert (trace.columns, first_column(trace)) == (("load",), [1.234, 2, 3.5])


def test_a_far_cell_is_refused_before_the_sheet_is_laid_out(write):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for place, value in {"A1": "load", "A2": 1, "XFD1": "note", "A1000000": 2}.items():
        book.active[place] = value
    book.create_sheet("small").append([7])
    book["small"]["XFD1000000"].number_format = "0.0"  # formatted, but empty
    book.save(buffer)
    assert "16,384 columns are over the limit" in refusal(write(buffer.getvalue()))
    assert first_column(load_trace(write(buffer.getvalue()), sheet="small")) == [7]


def test_iostat(write):
    banner = ["Linux 6.1.0 (web7) \t05/13/2025 \t_x86_64_\t(4 CPU)", ""]
    cpu = [["avg-cpu:  %user   %idle", f"     {i}.50   9{i}.25", ""] for i in range(8)]
    disks = [["Device   tps  kB_read/s", f"sda  {i}.5  1.0", f"sdb  2.5  {i}.0"] for i in range(8)]
    counts = [i + 0.5 for i in range(8)]
    assert first_column(load_trace(write(*banner, *chain(*cpu)), "%user")) == counts
    assert first_column(load_trace(write(*banner, *chain(*disks)), "sda tps")) == counts
    both = [line for a, b in zip(cpu, disks, strict=True) for line in a + b]
    assert "second table" in refusal(write(*banner, *both), "%user")


def test_sar_on_a_twelve_hour_clock_with_a_row_for_each_cpu(write):
    lines = ["Linux 6.1.0 (web7) \t05/13/2025 \t_x86_64_\t(2 CPU)"]
    for i, time in enumerate(span(9, "10min", "2025-05-13 11:30").strftime("%I:%M:%S %p")):
        lines += ["", f"{time}   CPU   %user   %idle"]
        lines += [f"{time}   {cpu}   {i}.00   5{i}.25" for cpu in ("all", 0, 1)]
    trace = load_trace(write(*lines, "Average:   all   4.00   54.25"), "all %user")
    assert (first_column(trace), trace.step) == (list(range(9)), 600)


def test_vmstat_with_times(write):
    head = ["procs ---cpu--- -----timestamp-----", " r  us id                 UTC"]
    rows = [f" 1  {i} {90 - i} {time}" for i, time in enumerate(span(12, "s"))]
    assert_counts(load_trace(write(*head, *rows[:7], *head, *rows[7:]), "us"), span(12, "s"))


def test_names_made_of_prometheus_labels(write):
    names = ['up{job="a,b",path="/x;y|z"}', '{note="two\nlines, \\"quoted\\""}']
    frame = pd.DataFrame({names[0]: [None, 1, 2, None, 4], names[1]: [5, 6, 7, 8, 9]})
    frame.insert(0, "time", span(5).strftime("%Y-%m-%dT%H:%M:%SZ"))
    path = write(frame.to_csv(index=False))
    assert warned(path)[0].values.tolist() == [[1, 6], [2, 7], [3, 8], [4, 9]]
    assert first_column(load_trace(path, names[1])) == [5, 6, 7, 8, 9]


def test_several_sheets_need_the_option(write):
    path = write(workbook(east=[[1], [2], [3]], west=[[4], [5], [6]]))
    assert "sheet (--sheet) from 'east', 'west'" in refusal(path)
    assert first_column(load_trace(path, sheet="West")) == [4, 5, 6]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_index("time")["load"],
        FRAME.set_index("time").to_period("h"),
        FRAME.set_index("time").tz_localize("UTC").tz_convert("Asia/Tokyo"),
        FRAME.astype(str),
        FRAME.astype(object),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.assign(flag=True, site=pd.Categorical("aaaa"[i] for i in range(4))),
        FRAME.reindex([0, 1, 9, 2, 3]),
    ],
)
def test_data_frames(frame):
    trace = load_trace(frame)
    assert_counts(trace, span(4))
    assert trace.columns == ("load",)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"time,load\n", "no column holds numbers"),
        (b"time,load\n2024-01-01,1,5\n2024-01-02,2,5\n", "row 2 has 3 cells under a header of 2"),
        (b'load,note\n1,ok\n2,"oops\n3,ok\n', "stray quote"),
        (b"free mem used\n1.5 2.5\n3.5 4.5\n", "3 words over 2 columns"),
        (TEXT + b"\ntime,price\n2025-01-01,9\n", "row 6 is 'time | price', like the header"),
        (b"<!DOCTYPE html><p>1,2", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged"),
        (workbook(data=[[1]])[:900], "damaged"),
        (FRAME.to_parquet()[:200], "damaged"),
        (gzip.compress(TEXT)[:30], "damaged"),
        (archive("a.csv", "b.csv"), "'a.csv', 'b.csv'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_name_the_cause(write, data, cause):
    message = refusal(write(data))
    assert cause in message.partition("trace.csv: ")[2]


def test_what_is_not_a_file(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent\n.csv")
    assert "cannot be read" in refusal(tmp_path)
    assert "Trace(values)" in refusal([1, 2, 3])


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
@pytest.mark.parametrize("data", [TEXT, FRAME.to_parquet()], ids=["text", "parquet"])
def test_limits(write, monkeypatch, limit, data):
    monkeypatch.setattr(limits, limit, 1)
    assert f"{limit[4:].lower()} are over the limit" in refusal(write(data))


def test_too_many_cells_are_refused_before_they_are_split(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 9)
    monkeypatch.delattr("cfc_gym.traces.reading.table.delimited.Grid")
    assert "10 cells are over the limit" in refusal(write("time,load", *ROWS))


def test_a_long_read_shows_its_progress(write, monkeypatch, capsys):
    path = write("time,load", *ROWS)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    load_trace(path)
    assert not capsys.readouterr().err
    monkeypatch.setattr("cfc_gym.traces.reading.stages._LONG_READ", 1)
    load_trace(path)
    assert "90%" in capsys.readouterr().err


def test_the_limit_counts_unpacked_bytes(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1_000)
    assert "over the limit" in refusal(write(gzip.compress(TEXT * 100)))
