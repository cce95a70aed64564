"""Tables whose header holds times."""

import numpy as np
import pandas as pd
import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import assert_counts, first_column, refusal, span, strict, warned

pytestmark = strict
HOURS = span(24)


def line(*cells):
    return ",".join(map(str, cells))


def day_rows(days=3, count=24, form="%Y-%m-%d"):
    dates = span(days, "D").strftime(form)
    return [line(date, *range(i * count, (i + 1) * count)) for i, date in enumerate(dates)]


@pytest.mark.parametrize(
    "labels",
    [HOURS, HOURS.strftime("%d.%m.%Y %H:%M"), HOURS.as_unit("s").astype(int)],
    ids=["iso", "day first", "epoch"],
)
def test_a_row_for_each_series(write, labels):
    path = write(line("zone", *labels), line("north", *range(24)), line("south", *range(48, 0, -2)))
    assert load_trace(path).columns == ("north", "south")
    assert_counts(load_trace(path, "north"), HOURS)


def test_more_times_than_a_table_may_have_columns(write):
    times = span(2_100)
    assert_counts(load_trace(write(line("", *times), line("load", *range(2_100))), "load"), times)


def test_rows_without_names():
    trace = load_trace(pd.DataFrame([range(24), range(1, 25)], columns=HOURS))
    assert (trace.columns, trace.values[-1].tolist()) == (("row 1", "row 2"), [23, 24])


def test_clock_times_that_end_at_midnight_with_an_unfinished_row(write):
    header = line("Demand 01/15/2024", *span(25).strftime("%H:%M"), "")
    path = write(header, line("Forecast", *range(25), ""), line("Actual", *range(9), *[""] * 17))
    forecast, actual = load_trace(path, "Forecast"), load_trace(path, "Actual")
    assert (first_column(forecast), forecast.step) == (list(range(25)), 3600)
    assert first_column(actual) == list(range(9))


def test_numbered_hours_without_days(write):
    path = write(
        line("Hour", *range(1, 25)), line("wind", *range(50, 98, 2)), line("sun", *[3, 4] * 12)
    )
    assert first_column(warned(path, "wind")[0]) == list(range(50, 98, 2))


@pytest.mark.parametrize(
    "label",
    [
        "{0}:00",
        "{0:02}:00-{1:02}:00",
        "kWh {0}:00",
        "{0:02}00",
        "{0}.00",
        "HE{1}",
        "hh_{0}",
        "Hour {1}",
        "{1}h",
    ],
)
def test_a_row_for_each_day(write, label):
    header = line("Date", *(label.format(hour, hour + 1) for hour in range(24)))
    assert_counts(load_trace(write(header, *day_rows()[::-1])), span(72))


@pytest.mark.parametrize(("header", "form"), [("Year,Month,Day", "%Y,%m,%d"), ("Date", "%Y%m%d")])
def test_days_as_numbers(write, header, form):
    path = write(line(header, *HOURS.strftime("%I %p")), *day_rows(form=form))
    assert_counts(load_trace(path), span(72))


def test_a_column_for_each_day(write):
    rows = [line(f"{hour}:00", hour, 24 + hour, 48 + hour) for hour in range(24)]
    assert_counts(load_trace(write(line("Time", *span(3, "D").date), *rows)), span(72))


def test_bare_numbers_are_periods_unless_they_are_named(write):
    path = write(line("Date", *range(1, 49)), *day_rows(count=48))
    trace, warnings = warned(path)
    assert_counts(trace, span(144, "30min"))
    assert "for the periods of a day" in warnings
    assert first_column(load_trace(path, "2")) == [1, 49, 97]


def test_numbered_series_stay_series(write):
    trace, warnings = warned(write(line("Date", *(f"host{i}" for i in range(24))), *day_rows()))
    assert trace.values.shape == (3, 24) and "as series" in warnings
    assert "24 unnamed columns" in warned(write(*day_rows()))[1]
    rows = [line(time, *range(i, i + 24)) for i, time in enumerate(HOURS)]
    assert load_trace(write(line("time", *range(24)), *rows)).values.shape == (24, 24)


def test_meters_and_channels_with_intervals_named_by_their_end(write):
    ends = [f"{m // 60 % 24}:{m % 60:02}" for m in range(30, 1441, 30)]
    rows = [
        line(customer, 3.78, 2076, channel, row, "")
        for customer, channel in [(1, "GC"), (1, "GG"), (2, "GC")]
        for row in day_rows(count=48, form="%d/%m/%Y")
    ]
    path = write("Solar homes", line("Customer,Capacity,Postcode,Category,date", *ends, "Q"), *rows)
    trace, warnings = warned(path, "2 GC")
    assert_counts(trace, span(144, "30min", "2024-01-15 00:30"))
    assert "'Capacity', 'Postcode'" in warnings
    assert warned(path, "GG")[0].values.shape == (144, 1)
    assert warned(path)[0].values.shape == (144, 3)


@pytest.mark.parametrize(("start", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_days_on_which_the_clock_changes(write, start, hours):
    days = zip(
        span(3, "D", start).date, np.split(np.arange(48 + hours), [24, 24 + hours]), strict=True
    )
    header = line("Date", *(f"H{hour}" for hour in range(1, 26)))
    trace = load_trace(write(header, *(line(day, *values) for day, values in days)))
    assert (first_column(trace), trace.step) == (list(range(48 + hours)), 3600)


def test_a_few_rows_of_hundreds_of_series_stop_unless_named(write):
    path = write(
        line(*(f"s{i}" for i in range(300))), *(line(*range(i, i + 300)) for i in (5, 2, 9))
    )
    assert "3 rows of 300 series" in refusal(path)
    assert first_column(load_trace(path, "s1")) == [6, 3, 10]
    wide = pd.DataFrame(np.arange(30 * 300).reshape(30, 300), span(30)).add_prefix("s")
    assert load_trace(wide).values.shape == (30, 300)
