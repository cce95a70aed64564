"""NestedSwitch: Algorithm 1 of Christianson, Handina and Wierman 2022."""

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.checks import Array, positive
from cfc_gym.combiners.combiner import OWN, Combiner, Settings, Step
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.combiners.interp import PAPER
from cfc_gym.problem import Cost, Norm


class NestedSwitch(Combiner):
    """Follow the advice until ε × its cost reaches r(d + 2), and the Steiner point from then on.

    The proof needs only that the switch and all that follows it cost at most r(d + 2), which
    nested bodies in a ball of radius r ensure. That is checked before each move.
    """

    name = "nested-switch"
    assumptions = "nested bodies in a ball of radius r, ℓ2, the steiner baseline"
    bound = "(1 + ε) × advice; (1 + 1/ε)·r·(d + 2) outright"
    source = PAPER
    state = (*Combiner.state, "since_switch")

    def __init__(
        self, x0: ArrayLike, norm: Norm, settings: Settings, radius: float | None = None
    ) -> None:
        super().__init__(x0, norm, settings)
        if norm.p != 2 and self.dim > 1:
            raise ValueError(f"nested-switch needs an ℓ2 norm, not {norm}; use interp")
        if radius is None and settings.diameter is not None:
            radius = settings.diameter / 2
        if radius is None:
            raise ValueError(
                "nested-switch needs a radius; pass radius=, diameter= or finite bounds"
            )
        self.budget = positive(radius, "radius") * (self.dim + 2)
        self.since_switch = np.zeros(self.shape[:-1])
        self._previous: Cost | None = None
        epsilon = settings.epsilon
        self.guarantee = Guarantee(1 + epsilon, 0.0, (1 + 1 / epsilon) * self.budget)

    def share(self, step: Step) -> Array:
        self._check_bodies(step)
        switched = self.settings.epsilon * step.total_a >= self.budget
        spent = self.since_switch + np.where(switched, self.norm(step.s - self.positions[OWN]), 0)
        if np.any(spent > self.budget * (1 + 1e-12)):
            raise ValueError(
                f"following the baseline would cost {np.max(spent):g}, beyond r(d + 2) = "
                f"{self.budget:g}, so the bound is void; raise radius=, and use baseline='steiner'"
            )
        self.since_switch, self._previous = spent, step.f
        return np.where(switched, 0.0, 1.0)

    def _check_bodies(self, step: Step) -> None:
        if np.any(step.f(step.a)) or np.any(step.f(step.s)):
            raise ValueError("nested-switch is for bodies, but this cost is not 0; use interp")
        before = self._previous
        if before is not None and (np.any(before(step.a)) or np.any(before(step.s))):
            raise ValueError(
                "nested-switch needs nested bodies, but this one leaves the previous one; "
                "use interp"
            )
