"""List the scenarios, baselines, combiners and shifts."""

import argparse
import inspect
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfc_gym.baselines import BASELINES
from cfc_gym.combiners import COMBINERS
from cfc_gym.envs import ENV_IDS
from cfc_gym.scenarios import SCENARIOS
from cfc_gym.scenarios.shifts import KINDS

_TOPICS = ("scenarios", "baselines", "combiners", "shifts")
_SPELLED = {"ℓ": "l", "≤": "<=", "×": "x", "·": "*", "√": "sqrt ", "‖": "|", "²": "^2", "³": "^3"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topic", nargs="?", choices=_TOPICS, help="show this table only")


def run(args: argparse.Namespace) -> None:
    about_rules = ("name", "assumptions", "bound", "source")
    tables: dict[str, tuple[Sequence[str], Iterable[Sequence[str]]]] = {
        "scenarios": (("name and id", "problem", "options"), _scenarios()),
        "baselines": (about_rules, _rules(BASELINES)),
        "combiners": (about_rules, _rules(COMBINERS)),
        "shifts": (("name", "effect"), [(name, kind.meaning) for name, kind in KINDS.items()]),
    }
    console = Console()
    for topic in [args.topic] if args.topic else _TOPICS:
        console.print(_table(topic, *tables[topic], console.encoding))


def _scenarios() -> list[tuple[str, ...]]:
    return [
        (
            f"{name}\n{ENV_IDS[name]}",
            (inspect.getdoc(kind) or "").partition("\n")[0],
            ", ".join(inspect.signature(kind).parameters),
        )
        for name, kind in SCENARIOS.items()
    ]


def _rules(rules: dict[str, Any]) -> list[tuple[str, ...]]:
    return [(name, rule.assumptions, rule.bound, rule.source) for name, rule in rules.items()]


def _table(title: str, heads: Sequence[str], rows: Iterable[Sequence[str]], encoding: str) -> Table:
    table = Table(title=title.capitalize(), title_justify="left", box=box.ROUNDED, show_lines=True)
    table.add_column(heads[0], style="bold", no_wrap=True)
    for head in heads[1:]:
        table.add_column(head, overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell if encoding.startswith("utf") else _ascii(cell)) for cell in row))
    return table


def _ascii(text: str) -> str:
    """Symbols spelled out; the last word of a Greek letter's Unicode name is the letter."""
    return "".join(
        char if char.isascii() else _SPELLED.get(char, unicodedata.name(char).split()[-1].lower())
        for char in text
    )
