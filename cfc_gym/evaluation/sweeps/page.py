"""One self-contained HTML page for a sweep."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from cfc_gym.evaluation.findings import Findings, Row
from cfc_gym.evaluation.report import facts, style, verdict
from cfc_gym.evaluation.report.page import fill
from cfc_gym.evaluation.sweeps import spread as seeds
from cfc_gym.evaluation.sweeps.cells import Cell

_LOOKS = {
    "policy alone": style.ALONE[0],
    "guarded": style.GUARDED[0],
    "baseline": style.BASELINE,
    "best rival": style.RIVALS[0],
}


def render(
    studies: Sequence[tuple[Cell, Findings]],
    spread: list[Row],
    failures: dict[str, str],
    notes: list[str],
) -> str:
    alarms = [f"The cell {name} failed ({error})." for name, error in failures.items()]
    warnings, glossary = list(notes), {}
    by_scenario = defaultdict(list)
    for cell, study in studies:
        by_scenario[cell.label].append(study)
        raised = verdict.alarms(study)
        # Other seeds would repeat that demand is above capacity, but for the last digits.
        if study.broken or len(by_scenario[cell.label]) == 1:
            alarms += [f"{cell.label}: {line}" for line in raised]
        warnings += [f"{cell.label}: {text}" for text in study.warnings if text not in raised]
        glossary |= dict(facts.glossary(study))
    sections = [
        _section(name, found[0], [row for row in spread if row["scenario"] == name])
        for name, found in by_scenario.items()
    ]
    shown = {"optimum", "policy alone", "guarded", "baseline"}
    shown |= {case[3]["method"] for case in seeds.compared(spread) if case[3]}
    return fill(
        "sweep.html.j2",
        cells=len(studies) + len(failures),
        alarms=list(dict.fromkeys(alarms)),
        warnings=list(dict.fromkeys(warnings)),
        sections=sections,
        glossary=[pair for pair in glossary.items() if pair[0] in shown],
    )


def _section(name: str, study: Findings, spread: list[Row]) -> dict[str, Any]:
    algorithms = dict.fromkeys(row["algorithm"] for row in spread)
    about = [pair for pair in facts.facts(study) if pair[0] != "Policy"]
    return {
        "name": name,
        "facts": about,
        "plots": {each: style.png(_dots(each, spread)) for each in algorithms},
        "table": seeds.table(spread, ("shift", "algorithm")),
    }


def _dots(algorithm: str, spread: list[Row]) -> Figure:
    """At the first ε."""
    cases: dict[str, Any] = {}
    for case in seeds.compared([row for row in spread if row["algorithm"] == algorithm]):
        cases.setdefault(case[0]["shift"], case)
    figure = Figure(figsize=(style.NARROW, 1.5 + 0.55 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for y, case in enumerate(cases.values()):
        axes.axhspan(y - 0.45, y + 0.45, color="0.96", zorder=0)
        for i, (row, (name, colour)) in enumerate(zip(case, _LOOKS.items(), strict=True)):
            if row:
                ratios = [ratio or math.nan for ratio in row["ratios"]]
                level = [y + 0.2 * (i - 1.5)] * len(ratios)
                axes.plot(ratios, level, "o-", color=colour, markersize=4, linewidth=1, label=name)
    axes.set_yticks(range(len(cases)), ["no shift" if s == "none" else s for s in cases])
    axes.set(title=algorithm, xlabel="cost / optimum", ylim=(len(cases) - 0.5, -0.5))
    if axes.get_xlim()[1] > 4:
        axes.set_xscale("log")
        style.log_ticks(axes.xaxis)
    axes.set_xlim(left=1)
    style.legend(figure, 4)
    return figure
