"""The options that settle what a file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "duplicates": ("first", "last", "mean"),
}
MAX_GAP = 4


@dataclass(frozen=True)
class Options:
    """The keywords of `load_trace`, checked."""

    time_column: str | Sequence[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    duplicates: str | None = None
    max_gap: int = MAX_GAP

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{value!r} is not allowed; set {option(name)}")
        if not isinstance(self.max_gap, Integral) or self.max_gap < 0:
            raise ValueError(
                f"{option('max_gap')} must be a whole number of steps from 0, not {self.max_gap!r}"
            )


def flag(name: str) -> str:
    """The command-line flag of a keyword."""
    return "--column" if name == "columns" else "--" + name.replace("_", "-")


def option(name: str) -> str:
    """An option as messages name it, for callers in Python and at the command line alike.

    >>> option("decimal")
    "decimal (--decimal) to '.' or ','"
    """
    choices = " or ".join(map(repr, CHOICES.get(name, ())))
    return f"{name} ({flag(name)})" + (f" to {choices}" if choices else "")
