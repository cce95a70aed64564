"""Combiners that play the advice or the baseline, never a point between."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.checks import Array
from cfc_gym.combiners.combiner import Combiner, Settings, Step
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.combiners.interp import PAPER
from cfc_gym.problem import Norm


class Phased(Combiner):
    """Phase i follows the advice (i even) while its total is within L·bⁱ, or the baseline
    (i odd) while its total is within L·δ·bⁱ."""

    state = (*Combiner.state, "phase")

    def __init__(
        self, x0: ArrayLike, norm: Norm, settings: Settings, b: float, delta: float
    ) -> None:
        super().__init__(x0, norm, settings)
        self.b, self.delta = b, delta
        self.phase = np.zeros(self.shape[:-1], dtype=np.int64)

    def share(self, step: Step) -> Array:
        while True:
            on_advice = self.phase % 2 == 0
            budget = self.settings.floor * self.b**self.phase
            spent = np.where(on_advice, step.total_a > budget, step.total_s > self.delta * budget)
            if not spent.any():
                return np.where(on_advice, 1.0, 0.0)
            self.phase += spent


class Switch(Phased):
    """Algorithm 4 of the paper: as consistent as a switching rule can be."""

    name = "switch"
    bound = "(3 + ε + ε²/8) × advice; R × (baseline + L), R = 1 + 2(b² + b³/δ)/(b² - 1)"
    source = PAPER

    def __init__(self, x0: ArrayLike, norm: Norm, settings: Settings) -> None:
        epsilon = settings.epsilon
        b = math.sqrt(4 / epsilon + 1)
        delta = epsilon / (4 * b)
        if delta > 1:
            raise ValueError(f"switch is proven for epsilon up to 5.29, not {epsilon:g}; lower it")
        super().__init__(x0, norm, settings, b, delta)
        robustness = 1 + 2 * (b**2 + b**3 / delta) / (b**2 - 1)
        consistency = 3 + epsilon + epsilon**2 / 8
        self.guarantee = Guarantee(consistency, robustness, robustness * settings.floor)


class Doubling(Phased):
    """Switch with b = 2 and δ = 1, which treats both sides alike. It ignores ε."""

    name = "doubling"
    bound = "9 × advice; 9 × baseline + 2L"
    source = "Antoniadis et al. 2020"

    def __init__(self, x0: ArrayLike, norm: Norm, settings: Settings) -> None:
        super().__init__(x0, norm, settings, b=2.0, delta=1.0)
        self.guarantee = Guarantee(9.0, 9.0, 2 * settings.floor)
