"""The settings from which each episode's Guard is built."""

from dataclasses import replace
from typing import Any

from cfc_gym.baselines import BaselineLike, choose_baseline, make_baseline
from cfc_gym.checks import Array, lookup
from cfc_gym.combiners import Guarantee
from cfc_gym.guard import Guard
from cfc_gym.scenarios import Scenario


class Shield:
    """Guard settings for one scenario, checked against all of its costs before any episode."""

    def __init__(
        self,
        scenario: Scenario,
        baseline: BaselineLike = "auto",
        feedback: str = "advice",
        **settings: Any,
    ) -> None:
        self.shows_executed = lookup({"advice": False, "executed": True}, feedback, "feedback")
        problem = scenario.origins(scenario.starts[:1])[0], scenario.norm, scenario.bounds
        reason = None
        if baseline == "auto":
            baseline, reason = choose_baseline(
                scenario.costs, *problem, unproven=scenario.unproven_baseline
            )
        self.scenario, self.baseline, self.settings = scenario, baseline, settings
        probe = make_baseline(baseline, *problem)
        self.baseline_name, self._ratio = probe.name, probe.ratio_for(scenario.costs)
        self.reason = reason or f"{probe.name} was asked for"
        self._promise = replace(self.guard(problem[0]).guarantee, baseline_ratio=self._ratio)

    def guard(self, x0: Array) -> Guard:
        return Guard(x0, self.scenario.norm, self.scenario.bounds, self.baseline, **self.settings)

    def guarantee(self, guard: Guard | None) -> Guarantee:
        """The promise for the whole scenario, less anything that a running guard has withdrawn."""
        if guard is None:
            return self._promise
        running = guard.guarantee
        if self._ratio is None or guard.baseline.withdrawn or running.robustness is None:
            return replace(running, baseline_ratio=None)
        return replace(running, baseline_ratio=max(self._ratio, running.baseline_ratio or 1.0))
