import numpy as np
import pandas as pd
import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import assert_counts, first_column, refusal, span, strict, warned

pytestmark = strict


def ramp(count, step="h", start="2024-01-15"):
    return pd.DataFrame({"load": np.arange(count, dtype=float)}, span(count, step, start))


def without(frame, rows, blank):
    gone = frame.index[list(rows)]
    return frame.drop(gone).reindex(frame.index) if blank else frame.drop(gone)


@pytest.mark.parametrize("blank", [False, True])
def test_short_gaps_are_filled_and_counted(blank):
    with pytest.warns(UserWarning, match="filled 5 missing values in 2 short gaps"):
        trace = load_trace(without(ramp(20), [3, 10, 11, 12, 13], blank))
    assert_counts(trace, span(20))


@pytest.mark.parametrize("blank", [False, True])
def test_long_gaps_split_unless_max_gap_is_raised(blank):
    frame = without(ramp(20), range(10, 15), blank)
    with pytest.warns(UserWarning, match="2 segments at 1 gap of over 4 steps.*--max-gap"):
        trace = load_trace(frame)
    assert (trace.segments(), trace.values[10, 0]) == ([(0, 10), (10, 15)], 15)
    with pytest.warns(UserWarning, match="filled 5"):
        assert_counts(load_trace(frame, max_gap=5), span(20))


def test_empty_ends_are_trimmed():
    assert first_column(load_trace(without(ramp(6), [0, 4, 5], blank=True))) == [1, 2, 3]


def test_gaps_without_times(write):
    with pytest.warns(UserWarning, match="filled 1 "):
        assert first_column(load_trace(write("load", "1", "n/a", "3"))) == [1, 2, 3]


def test_a_trace_keeps_its_source_and_warnings(write):
    path = write(without(ramp(9), [3], blank=False).to_csv())
    trace, warnings = warned(path)
    derived = load_trace(trace, "load").between(since="2024-01-15T01:00").resample(7200)
    assert (derived.source, derived.warnings) == (str(path), (warnings,))
    assert (load_trace(ramp(3)).source, load_trace(ramp(3)).warnings) == (None, ())


def test_a_gap_in_one_column_splits_all():
    frame = ramp(20).assign(other=without(ramp(20), range(5, 12), blank=True))
    with pytest.warns(UserWarning) as caught:
        assert load_trace(frame).segments() == [(0, 5), (5, 13)]
    assert "left out 7 rows in which some columns are missing" in str(caught[1].message)
    assert_counts(load_trace(frame, "load"), span(20))


def test_columns_that_never_overlap():
    frame = pd.DataFrame({"a": [1, 2, None, None], "b": [None, None, 3, 4]})
    assert "never all have values" in refusal(frame)


def test_values_on_every_other_row_set_the_step():
    with pytest.warns(UserWarning, match="left out 9 rows"):
        trace = load_trace(without(ramp(20), range(1, 20, 2), blank=True))
    assert (first_column(trace), trace.step) == (list(range(0, 20, 2)), 7200)


@pytest.mark.parametrize("blank", [False, True])
def test_the_spring_hour_is_no_gap_but_a_week_earlier_it_is(blank):
    spring = without(ramp(6, start="2024-03-31"), [2], blank)
    assert first_column(load_trace(spring)) == [0, 1, 3, 4, 5]
    for frame in (spring.shift(-7, freq="D"), spring.tz_localize("UTC")):
        with pytest.warns(UserWarning, match="filled 1 "):
            assert first_column(load_trace(frame)) == list(range(6))


def test_a_long_closure_splits_trading_days():
    with pytest.warns(UserWarning, match="2 segments"):
        assert load_trace(without(ramp(30, "B"), range(10, 20), blank=False)).breaks == (10,)


def test_rows_off_the_step_are_averaged():
    frame = ramp(10)
    frame.loc[pd.Timestamp("2024-01-15 04:30")] = 10
    with pytest.warns(UserWarning, match="3600 s is irregular"):
        trace = load_trace(frame)
    assert first_column(trace) == [0, 1, 2, 3, 7, 5, 6, 7, 8, 9]
    np.testing.assert_array_equal(trace.times, span(10))


def test_repeated_rows_are_merged():
    with pytest.warns(UserWarning, match="merged 2 duplicate rows"):
        assert_counts(load_trace(pd.concat([ramp(5), ramp(2)])), span(5))


@pytest.mark.parametrize(("keep", "value"), [("first", 0), ("last", 8), ("mean", 4)])
def test_duplicates_that_differ_need_the_option(keep, value):
    frame = pd.concat([ramp(5), ramp(1) + 8])
    message = refusal(frame)
    assert "rows 1 and 6" in message and "duplicates (--duplicates)" in message
    with pytest.warns(UserWarning, match="merged 1 "):
        assert first_column(load_trace(frame, duplicates=keep)) == [value, 1, 2, 3, 4]


@pytest.mark.parametrize("options", [{"max_gap": -1}, {"decimal": ";"}, {"date_order": "day"}])
def test_bad_options(options):
    assert next(iter(options)) in refusal(ramp(3), **options)
