"""`load_trace`: a file or DataFrame in, a `Trace` out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cfc_gym.traces.trace import Trace


def load_trace(source: Any, columns: str | Sequence[str] | None = None) -> Trace:
    """Read a tidy CSV file or DataFrame whose first column is the time."""
    if not isinstance(source, Trace):
        import pandas as pd

        try:
            frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
        except OSError as error:
            raise ValueError(f"cannot read {source}: {error.strerror}") from None
        numbers = frame.select_dtypes("number")
        timed = frame.columns[0] not in numbers
        times = pd.to_datetime(frame.iloc[:, 0]).to_numpy() if timed else None
        source = Trace(numbers.to_numpy(), times, tuple(numbers.columns))
    if columns is None:
        return source
    names = (columns,) if isinstance(columns, str) else tuple(columns)
    for name in names:
        if name not in source.columns:
            raise ValueError(f"no column {name!r}; choose from {source.columns}")
    chosen = [source.columns.index(name) for name in names]
    return replace(source, values=source.values[:, chosen], columns=names)
