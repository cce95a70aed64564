"""The outcome of a study, and its stored forms."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from cfc_gym import storage
from cfc_gym.combiners import Guarantee

KIND, FORMAT = "cfc-gym results", 1
FILES = ("results.json", "results.csv", "report.html", "timeline.png", "shifts.png")

Row = dict[str, Any]


@dataclass
class Results:
    """`rows` holds a dict for each shift, method and ε; docs/evaluation.md lists the keys."""

    summary: dict[str, Any]
    rows: list[Row] = field(default_factory=list)
    tradeoff: list[Row] = field(default_factory=list)
    timelines: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    @property
    def shifts(self) -> list[str]:
        return list(self.timelines)

    def row(self, method: str, shift: str = "none", epsilon: float | None = None) -> Row:
        """The row of one method, by default at the first ε."""
        for row in self.rows:
            if (row["method"], row["shift"]) == (method, shift) and epsilon in (
                None,
                row["epsilon"],
            ):
                return row
        raise ValueError(f"there is no row for {method!r} under {shift!r}; see .rows")

    @property
    def guarantee(self) -> Guarantee:
        """What `guarded` promised at the first ε, under every shift."""
        rows = [self.row("guarded", shift) for shift in self.shifts]
        ratios = [row["baseline_ratio"] for row in rows]
        bounds = rows[0]["consistency"], rows[0]["robustness"], rows[0]["additive"] or 0.0
        return Guarantee(*bounds, None if None in ratios else max(ratios))

    @property
    def broken(self) -> list[Row]:
        """The rows in which a promised bound failed. It should be empty."""
        return [row for row in self.rows if row["bounds_hold"] is False]

    def to_json(self) -> str:
        return storage.dump(KIND, FORMAT, vars(self), indent=None)

    def save(self, folder: storage.PathLike, force: bool = False) -> None:
        """Write JSON, CSV, the HTML report and two plots."""
        from cfc_gym.evaluation.report import render

        out = Path(folder)
        storage.check_writable(out, FILES, force)
        tables = {FILES[0]: self.to_json(), FILES[1]: to_csv(self.rows)}
        storage.write_files({out / name: body for name, body in (tables | render(self)).items()})

    @classmethod
    def load(cls, path: storage.PathLike) -> Self:
        """Read a results folder, or its `results.json`."""
        file = Path(path) / FILES[0] if Path(path).is_dir() else Path(path)
        document = storage.parse(storage.read_bytes(file), KIND, FORMAT, file)
        with storage.intact(file):
            return cls(*(document[key] for key in ("summary", "rows", "tradeoff", "timelines")))


def to_csv(rows: Sequence[Row]) -> str:
    """The rows, each with the format's version."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*(rows[0] if rows else ()), "format"], lineterminator="\n")
    writer.writeheader()
    writer.writerows({k: _inert(v) for k, v in row.items()} | {"format": FORMAT} for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
