"""Small files in the forms that grid operators and dashboards publish."""

import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import assert_counts, counting, first_column, refusal, span, strict, warned

pytestmark = strict
FOLDER = Path(__file__).parent / "exports"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_made_up_exports(name):
    expected = EXPECTED[name]
    if "refusal" in expected:
        assert expected["refusal"] in refusal(FOLDER / name, **expected["options"])
        return
    trace, warnings = warned(FOLDER / name, **expected["options"])
    values = first_column(trace)
    assert (len(values), values[0]) == (expected["count"], expected["first"])
    assert (sum(values), trace.step) == (pytest.approx(expected["sum"]), expected["step"])
    assert expected["warning"] in warnings if "warning" in expected else not warnings
    assert len(trace.columns) == 1 or name == "grafana_k_beside_plain_column.csv"


def test_german_numbers_with_start_and_end_columns(write):
    path = write(
        "Datum von;Datum bis;Last [MWh] Auflösung;Pumpen",
        "01.02.2024 00:00;01.02.2024 00:15;12.345,25;1,50",
        "01.02.2024 00:15;01.02.2024 00:30;987,00;-",
        encoding="utf-8-sig",
    )
    trace = load_trace(path, "Last [MWh] Auflösung")
    assert (first_column(trace), trace.step) == ([12345.25, 987], 900)
    assert trace.times[0] == pd.Timestamp("2024-02-01")


def test_quoted_ranges_through_the_repeated_hour(write):
    hours = [0, 1, 2, 2, 3]
    rows = [f'"25.10.2020 0{h}:00 - 25.10.2020 0{h + 1}:00","{i}"' for i, h in enumerate(hours)]
    trace = load_trace(write('"Time (CET/CEST)","Load [MW] - BZN|CH"', *rows))
    assert_counts(trace, span(4, start="2020-10-25")[hours])


def test_tabs_named_xls_with_an_empty_end_and_a_disclaimer(write):
    times = span(6, "15min")
    rows = [f"Île\t{t:%Y-%m-%d\t%H:%M}\t{i if i < 4 else ''}\t9\t" for i, t in enumerate(times)]
    lines = ["Périmètre\tDate\tHeures\tRéalisé\tPrévu", *rows, "Données, sans garantie.", ""]
    assert_counts(load_trace(write(*lines, name="a.xls", encoding="latin-1"), "Réalisé"), times[:4])


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_only_the_regular_step_tells_day_from_month(write, form):
    times = span(100, "30min", "2018-01-01 00:30")
    rows = [f"NSW1,{t:{form}},{i},TRADE" for i, t in enumerate(times)]
    assert_counts(load_trace(write("REGION,Date,Demand,TYPE", *rows, end="\r\n")), times)


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (
            ["10/31/2020 24:00", "11/01/2020 01:00", "11/01/2020 02:00", "11/01/2020 02:00 DST"],
            span(3, start="2020-11-01")[[0, 1, 2, 2]],
        ),
        (
            ["03/07/2020 24:00", "03/08/2020 01:00", "03/08/2020 02:00", "03/08/2020 04:00"],
            span(5, start="2020-03-08").delete(3),
        ),
    ],
)
def test_workbook_of_hour_ending_labels(tmp_path, labels, times):
    book = openpyxl.Workbook()
    for row in [("HourEnding", "COAST"), *((label, i) for i, label in enumerate(labels))]:
        book.active.append(row)
    book.save(tmp_path / "load.xlsx")
    assert_counts(load_trace(tmp_path / "load.xlsx"), times)


@pytest.mark.parametrize("start", ["2019-01-01", "2019-03-30", "2019-10-26"])
def test_settlement_periods_also_on_short_and_long_days(write, start):
    times = pd.date_range(start, periods=130, freq="30min", tz="Europe/London").tz_localize(None)
    periods = pd.Series(0, times).groupby(times.date).cumcount() + 1
    rows = counting(f"{t:%d-%b-%Y},{p}".upper() for t, p in periods.items())
    trace = load_trace(write("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", *rows))
    assert first_column(trace) == list(range(130))
    assert (trace.step, trace.times[0], trace.times[-1]) == (1800, times[0], times[-1])


def test_trading_days_newest_first_under_titles(write):
    days = pd.bdate_range("2019-12-16", periods=15).drop(pd.Timestamp("2019-12-25"))
    rows = [f"{d:%m}/{d.day}/{d.year},{'' if i == 4 else i}" for i, d in enumerate(days)]
    titles = ["Spot Price", "https://example.org/a.htm", "16:46:07 GMT-0600", "Source: Us"]
    with pytest.warns(UserWarning, match="left out 1 row whose value is missing"):
        trace = load_trace(write(*titles, "Day,Dollars per Btu", *reversed(rows)))
    assert first_column(trace) == [i for i in range(14) if i != 4]
    assert (trace.step, trace.breaks) == (86400, ())


@pytest.mark.parametrize("column", ["Value", "net(device=eth0,host=a,)", None])
def test_one_series_as_rows_with_jitter(write, column):
    times = pd.Timestamp("2016-05-19") + pd.to_timedelta([0, 15, 31, 46, 61], "s")
    rows = counting((f"net(device=eth0,host=a,);{t:%Y-%m-%dT%H:%M:%S}.000Z" for t in times), ";")
    trace = load_trace(write("Series;Time;Value", *rows), column)
    assert_counts(trace, times)
    assert trace.step == 15


def test_days_fall_while_hours_rise(write):
    times = span(48, start="2002-12-30 01:00")
    rows = counting(times.strftime("%d-%m-%Y %H:%M"))
    assert_counts(load_trace(write("Datetime,MW", *rows[24:], *rows[:24])), times)


def test_date_and_hour_ending(write):
    rows = counting(f"{t:%Y-%m-%d},{t.hour + 1}" for t in span(30))
    trace = load_trace(write("Date,Hour,Ontario Demand", *rows))
    assert_counts(trace, span(30))
    assert trace.columns == ("Ontario Demand",)
