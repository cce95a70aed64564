"""A hard cap on cost relative to the baseline."""

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.checks import Array, nonnegative, positive
from cfc_gym.combiners.combiner import OWN, Combiner, Settings, Step
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.problem import Norm

_BISECTIONS = 30


class ERL(Combiner):
    """Keep cost ≤ `limit` × the baseline's + `slack`, and follow the advice as far as that allows.

    `limit` defaults to 1 + ε, and `slack` to the diameter if there is one, else 0. The
    projection runs along the segment from the advice to the baseline: in one dimension that
    is the nearest admissible point, and in more it needs no solver and keeps the same bound.
    """

    name = "erl"
    bound = "limit × baseline + slack; none against the advice"
    source = "Li, Yang and Ren 2023"

    def __init__(
        self,
        x0: ArrayLike,
        norm: Norm,
        settings: Settings,
        limit: float | None = None,
        slack: float | None = None,
    ) -> None:
        super().__init__(x0, norm, settings)
        self.limit = positive(1 + settings.epsilon if limit is None else limit, "limit")
        if self.limit < 1:
            raise ValueError(
                f"limit is {limit:g}, which the baseline itself breaks; give 1 or more"
            )
        self.slack = float(nonnegative(settings.diameter or 0 if slack is None else slack, "slack"))
        self.guarantee = Guarantee(None, self.limit, self.slack)

    def share(self, step: Step) -> Array:
        room = self.limit * step.total_s + self.slack - self.totals[OWN]
        # Each step reserves the way back to the baseline, so share 0 is always admissible.
        high = np.ones_like(room)
        low = np.where(self.exposure(step, high, step.s) <= room, 1.0, 0.0)
        for _ in range(0 if low.all() else _BISECTIONS):
            middle = (low + high) / 2
            admissible = self.exposure(step, middle, step.s) <= room
            low, high = np.where(admissible, middle, low), np.where(admissible, high, middle)
        return low
