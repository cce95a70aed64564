"""Show how a file is read: its columns, range, step and gaps."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfc_gym.cli.terminal import literal
from cfc_gym.cli.trace_options import add_trace_options, reader_options
from cfc_gym.traces import Trace
from cfc_gym.traces.options import Options

_BLOCKS = "▁▂▃▄▅▆▇█"
_ASCII_BLOCKS = "_.:-=+*#"
_UNITS = (("d", 86_400), ("h", 3_600), ("min", 60))
_LISTED_GAPS = 5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="a CSV or other text file, a workbook, Parquet, or monitoring JSON"
    )
    add_trace_options(parser)


def run(args: argparse.Namespace) -> None:
    from cfc_gym.traces.reading import read_source  # pandas is slow to import

    trace, log = read_source(args.file, args.column, Options(**reader_options(args)))
    trace = trace.between(args.since, args.until)
    facts = [("file", str(args.file)), *log.notes.items(), *_extent(trace)]
    facts += [("warning", warning) for warning in log.warnings]
    console = Console()
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for topic, fact in facts:
        grid.add_row(topic, literal(fact, console))
    console.print(grid)
    for name, values in zip(trace.columns, trace.values.T, strict=True):
        _print_column(name, values, console)


def _extent(trace: Trace) -> list[tuple[str, str]]:
    facts = [("rows", f"{len(trace):,}")]
    if trace.times is not None:
        facts.append(("range", f"{_place(trace, 0)} to {_place(trace, -1)}"))
    facts.append(("step", "unknown" if trace.step is None else _duration(trace.step)))
    gaps = [f"{_place(trace, row - 1)} to {_place(trace, row)}" for row in trace.breaks]
    if len(gaps) > _LISTED_GAPS:
        gaps[_LISTED_GAPS:] = [f"and {len(gaps) - _LISTED_GAPS:,} more"]
    return facts + [("long gaps", gap) for gap in gaps or ["none"]]


def _place(trace: Trace, row: int) -> str:
    if trace.times is None:
        return f"step {row}"
    return str(np.datetime_as_string(trace.times[row], unit="s")).replace("T", " ")


def _duration(seconds: float) -> str:
    unit, size = next(((u, size) for u, size in _UNITS if seconds % size == 0), ("s", 1))
    return f"{seconds / size:g} {unit}"


def _print_column(name: str, values: NDArray[np.float64], console: Console) -> None:
    summary = f"  min {values.min():.6g}  mean {values.mean():.6g}  max {values.max():.6g}"
    console.print()
    console.print(Text.assemble((literal(name, console).plain, "bold"), summary))
    blocks = _BLOCKS if console.encoding.startswith("utf") else _ASCII_BLOCKS
    console.print(Text(_sparkline(values, min(console.width, 100), blocks)))


def _sparkline(values: NDArray[np.float64], width: int, blocks: str) -> str:
    means = np.array([part.mean() for part in np.array_split(values, min(width, len(values)))])
    levels = (means - means.min()) / (np.ptp(means) or 1.0) * (len(blocks) - 1)
    return "".join(blocks[level] for level in np.rint(levels).astype(int))
