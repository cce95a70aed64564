import datetime as dt
import pickle
import subprocess
import sys

import numpy as np
import pytest

from cfc_gym.traces import Trace, load_trace
from tests.traces.checks import first_column, span


def hourly(count, **fields):
    return Trace(np.arange(count), span(count).to_numpy(), **fields)


def test_plain_numbers_make_a_trace():
    trace = Trace([1, 2, 3])
    assert (trace.values.shape, trace.values.dtype) == ((3, 1), np.float64)
    assert (trace.times, trace.columns, trace.step) == (None, ("value",), None)
    assert trace.segments() == [(0, 3)]


def test_survives_pickling():
    trace = pickle.loads(pickle.dumps(hourly(5, columns=["load"], breaks=[2])))
    assert (trace.columns, trace.step, trace.segments()) == (("load",), 3600, [(0, 2), (2, 5)])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"values": []}, "shape"),
        ({"values": np.ones((2, 2, 2))}, "shape"),
        ({"values": ["a"]}, "numbers"),
        ({"values": [1, np.nan]}, "row 1"),
        ({"times": ["2024-01-01"]}, "one time for each"),
        ({"times": [1, 2]}, "datetimes"),
        ({"times": ["2024-01-02", "2024-01-01"]}, "in order"),
        ({"columns": ["a", "b"]}, "names"),
        ({"step": 0}, "positive"),
        ({"breaks": [2]}, "breaks"),
    ],
)
def test_refuses_bad_fields(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Trace(**{"values": [1, 2], **fields})


@pytest.mark.parametrize(
    ("since", "until", "rows"),
    [
        ("2024-01-16", "2024-01-16", range(24, 48)),
        (None, dt.date(2024, 1, 15), range(24)),
        (None, "2024-01-15T02:00", range(3)),
        (dt.datetime(2024, 1, 17, 22), None, range(70, 72)),
        ("2024-01-17T23:00+01:00", "2024-01", range(70, 72)),
    ],
)
def test_between_includes_both_ends(since, until, rows):
    assert first_column(hourly(72).between(since, until)) == list(rows)


def test_between_moves_breaks():
    assert hourly(72, breaks=(10, 24, 30)).between("2024-01-16").breaks == (6,)


@pytest.mark.parametrize(
    ("trace", "since", "cause"),
    [
        (Trace([1, 2]), "2024-01-01", "no times"),
        (hourly(3), "01/02/2024", "not a date"),
        (hourly(3), "2024-02-30", "not a date"),
        (hourly(3), "2025-01-01", "runs from 2024-01-15"),
    ],
)
def test_between_names_the_cause(trace, since, cause):
    with pytest.raises(ValueError, match=cause):
        trace.between(since)


def test_coarser_steps_are_means_within_segments():
    trace = hourly(7, breaks=(3,)).resample(7200)
    assert (first_column(trace), trace.breaks, trace.step) == ([0.5, 2, 3.5, 5.5], (2,), 7200)
    np.testing.assert_array_equal(trace.times, span(7)[[0, 2, 3, 5]])


def test_a_row_on_the_edge_of_a_window_is_shared():
    # (3 + 6/2) / 1.5 and (6/2 + 9) / 1.5
    assert first_column(Trace([3, 6, 9], step=10).resample(15)) == [4, 8]


def test_finer_steps_are_linear_within_segments():
    trace = hourly(4, breaks=(2,)).resample(1800)
    assert (first_column(trace), trace.breaks) == ([0, 0.5, 1, 2, 2.5, 3], (3,))
    np.testing.assert_array_equal(trace.times, span(7, "30min").delete(3))


@pytest.mark.parametrize("step", [300, 2700, 5400])
def test_resamples_across_a_repeated_hour(step):
    times = span(16, "15min").to_numpy().copy()
    times[8:] -= np.timedelta64(1, "h")
    assert (np.diff(Trace(np.arange(16), times).resample(step).values[:, 0]) > 0).all()


def test_resample_needs_a_step_and_keeps_to_the_limits():
    with pytest.raises(ValueError, match="no step"):
        Trace([1, 2]).resample(60)
    with pytest.raises(ValueError, match="limit"):
        hourly(100).resample(1e-6)


def test_load_trace_selects_from_a_trace():
    trace = load_trace(Trace([[1, 2, 3]], columns=("a", "b", "c"), step=5), "C,a")
    assert (trace.values.tolist(), trace.columns, trace.step) == ([[3, 1]], ("c", "a"), 5)


def test_import_leaves_pandas_unloaded():
    code = "import sys, cfc_gym.traces; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
