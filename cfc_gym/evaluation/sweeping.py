"""Run a study's cells, keep each as it finishes, and gather their rows."""

import os
from dataclasses import dataclass
from pathlib import Path

from cfc_gym import storage
from cfc_gym.checks import count, lookup
from cfc_gym.evaluation.backends import BACKENDS
from cfc_gym.evaluation.cells import Cell, read_study, run_cell
from cfc_gym.evaluation.results import FILES, Results, Row, to_csv
from cfc_gym.progress import progress_bar

KIND, FORMAT = "cfc-gym sweep", 1


@dataclass(frozen=True)
class Sweep:
    """The rows of the cells that finished, and the error of each that did not."""

    rows: list[Row]
    failures: dict[str, str]


def sweep(
    study: storage.PathLike,
    out: storage.PathLike,
    *,
    backend: str = "local",
    workers: int | None = None,
    address: str | None = None,
    force: bool = False,
) -> Sweep:
    """Train and evaluate each scenario, algorithm and seed of a study file.

    Cells that `out` already holds are not run again, so the same call resumes after a kill and
    retries failures. `force` lets another study's summary in `out` be replaced.
    """
    runner, folder = lookup(BACKENDS, backend, "backend"), Path(out)
    if address and backend != "ray":
        raise ValueError("an address names a Ray cluster; add --backend ray")
    workers = count((os.cpu_count() or 1) if workers is None else workers, "workers")
    cells = read_study(Path(study))
    storage.check_writable(folder, () if _continues(folder, cells) else ("sweep.json",), force)
    missing = [cell for cell in cells if not _results(folder, cell).exists()]
    failures: dict[str, str] = {}
    with progress_bar("sweeping", len(missing)) as report:
        outcomes = runner(run_cell, missing, workers, address) if missing else ()
        for done, (cell, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Exception):
                failures[cell.name] = str(outcome)
            else:
                place = _results(folder, cell).parent
                storage.write_files({place / name: body for name, body in outcome.items()})
            report(done)
    finished = [cell for cell in cells if cell.name not in failures]
    rows = [
        {"scenario": cell.label, "algorithm": cell.algorithm, "seed": cell.seed} | row
        for cell in finished
        for row in Results.load(_results(folder, cell)).rows
    ]
    body = {"cells": [cell.name for cell in finished], "failures": failures, "rows": rows}
    summary = {"sweep.json": storage.dump(KIND, FORMAT, body), "sweep.csv": to_csv(rows)}
    storage.write_files({folder / name: text for name, text in summary.items()})
    return Sweep(rows, failures)


def _results(folder: Path, cell: Cell) -> Path:
    """Written last, so that it marks a whole cell."""
    return folder / "cells" / cell.name / FILES[0]


def _continues(folder: Path, cells: list[Cell]) -> bool:
    """Whether rewriting the summary would lose no row."""
    file = folder / "sweep.json"
    if not file.exists():
        return True
    with storage.intact(file):
        earlier = storage.parse(storage.read_bytes(file), KIND, FORMAT, file)["cells"]
        return set(earlier) <= {cell.name for cell in cells}
