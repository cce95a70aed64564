"""The options of every command that reads a trace."""

import argparse
import os
from typing import Any

from cfc_gym.traces import Trace, load_trace


def add_trace_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose a file's columns and period, and settle how it is read."""
    group = parser.add_argument_group("reading a trace")
    group.add_argument(
        "--column",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="value columns, or series of a long table (default: every numeric one)",
    )
    group.add_argument("--since", metavar="DATE", help="first date or time to use, as 2024-03-31")
    group.add_argument("--until", metavar="DATE", help="last date or time to use, inclusive")


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that settle ambiguity and were set, as keywords for `load_trace`."""
    return {}


def read_trace(path: str | os.PathLike[str], args: argparse.Namespace) -> Trace:
    """The trace in `path`, read and cut as the flags say."""
    return load_trace(path, args.column, **reader_options(args)).between(args.since, args.until)
