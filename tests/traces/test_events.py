"""Logs with a row for each event, and readings too implausible to go on with."""

import numpy as np
import pandas as pd
import pytest

from cfc_gym.traces import Trace, load_trace
from tests.traces.checks import first_column, refusal, span, strict, warned

pytestmark = strict
SECONDS = np.sort(np.random.default_rng(0).uniform(0, 600, 200))
SECONDS = SECONDS[SECONDS // 60 != 4]
TIMES = pd.Timestamp("2025-05-13 08:00") + pd.to_timedelta(SECONDS, "s")
COUNTS = np.histogram(SECONDS, range(0, 601, 60))[0].tolist()
LOGS = {
    "tokens": ("TIMESTAMP,Tokens", "{t:%F %T.%f},{i}"),
    "whole seconds": ("time,path,bytes", "{t:%F %T},/{odd},{i}"),
    "only ones": ("time,count", "{t:%F %T},1"),
    "only times": ("time", "{t:%FT%T}Z"),
    "only epoch": ("timestamp", "{ms}"),
    "only words": ("created,path", "{t:%d %b %Y %T},/{odd}"),
    "text log": ("", "{t:%FT%T}Z INFO served /{odd}"),
    "jmeter": ("timeStamp,elapsed,label,responseCode,success", "{ms},{i},Page {odd},200,true"),
    "access log": (
        "",
        '10.0.12.{odd} - - [{t:%d/%b/%Y:%T} +0000] "GET /a,b HTTP/1.1" 200 {i} "-" "Fox (X; a, b)"',
    ),
}


def log_file(write, name):
    header, row = LOGS[name]
    cells = ({"t": t, "i": i, "odd": i % 2, "ms": t.value // 10**6} for i, t in enumerate(TIMES))
    return write(header, *(row.format(**own) for own in cells))


@pytest.mark.parametrize("name", LOGS)
def test_rows_are_counted_and_without_the_option_refused(write, name):
    path = log_file(write, name)
    trace, _ = warned(path, events=60)
    assert (first_column(trace), trace.columns, trace.step) == (COUNTS, ("events",), 60)
    np.testing.assert_array_equal(trace.times, span(10, "min", "2025-05-13 08:00"))
    assert "events (--events)" in refusal(path)
    assert "events (--events)" in refusal(path, max_gap=10**6)


def test_names_sum_a_column_or_pick_rows(write):
    names = ["events", "elapsed", "Page 1", "Page 1 elapsed", "200"]
    trace = load_trace(log_file(write, "jmeter"), names, events=600)
    rows = range(len(TIMES))
    assert trace.columns == tuple(names)
    assert trace.values.tolist() == [
        [len(rows), sum(rows), len(rows[1::2]), sum(rows[1::2]), len(rows)]
    ]


def test_samples_of_several_metrics_need_a_name():
    frame = pd.DataFrame(
        {"metric_name": ["vus", "data_sent"] * 3, "timestamp": span(3, "s").repeat(2)}
    )
    frame["metric_value"] = [5, 100, 5, None, 5, 300]
    assert "from 'vus', 'data_sent'" in refusal(frame, events=1)
    trace, warnings = warned(frame, "data_sent", events=1)
    assert first_column(trace) == [100, 0, 300] and "1 missing value" in warnings


def test_seconds_from_any_start(write):
    trace, warnings = warned(
        write("Timestamp,Model", *(f"{s:.0f},a" for s in SECONDS // 1)), events=60
    )
    assert (first_column(trace), trace.times, trace.step) == (COUNTS, None, 60)
    assert "for seconds" in warnings


@pytest.mark.parametrize(
    ("times", "said"),
    [
        (TIMES.insert(0, pd.Timestamp("2025-05-12")), "cut the log"),
        (span(240, "min", "2025-10-26").append(span(60, "min", "2025-10-26 03:00")), "daylight"),
        (span(300, "min", "2025-03-30").delete(range(120, 180)), "daylight"),
    ],
)
def test_doubtful_zeros_and_doubles_are_reported(times, said):
    assert said in warned(pd.DataFrame({"time": times}), events=60)[1]


@pytest.mark.parametrize(
    "options",
    [
        *({"events": bad} for bad in (0, -1, "60", True, np.nan, np.inf)),
        {"events": 60, "duplicates": "mean"},
        {"events": 60, "max_gap": 9},
        {"events": 60, "time_column": "none"},
        {"events": 1},
    ],
)
def test_options_that_cannot_apply(options):
    assert "events (--events)" in refusal(pd.DataFrame({"time": TIMES.floor("min")}), **options)


def test_a_trace_is_no_log():
    assert "events (--events)" in refusal(Trace([1, 2]), events=60)


def test_irregular_samples_can_be_averaged():
    frame = pd.DataFrame({"time": TIMES, "load": 5.0})
    assert "irregular times" in refusal(frame, "load")
    assert set(first_column(warned(frame, "load", duplicates="mean")[0])) == {5}


def test_gaps_jitter_and_a_change_of_step_make_no_log():
    rng = np.random.default_rng(1)
    regular = span(400, "15s")
    for times in (
        regular[rng.random(400) < 0.65],
        regular + pd.to_timedelta(rng.uniform(-4, 4, 400), "s"),
        regular.append(span(300, "30s", "2024-01-15 02:00")).append(span(300, "min", "2024-01-16")),
    ):
        assert warned(pd.DataFrame({"load": rng.random(len(times))}, times))[0].step <= 30


def test_mostly_invented_values_stop_unless_asked_for():
    times = span(60)[np.isin(np.arange(60) % 11, [0, 1, 6])]
    frame = pd.DataFrame({"load": range(len(times))}, times).reindex(span(57))
    assert "40 of its 57 values would be invented" in refusal(frame)
    assert len(warned(frame, max_gap=5)[0]) == 57


def test_a_constant_is_demand_only_if_named_or_alone():
    frame = pd.DataFrame({"limit": 80, "errors": 0, "load": range(9)}, span(9))
    trace, warnings = warned(frame)
    assert trace.columns == ("errors", "load") and "left out 'limit' for never" in warnings
    assert load_trace(frame, ["limit", "errors"]).values.tolist() == [[80, 0]] * 9
    trace, warnings = warned(frame.assign(**dict.fromkeys("abc", frame.load)))
    assert len(trace.columns) == 6 and "'limit' is 80 in every row" in warnings
    assert load_trace(frame[:3]).columns == tuple(frame)
    assert "'limit' is 80 in every row" in refusal(frame.assign(load=list("abcdefghi")))
    assert "'limit' is 80" in refusal(frame[["limit"]].assign(load=np.nan))
    assert "'id' is 80" in refusal(frame["limit"].rename("id"))
    trace, warnings = warned(frame["limit"])
    assert first_column(trace) == [80] * 9 and "is 80 in every row" in warnings
