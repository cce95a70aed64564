"""Cost against the strength of a shift, and against ε."""

import math
from collections.abc import Iterator
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfc_gym.evaluation.findings import Findings, Row, is_rival, quotient, rivals
from cfc_gym.evaluation.report import style
from cfc_gym.evaluation.report.tables import shown
from cfc_gym.evaluation.report.wording import label, times
from cfc_gym.scenarios.shifts import KINDS, Shift

_PANELS_PER_ROW = 3
_AXES = {
    "scale": "demand multiplied by",
    "offset": "mean demands added",
    "noise": "noise, in mean demands",
    "bursts": "share of steps that start a surge",
    "phase": "hours by which demand comes late",
    "trend": "growth over the episode",
    "advice-nan": "share of actions that fail",
    "advice-random": "share of actions made random",
    "advice-hostile": "share of actions made hostile",
}

Levels = dict[float, str]


def families(findings: Findings) -> dict[str, Levels]:
    """Shifts that differ only in their first number, each with no shift as its zero."""
    found: dict[str, Levels] = {}
    for text in findings.shifts[1:]:
        amounts = Shift.parse(text).amounts
        kind = next(name for name in amounts if name != "at")
        rest = ", ".join(f"{name}={x:g}" for name, x in amounts.items() if name != kind)
        alone = set(amounts) <= {kind, "at"}
        title = _AXES.get(kind, kind) + (f" ({rest})" if rest else "")
        found.setdefault(title, {KINDS[kind].neutral: "none"} if alone else {})[amounts[kind]] = (
            text
        )
    return found


def shift_figure(findings: Findings, panels: dict[str, Levels]) -> Figure:
    """Cost against strength, a panel for each family; with none, a bar for each method."""
    if not panels:
        return _bars(findings)
    columns = min(len(panels), _PANELS_PER_ROW)
    rows = math.ceil(len(panels) / columns)
    size = max(3.4 * columns, style.NARROW), 2.9 * rows + 0.3 + 0.25 * len(findings.policies)
    figure = Figure(figsize=size, layout="constrained")
    for i, (title, levels) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, i + 1)
        _against_strength(axes, findings, levels)
        axes.set_xlabel(title)
        axes.set_ylabel("" if i % columns else "cost / optimum")
    style.legend(figure, 7)
    return figure


def rival_colour(findings: Findings, name: str) -> str:
    """The same in every plot."""
    bests = [best["method"] for shift in findings.shifts for best in rivals(findings, shift)[:1]]
    return dict(zip(dict.fromkeys(bests), cycle(style.RIVALS))).get(name, style.INTERP)


def _lines(findings: Findings, shifts: list[str]) -> Iterator[tuple[Row, dict[str, Any]]]:
    """The row with no shift, and the look, of each method that a panel shows."""
    for name, alone, guarded in zip(findings.policies, cycle(style.ALONE), cycle(style.GUARDED)):
        yield findings.row("advice", policy=name), {"color": alone}
        yield findings.row("guarded", policy=name), {"color": guarded, "linewidth": 2.6}
    yield findings.row("baseline"), {"color": style.BASELINE}
    for name in dict.fromkeys(b["method"] for shift in shifts for b in rivals(findings, shift)[:1]):
        look = {"color": rival_colour(findings, name), "linestyle": "--", "linewidth": 1.2}
        yield findings.row(name), look
    if any(row["method"] == "interp" for row in findings.rows):
        yield findings.row("interp"), {"color": style.INTERP, "linestyle": ":"}


