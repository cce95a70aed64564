"""The report's figures."""

import io
import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from cfc_gym.evaluation.results import Results
from cfc_gym.evaluation.scoring import quotient
from cfc_gym.evaluation.verdict import label, shown
from cfc_gym.scenarios.shifts import KINDS, Shift

# Okabe and Ito's colours, which stay apart under colour blindness.
_STYLES: dict[str, dict[str, Any]] = {
    "advice": {"color": "#D55E00", "label": "policy alone"},
    "baseline": {"color": "#009E73", "label": "baseline"},
    "interp": {"color": "#555555", "label": "Interp", "linestyle": ":"},
    "guarded": {"color": "#0072B2", "label": "guarded", "linewidth": 2.4},
}
_PANELS_PER_ROW = 3


def png(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()


def shift_figure(results: Results) -> Figure:
    """Cost against strength, a panel for each kind of shift; with no shift, all methods."""
    families = _families(results)
    if not families:
        return _bars(results)
    columns = min(len(families), _PANELS_PER_ROW)
    rows = math.ceil(len(families) / columns)
    figure = Figure(figsize=(max(3.4 * columns, 6), 2.9 * rows + 0.4), layout="constrained")
    for i, (title, levels) in enumerate(families.items()):
        axes = figure.add_subplot(rows, columns, i + 1)
        _against_strength(axes, results, levels)
        axes.set_xlabel(title)
        axes.set_ylabel("" if i % columns else "cost / optimum")
    handles, names = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _families(results: Results) -> dict[str, dict[float, str]]:
    """Shifts that differ only in their first number, each with no shift as its zero."""
    families: dict[str, dict[float, str]] = {}
    for text in results.shifts[1:]:
        amounts = Shift.parse(text).amounts
        kind = next(name for name in amounts if name != "at")
        rest = "".join(f", {name}={x:g}" for name, x in amounts.items() if name != kind)
        alone = set(amounts) <= {kind, "at"}
        levels = families.setdefault(kind + rest, {KINDS[kind].neutral: "none"} if alone else {})
        levels[amounts[kind]] = text
    return families


def _against_strength(axes: Axes, results: Results, levels: dict[float, str]) -> None:
    strengths, highest = sorted(levels), 1.0
    for method, style in _STYLES.items():
        if any(row["method"] == method for row in results.rows):
            rows = [results.row(method, levels[x]) for x in strengths]
            ratio, low, high = (
                [row[key] or math.nan for row in rows]
                for key in ("ratio", "ratio_low", "ratio_high")
            )
            axes.plot(strengths, ratio, marker="o", markersize=3.5, **style)
            axes.fill_between(strengths, low, high, color=style["color"], alpha=0.12, linewidth=0)
            highest = max(highest, *(row["ratio"] or 1.0 for row in rows))
    if highest > 4:
        axes.set_yscale("log")
        _plain_ticks(axes.yaxis)
    axes.set_ylim(bottom=1)


def _plain_ticks(axis: Any) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


def _bars(results: Results) -> Figure:
    rows = shown(results, "none")[::-1]
    figure = Figure(figsize=(7, 0.32 * len(rows) + 0.9), layout="constrained")
    axes = figure.subplots()
    colors = [_STYLES.get(row["method"], _STYLES["interp"])["color"] for row in rows]
    ratios = [row["ratio"] or math.nan for row in rows]
    bars = axes.barh([label(results, row) for row in rows], ratios, color=colors)
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xlabel("cost / optimum")
    return figure


def tradeoff_figure(results: Results) -> Figure:
    """Consistency against robustness over ε: as proven, and as measured."""
    figure = Figure(figsize=(10.2, 3.4), layout="constrained")
    proven, measured = figure.subplots(1, 2)
    calm = [row for row in results.tradeoff if row["shift"] == "none"]
    epsilons = [row["epsilon"] for row in calm]
    points = [(r["consistency"], r["robustness"], r["epsilon"]) for r in calm]
    points = [point for point in points if all(point)]
    proven.plot([p[0] for p in points], [p[1] for p in points], "o-", color="#0072B2")
    for x, y, epsilon in points:
        proven.annotate(f"ε={epsilon:g}", (x, y), (5, 4), textcoords="offset points", fontsize=8)
    proven.set(title="Proven", xlabel="consistency: × the policy's cost")
    proven.set(ylabel="robustness: × the baseline's cost", xmargin=0.12, ymargin=0.1)
    if points:
        proven.set_yscale("log")
        _plain_ticks(proven.yaxis)

    def over(method: str, row: dict[str, Any]) -> float:
        return quotient(row["cost"], results.row(method, row["shift"])["cost"]) or math.nan

    worst = [
        max(over("baseline", r) for r in results.tradeoff if r["epsilon"] == e) for e in epsilons
    ]
    for method, values, text in (
        ("advice", [over("advice", row) for row in calm], "over the policy, with no shift"),
        ("baseline", worst, "over the baseline, at the worst shift"),
    ):
        measured.plot(epsilons, values, "o-", color=_STYLES[method]["color"], label=text)
    measured.set(title="Measured", xscale="log", xlabel="ε", ylabel="guarded cost, as a multiple")
    _plain_ticks(measured.xaxis)
    measured.legend(frameon=False)
    return figure


def timeline_figure(results: Results, shift: str) -> Figure:
    lines = results.timelines[shift]
    figure = Figure(figsize=(10.2, 4.2), layout="constrained")
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[3.5, 1])
    top.plot(lines["demand"], color="0.8", linewidth=5, label="demand")
    top.plot(lines["decision"], **_STYLES["guarded"])
    top.margins(x=0)
    for method in ("advice", "baseline"):
        top.plot(lines[method], linewidth=1.1, **_STYLES[method])
    top.plot(lines["optimum"], "--", color="black", linewidth=1, label="optimum")
    column = (results.summary["columns"] or ["first coordinate"])[0]
    # Users' text: no TeX, and nothing that a font cannot draw.
    top.set_ylabel("".join(c for c in column[:40] if c.isprintable()), parse_math=False)
    top.set_title("No shift" if shift == "none" else shift, loc="left")
    bottom.fill_between(range(len(lines["trust"])), lines["trust"], color="#0072B2", alpha=0.3)
    bottom.plot(lines["trust"], color="#0072B2")
    bottom.set(ylim=(-0.08, 1.08), yticks=[0, 1], ylabel="trust", xlabel="step", xmargin=0)
    figure.legend(loc="outside upper right", ncols=5, frameon=False)
    return figure
