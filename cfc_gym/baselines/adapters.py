"""Baselines that stand in for other baselines."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.baselines.baseline import Baseline
from cfc_gym.checks import Array, finite, shaped
from cfc_gym.problem import Cost, Norm
from cfc_gym.problem.bounds import BoundsLike

Factory = Callable[[Array, Norm, Any], Any]


class PerEpisode(Baseline):
    """One copy of an unbatched baseline for each row of a batch."""

    state = (*Baseline.basics, "copies")

    def __init__(self, factory: Factory, x0: ArrayLike, norm: Norm, bounds: BoundsLike) -> None:
        super().__init__(x0, norm, bounds)
        self.copies: list[Baseline] = [factory(start, norm, self.bounds) for start in self.x0]
        self.name, self.ratio = self.copies[0].name, self.copies[0].ratio

    def ratio_for(self, f: Cost) -> float | None:
        return self.copies[0].ratio_for(f)

    def decide(self, f: Cost) -> Array:
        pairs = zip(self.copies, f.rows(len(self.copies)), strict=True)
        decisions = np.array([copy.step(row) for copy, row in pairs])
        self.withdrawn = any(copy.withdrawn for copy in self.copies)
        return decisions


class Foreign(Baseline):
    """A user's object with `step(f)`. Its decisions are checked, and no ratio is claimed."""

    def __init__(self, factory: Factory, x0: ArrayLike, norm: Norm, bounds: BoundsLike) -> None:
        super().__init__(x0, norm, bounds)
        self.algorithm = factory(self.x0.copy(), norm, self.bounds)
        if not callable(getattr(self.algorithm, "step", None)):
            raise ValueError("a baseline factory must return an object with a step(f) method")

    def decide(self, f: Cost) -> Array:
        name = "the baseline's decision"
        return f.project(
            shaped(finite(self.algorithm.step(f), name), self.x0.shape, name), self.bounds
        )
