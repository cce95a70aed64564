"""Builders and assertions that the reader's tests share."""

import warnings

import numpy as np
import pandas as pd
import pytest

from cfc_gym.traces import load_trace

# A warning that a test does not expect is a failure.
strict = pytest.mark.filterwarnings("error")


def span(count, step="h", start="2024-01-15"):
    return pd.date_range(start, periods=count, freq=step)


def counting(labels, separator=","):
    """Rows of each label and its place."""
    return [f"{label}{separator}{place}" for place, label in enumerate(labels)]


def first_column(trace):
    return trace.values[:, 0].tolist()


def assert_counts(trace, times):
    """The trace is 0, 1, 2, ... at these times, in one piece."""
    assert first_column(trace) == list(range(len(times)))
    np.testing.assert_array_equal(trace.times, pd.DatetimeIndex(times).to_numpy())
    assert trace.breaks == ()


def warned(source, *columns, **options):
    """The trace, and all of its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        trace = load_trace(source, *columns, **options)
    return trace, "\n".join(str(warning.message).partition(": ")[2] for warning in caught)


def refusal(source, *columns, **options):
    with pytest.raises(ValueError) as caught:
        load_trace(source, *columns, **options)
    message = str(caught.value)
    assert message.isprintable()
    return message
