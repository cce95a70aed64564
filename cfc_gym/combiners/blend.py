"""The simplest rival: a fixed mix."""

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.checks import Array, nonnegative
from cfc_gym.combiners.combiner import Combiner, Settings, Step
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.problem import Norm


class Blend(Combiner):
    """Always `weight` of the way to the advice, so either side can drag it without limit."""

    name = "blend"
    bound = "none"
    source = "folklore"

    def __init__(self, x0: ArrayLike, norm: Norm, settings: Settings, weight: float = 0.5) -> None:
        super().__init__(x0, norm, settings)
        self.weight = float(nonnegative(weight, "weight"))
        if self.weight > 1:
            raise ValueError(f"weight is {weight:g}; give a share from 0 to 1")
        self.guarantee = Guarantee(None, None)

    def share(self, step: Step) -> Array:
        return np.full_like(step.gap, self.weight)
