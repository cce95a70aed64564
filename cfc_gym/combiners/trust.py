"""Trust rules: how much of the advice an adaptive combiner would like to follow.

A rule only proposes. The combiner keeps its bounds whatever the rule says.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from cfc_gym.checks import Array, positive, ratio
from cfc_gym.combiners.combiner import Step
from cfc_gym.state import Stateful


@dataclass(frozen=True)
class LeadTrust:
    """The default rule: trust falls as the advice loses ground, and rises as it regains it.

    A score starts at 1, stays within `margin` of [0, 1], and is clipped to [0, 1] to give the
    trust. Each step it drops by (c_a - c_s) / patience. Patience is the lesser of `gaps` mean
    distances between advice and baseline (changing sides costs one), and `steps` mean baseline
    costs, which makes very bad advice go quickly. The means forget over `window` steps.
    The rule compares costs only with costs, so it has no unit.
    """

    gaps: float = 8.0
    steps: float = 24.0
    margin: float = 0.75
    window: float = 100.0

    def __post_init__(self) -> None:
        for name in ("gaps", "steps", "margin", "window"):
            positive(getattr(self, name), name)


#: A LeadTrust, a fixed share, or a function (advice_cost, baseline_cost, distance) -> share.
TrustLike = LeadTrust | float | Callable[[Array, Array, Array], Any] | None


class Judge(Stateful):
    """A trust rule at work in one episode or batch."""

    state = ("memory",)

    def __init__(self, rule: TrustLike, batch: tuple[int, ...]) -> None:
        if not (rule is None or isinstance(rule, LeadTrust | Real) or callable(rule)):
            raise ValueError(f"trust must be a LeadTrust, a number or a function, not {rule!r}")
        # A copy, because a user's rule may keep state and every episode must start afresh.
        self.rule: Any = LeadTrust() if rule is None else copy.deepcopy(rule)
        self.memory = np.zeros((4, *batch))  # score, mean gap, mean baseline cost, steps seen
        self.memory[0] = 1

    def __call__(self, step: Step) -> Array:
        if isinstance(self.rule, LeadTrust):
            wish = self._lead(self.rule, step)
        elif callable(self.rule):
            wish = self.rule(np.copy(step.c_a), np.copy(step.c_s), np.copy(step.gap))
        else:
            wish = self.rule
        return np.clip(np.nan_to_num(np.asarray(wish, dtype=np.float64)), 0, 1)

    def _lead(self, rule: LeadTrust, step: Step) -> Array:
        score, gap, cost, seen = self.memory
        seen = np.minimum(seen + 1, rule.window)
        gap, cost = gap + (step.gap - gap) / seen, cost + (step.c_s - cost) / seen
        # The baseline often pays nothing at first, so the distance stands in for a few steps.
        patience = np.minimum(rule.gaps * gap, rule.steps * (cost + gap / seen**2))
        drop = ratio(step.c_a - step.c_s, patience)
        score = np.clip(score - drop, -rule.margin, 1 + rule.margin)
        # Replaced advice says nothing about the policy.
        self.memory = np.where(step.faulty, self.memory, [score, gap, cost, seen])
        return self.memory[0]
