"""Time `load_trace` on a full sheet's worth of rows in each form: python scripts/load_times.py"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cfc_gym import load_trace

ROWS = 1_048_575  # the most that a sheet holds beneath a header: ten years of five minutes

Writer = Callable[[Path], object]


def forms(table: pd.DataFrame) -> dict[str, tuple[str, Writer]]:
    csv = partial(table.to_csv, index=False)
    long = table.melt("time", var_name="series").sort_values("time", kind="stable")
    return {
        "CSV, ISO times": ("csv", csv),
        "CSV, semicolons, day first, decimal commas": (
            "csv",
            partial(csv, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
        ),
        "CSV, month first, 12-hour clock": ("csv", partial(csv, date_format="%m/%d/%Y %I:%M %p")),
        "CSV, long, with three times the rows": ("csv", partial(long.to_csv, index=False)),
        "Parquet": ("parquet", table.to_parquet),
        "workbook": ("xlsx", partial(table.to_excel, index=False)),
    }


if __name__ == "__main__":
    values = np.random.default_rng(0).uniform(1000, 9000, (ROWS, 3)).round(2)
    table = pd.DataFrame(values, columns=["north", "south", "west"])
    table.insert(0, "time", pd.date_range("2014-01-01", periods=ROWS, freq="5min"))
    print("| form | size | seconds |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for label, (suffix, write) in forms(table).items():
            path = Path(folder, f"load.{suffix}")
            write(path)
            began = time.perf_counter()
            trace = load_trace(path)
            seconds = time.perf_counter() - began
            np.testing.assert_array_equal(trace.values, values)
            print(f"| {label} | {path.stat().st_size / 1e6:.0f} MB | {seconds:.1f} |", flush=True)
