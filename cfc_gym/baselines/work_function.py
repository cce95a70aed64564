"""Baselines that follow the exact work function of each coordinate."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.baselines.baseline import Baseline
from cfc_gym.checks import Array, finite
from cfc_gym.offline import slope_recursion
from cfc_gym.problem import Cost, Norm
from cfc_gym.problem.bounds import BoundsLike
from cfc_gym.problem.hitting import Slopes


class PerCoordinate(Baseline):
    """A one-dimensional rule, run on each coordinate of a separable cost."""

    assumptions = "separable piecewise linear or quadratic costs"
    batched = True
    ratio_on_a_line: float

    def __init__(self, x0: ArrayLike, norm: Norm, bounds: BoundsLike = None) -> None:
        super().__init__(x0, norm, bounds)
        self.weights = norm.weights(self.dim)
        # The rule is competitive under ℓ1, and ℓp <= ℓ1 <= d^(1 - 1/p) ℓp.
        self.proven = self.ratio_on_a_line * math.pow(self.dim, 1 - 1 / norm.p)
        self.ratio = self.proven

    def ratio_for(self, f: Cost) -> float:
        self.slopes(f)
        return self.proven

    def slopes(self, f: Cost) -> Slopes:
        slopes = f.slopes()
        if slopes is None:
            raise ValueError(
                f"the {self.name} baseline needs separable piecewise linear or quadratic costs, "
                f"and this {type(f).__name__} is not one; name another, such as baseline='greedy'"
            )
        return slopes


class WorkFunction(PerCoordinate):
    """Play the mean of the distribution whose CDF is the work function's rescaled slope.

    This is the functional Steiner point of a line.
    """

    name = "work-function"
    bound = "2; times d^(1 - 1/p) under ℓp"
    source = "Bansal et al. 2015; the ℓp factor is ours"
    state = (*Baseline.basics, "sizes")
    ratio_on_a_line = 2.0

    def __init__(self, x0: ArrayLike, norm: Norm, bounds: BoundsLike = None) -> None:
        super().__init__(x0, norm, bounds)
        self.sizes = np.ones(self.x0.size, dtype=np.int64)
        self.largest = 1
        self.heaps = np.zeros((4 * slope_recursion.GROWTH, self.x0.size, 3))
        self.heaps[0, :, 0] = self.x0.ravel()
        self.heaps[0, :, 1] = np.tile(2 * self.weights, self.x0.size // self.dim)

    def decide(self, f: Cost) -> Array:
        return self.advance(f)[0]

    def advance(self, f: Cost) -> Array:
        """Update the work function; returns its mean point and its interval of rest."""
        self.make_room()
        out = np.empty((3, *self.x0.shape))
        self.largest = slope_recursion.advance(
            self.heaps, self.sizes, self.weights, *self.bounds, *self.slopes(f), out
        )
        return out

    def make_room(self) -> None:
        while self.largest + slope_recursion.GROWTH > len(self.heaps):
            self.heaps = np.concatenate([self.heaps, np.zeros_like(self.heaps)])

    def get_state(self) -> dict[str, Any]:
        by_coordinate = self.heaps[: self.largest].swapaxes(0, 1)
        return {**super().get_state(), "breakpoints": by_coordinate.tolist()}

    def set_state(self, saved: dict[str, Any]) -> None:
        super().set_state(saved)
        self.largest = int(self.sizes.max())
        heaps = finite(saved["breakpoints"], "the saved breakpoints")
        # The compiled recursion does not check indices, so a damaged file must stop here.
        if self.sizes.min() < 1 or heaps.shape != (len(self.sizes), self.largest, 3):
            raise ValueError("the saved breakpoints are damaged; restore the state from a copy")
        self.heaps = heaps.swapaxes(0, 1).copy()


class LazyCapacity(WorkFunction):
    """Lazy Capacity Provisioning: move only as far as the work function's interval of rest."""

    name = "lcp"
    bound = "3; times d^(1 - 1/p) under ℓp"
    source = "Lin, Wierman, Andrew and Thereska 2011; the ℓp factor is ours"
    ratio_on_a_line = 3.0

    def decide(self, f: Cost) -> Array:
        _, low, high = self.advance(f)
        return self.bounds.clip(np.minimum(np.maximum(self.position, low), high))
