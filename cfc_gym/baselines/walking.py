"""Baselines that walk straight toward the minimiser until movement balances hitting cost."""

import math
from collections.abc import Callable

import numpy as np

from cfc_gym.baselines import needs
from cfc_gym.baselines.baseline import Baseline
from cfc_gym.baselines.work_function import PerCoordinate
from cfc_gym.checks import Array
from cfc_gym.problem import Cost
from cfc_gym.problem.costs.mixed import kinds
from cfc_gym.problem.hitting import Centering, Slopes
from cfc_gym.roots import first_share

_SQRT2 = math.sqrt(2)


def walk(value: Callable[[Array], Array], start: Array, aim: Array, price: Array) -> Array:
    """The first point from start to aim where the share walked × price covers the value's
    excess over that at the aim. `value` and `price` have a last axis of 1, or one per coordinate.
    """
    least = value(aim)

    def point(share: Array) -> Array:
        return np.where(share == 1, aim, start + share * (aim - start))

    return point(
        first_share(lambda share: share * price >= value(point(share)) - least, price.shape)
    )


class MoveTowardsMinimizer(Baseline):
    """Walk toward the minimiser v until the distance walked equals f(x) - f(v)."""

    name = "m2m"
    assumptions = "(κ, γ)-well-centred costs, ℓ2"
    bound = (
        "(2 + 2√2)·2^(γ/2)·κ; if the bounds cut off a minimiser, (2 + 2√2)·(1 + 2√2)^γ·κ, "
        "or (2 + 2√2)·3κ for quadratics"
    )
    source = "Argue, Gupta and Guruganesh 2020; the cut-off bounds are ours"
    batched = True
    state = Baseline.basics

    def decide(self, f: Cost) -> Array:
        aim = f.minimizer(self.bounds, self.position)
        price = self.norm(aim - self.position)[..., None]
        return f.project(walk(lambda x: f(x)[..., None], self.position, aim, price), self.bounds)

    def ratio_for(self, f: Cost) -> float | None:
        needs.solvable(f, self.name)
        if self.norm.p != 2 and self.dim > 1:
            return None
        weights = self.norm.weights(self.dim)
        worst = max(_m2m_ratio(kind.centering(weights, self.bounds)) for kind in kinds(f))
        return worst if worst < math.inf else None


def _m2m_ratio(shape: Centering | None) -> float:
    if shape is None:
        return math.inf
    with np.errstate(over="ignore"):
        general = np.power(_SQRT2 if shape.inside else 1 + 2 * _SQRT2, shape.gamma)
    return (2 + 2 * _SQRT2) * shape.kappa * min(float(general), 3 if shape.smooth else math.inf)


class Memoryless(PerCoordinate):
    """In each coordinate, walk toward the minimiser v until the move costs (f(x) - f(v)) / 2."""

    name = "memoryless"
    assumptions = f"any convex cost if d = 1, else {PerCoordinate.assumptions}"
    bound = "3; times d^(1 - 1/p) under ℓp"
    source = "Bansal et al. 2015; the ℓp factor is ours"
    state = Baseline.basics
    ratio_on_a_line = 3.0

    def decide(self, f: Cost) -> Array:
        slopes = f.slopes() if self.dim == 1 else self.slopes(f)
        aim = f.minimizer(self.bounds, self.position)

        def value(x: Array) -> Array:
            return f(x)[..., None] if slopes is None else _per_coordinate(slopes, x)

        price = 2 * self.weights * np.abs(aim - self.position)
        return f.project(walk(value, self.position, aim, price), self.bounds)

    def ratio_for(self, f: Cost) -> float:
        needs.solvable(f, self.name)
        return self.proven if self.dim == 1 else super().ratio_for(f)


def _per_coordinate(slopes: Slopes, x: Array) -> Array:
    offset = x - slopes.kink
    linear = np.maximum(slopes.over * offset, -slopes.under * offset)
    return linear if slopes.curvature is None else linear + slopes.curvature * offset**2 / 2
