"""How large a trace may be. Ten years of 5-minute data are about a million rows."""

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 50_000_000


def check_bytes(size: int) -> None:
    """Refuse a file, or the unpacked content of one, beyond the limit."""
    _check(size, MAX_BYTES, "bytes")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table beyond the limits."""
    _check(rows, MAX_ROWS, "rows")
    _check(columns, MAX_COLUMNS, "columns")
    _check(rows * columns, MAX_CELLS, "cells")


def _check(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise ValueError(
            f"{count:,} {unit} are over the limit of {limit:,}; "
            "use a shorter period, a coarser step or fewer columns"
        )
