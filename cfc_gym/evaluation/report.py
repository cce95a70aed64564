"""One self-contained HTML page for a study."""

import base64
from importlib import resources

import jinja2

from cfc_gym.evaluation import plots, verdict
from cfc_gym.evaluation.results import Results


def render(results: Results) -> dict[str, bytes | str]:
    """The report and its two main plots, by file name."""
    hardest = verdict.hardest(results)
    timelines = {
        shift: plots.png(plots.timeline_figure(results, shift))
        for shift in dict.fromkeys([hardest, "none"])
    }
    shifts = plots.png(plots.shift_figure(results))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    template = (resources.files(__package__) / "report.html.j2").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        results=results,
        words=verdict,
        shifts=shifts,
        tradeoff=plots.png(plots.tradeoff_figure(results)),
        timelines=timelines,
    )
    return {"report.html": page, "timeline.png": timelines[hardest], "shifts.png": shifts}