def _against_strength(axes: Axes, findings: Findings, levels: Levels) -> None:
    strengths, highest = sorted(levels), 1.0
    keys = ("method", "epsilon", "policy")
    for calm, look in _lines(findings, list(levels.values())):
        same = {r["shift"]: r for r in findings.rows if all(r.get(k) == calm.get(k) for k in keys)}
        rows = [same.get(levels[x], {}) for x in strengths]
        ratio, low, high = (
            [row.get(key) or math.nan for row in rows]
            for key in ("ratio", "ratio_low", "ratio_high")
        )
        name = "baseline" if calm["method"] == "baseline" else label(findings, calm)
        axes.plot(strengths, ratio, marker="o", markersize=3.5, label=style.plain(name), **look)
        axes.fill_between(strengths, low, high, color=look["color"], alpha=0.1, linewidth=0)
        highest = max(highest, *(row.get("ratio") or 1.0 for row in rows))
    if highest > 4:
        axes.set_yscale("log")
        style.log_ticks(axes.yaxis)
    axes.set_ylim(bottom=1)


def _bars(findings: Findings) -> Figure:
    rows = shown(findings, "none")[::-1]
    figure = Figure(figsize=(7, 0.32 * len(rows) + 0.9), layout="constrained")
    axes = figure.subplots()
    own = {"advice": style.ALONE[0], "guarded": style.GUARDED[0], "baseline": style.BASELINE}
    twin = findings.summary["baseline"]
    colours = [own.get(r["method"], "#444" if is_rival(r, twin) else "#bbb") for r in rows]
    bars = axes.barh(range(len(rows)), [row["ratio"] or math.nan for row in rows], color=colours)
    axes.set_yticks(range(len(rows)), [style.plain(label(findings, row), 40) for row in rows])
    axes.bar_label(bars, [times(row["ratio"]) for row in rows], padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xlabel("cost / optimum")
    return figure


def proven_figure(findings: Findings) -> Figure | None:
    """What a tighter bound against the policy costs in the bound against the baseline."""
    calm = [row for row in findings.tradeoff if row["shift"] == "none"]
    calm = [row for row in calm if row["consistency"] and row["robustness"]]
    if not calm:
        return None
    # Tandem's two factors are the same, so what it trades is the additive term.
    same = all(row["consistency"] == row["robustness"] and row["additive"] for row in calm)
    xs, ys = (
        [row[k] for row in calm] for k in ("consistency", "additive" if same else "robustness")
    )
    figure = Figure(figsize=(style.NARROW, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(xs, ys, "o-", color=style.GUARDED[0])
    for x, y, row in zip(xs, ys, calm, strict=True):
        name = f"ε={row['epsilon']:g}"
        axes.annotate(name, (x, y), (5, 4), textcoords="offset points", fontsize=8)
    whose = "either's" if same else "the policy's"
    axes.set(title="Proven", xlabel=f"at most this × {whose} cost", yscale="log")
    axes.set_ylabel("plus this, against the baseline" if same else "and this × the baseline's")
    axes.set(xmargin=0.14, ymargin=0.1)
    style.log_ticks(axes.yaxis)
    return figure


def measured_figure(findings: Findings) -> Figure:
    """What the guard cost over ε, against the first policy and the baseline."""

    def over(method: str, row: Row) -> float:
        return quotient(row["cost"], findings.row(method, row["shift"])["cost"]) or math.nan

    figure = Figure(figsize=(style.NARROW, 3.4), layout="constrained")
    axes = figure.subplots()
    calm = [row for row in findings.tradeoff if row["shift"] == "none"]
    epsilons = [row["epsilon"] for row in calm]
    worst = [
        max(over("baseline", r) for r in findings.tradeoff if r["epsilon"] == e) for e in epsilons
    ]
    for colour, values, text in (
        (style.ALONE[0], [over("advice", row) for row in calm], "over the policy, with no shift"),
        (style.BASELINE, worst, "over the baseline, at the worst shift"),
    ):
        axes.plot(epsilons, values, "o-", color=colour, label=text)
    axes.set(title="Measured", xscale="log", xlabel="ε", ylabel="guarded cost, as a multiple")
    axes.ticklabel_format(axis="y", useOffset=False)
    style.log_ticks(axes.xaxis)
    axes.legend(frameon=False, fontsize=9)
    return figure
