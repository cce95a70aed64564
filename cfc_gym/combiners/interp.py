"""Interp and BdInterp: Algorithms 2 and 3 of Christianson, Handina and Wierman 2022."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfc_gym.checks import Array, ratio
from cfc_gym.combiners.combiner import Combiner, Settings, Step
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.problem import Norm

PAPER = "Christianson, Handina and Wierman 2022"


class Retreating(Combiner):
    """Follow the advice while the baseline has cost at least δ times as much; else retreat."""

    source = PAPER
    #: The consistency as ε goes to zero.
    mu: float

    def split(self, best_gamma: float) -> None:
        """Set γ and δ with 2γ + 2δ = ε."""
        self.gamma = self.settings.gamma or best_gamma
        self.delta = self.settings.epsilon / 2 - self.gamma
        if self.delta <= 0:
            half = self.settings.epsilon / 2
            raise ValueError(f"gamma is {self.gamma:g}; keep it below epsilon / 2 = {half:g}")

    def is_advice_step(self, step: Step) -> NDArray[np.bool_]:
        return step.total_s >= self.delta * step.total_a

    def share(self, step: Step) -> Array:
        advice_step = self.is_advice_step(step)
        if np.all(advice_step):
            return np.ones_like(step.gap)
        radius = np.maximum(self.reach(step) - self.gamma * step.c_a, 0)
        retreat = np.minimum(ratio(radius, step.gap), 1)  # x = s + ρ(a - s; radius)
        return np.where(advice_step, 1.0, retreat)

    @abstractmethod
    def reach(self, step: Step) -> Array:
        """How far the paper's point y is from the baseline, before the retreat by γ·c_a."""


class Interp(Retreating):
    """(μ + ε)-consistent and O(1/ε²)-robust in any normed space."""

    name = "interp"
    bound = "(μ + ε) × advice; (1 + k/γ + (μ + ε + 1 + k/γ)/δ) × baseline"

    def __init__(self, x0: ArrayLike, norm: Norm, settings: Settings) -> None:
        super().__init__(x0, norm, settings)
        mu, k = norm.rectangular_constant(self.dim), norm.retraction_constant(self.dim)
        epsilon, self.mu = settings.epsilon, mu
        root = math.sqrt(k * (2 + epsilon) * (2 * k + epsilon * (1 + epsilon + mu)))
        # The paper's optimal γ, with its difference of near-equal terms multiplied out.
        self.split(k * (2 + epsilon) * epsilon / (2 * (root + k * (2 + epsilon))))
        potential = 1 + k / self.gamma
        robustness = potential + (mu + epsilon + potential) / self.delta
        self.guarantee = Guarantee(mu + epsilon, robustness)

    def reach(self, step: Step) -> Array:
        x_prev, _, s_prev = self.positions
        # y = s′ + ρ(a - s′; ‖x′ - s′‖)
        return np.minimum(self.norm(step.a - s_prev), self.norm(x_prev - s_prev))


class BdInterp(Retreating):
    """(1 + ε)-consistent and O(D/ε)-robust while advice and baseline stay within D."""

    name = "bdinterp"
    assumptions = "‖advice - baseline‖ ≤ D"
    bound = "(1 + ε) × advice; (1 + ε)/δ × baseline + D + D/γ"
    mu = 1.0

    def __init__(self, x0: ArrayLike, norm: Norm, settings: Settings) -> None:
        super().__init__(x0, norm, settings)
        if settings.diameter is None:
            raise ValueError(
                f"{self.name} needs a diameter; pass diameter= or finite bounds, "
                f"or use {self.name.replace('bd', '')}"
            )
        epsilon, self.diameter = settings.epsilon, settings.diameter
        self.split(epsilon / (2 + 2 * math.sqrt((1 + epsilon) * settings.floor / self.diameter)))
        additive = self.diameter + self.diameter / self.gamma
        self.guarantee = Guarantee(1 + epsilon, (1 + epsilon) / self.delta, additive)

    def share(self, step: Step) -> Array:
        if np.any(step.gap > self.diameter * (1 + 1e-12)):
            raise ValueError(
                f"advice and baseline are {np.max(step.gap):g} apart, beyond the diameter "
                f"{self.diameter:g}, so the bound is void; raise diameter=, or use interp"
            )
        return super().share(step)

    def reach(self, step: Step) -> Array:
        _, a_prev, s_prev = self.positions
        # ν = ‖x′ - s′‖ / ‖a′ - s′‖ is the previous share, and y = s + ν(a - s).
        return np.where(np.any(a_prev != s_prev, axis=-1), self.trust, 0.0) * step.gap
