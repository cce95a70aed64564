"""The options of every command that reads a trace."""

import argparse
import os
from typing import Any

from cfc_gym.traces import Trace, load_trace
from cfc_gym.traces.options import CHOICES, MAX_GAP, flag

# argparse's settings for each keyword of `load_trace`.
_READER_FLAGS: dict[str, dict[str, Any]] = {
    "time_column": {
        "metavar": "NAME",
        "action": "append",
        "help": "column of the time, repeated if it is split; 'none' keeps the file's order",
    },
    "date_order": {"help": "order of day, month and year in dates such as 01/02/03"},
    "decimal": {"metavar": "MARK", "help": "decimal mark, '.' or ',', in numbers such as 1,234"},
    "encoding": {"metavar": "NAME", "help": "encoding of a text file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "sheet of a workbook"},
    "duplicates": {"help": "what to keep of rows with the same time and different values"},
    "max_gap": {
        "metavar": "STEPS",
        "type": int,
        "help": f"longest gap to fill; longer ones split the trace (default: {MAX_GAP})",
    },
    "events": {
        "metavar": "SECONDS",
        "type": float,
        "help": "for a log with a row for each event: count rows, or sum --column, per SECONDS",
    },
}


def add_trace_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose a file's columns and period, and settle how it is read."""
    group = parser.add_argument_group("reading a trace")
    group.add_argument(
        "--column",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="value columns, or series of a long table (default: all but ids and constants)",
    )
    group.add_argument("--since", metavar="DATE", help="first date or time to use, as 2024-03-31")
    group.add_argument("--until", metavar="DATE", help="last date or time to use, inclusive")
    for name, settings in _READER_FLAGS.items():
        group.add_argument(flag(name), choices=CHOICES.get(name), **settings)


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that settle ambiguity and were set, as keywords for `load_trace`."""
    return {name: value for name in _READER_FLAGS if (value := getattr(args, name)) is not None}


def read_trace(path: str | os.PathLike[str], args: argparse.Namespace) -> Trace:
    """The trace in `path`, read and cut as the flags say."""
    return load_trace(path, args.column, **reader_options(args)).between(args.since, args.until)
