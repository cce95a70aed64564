"""Choose a method for the hindsight optimum, and price its decisions."""

from dataclasses import dataclass

import numpy as np

from cfc_gym.checks import Array, lookup
from cfc_gym.offline import program, slope_recursion
from cfc_gym.problem import Instance


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best decisions in hindsight, shape (T, d), and their cost."""

    cost: float
    decisions: Array


def offline_optimum(instance: Instance, method: str = "auto") -> Optimum:
    """The cheapest decisions for a known instance.

    `"exact"` needs separable piecewise linear or quadratic costs under ℓ1 (or d = 1),
    `"cvxpy"` takes any instance, and `"auto"` is exact where it can be. The cost is always
    recomputed from feasible decisions. A solver failure raises `SolverError`.

    >>> from cfc_gym import Norm, costs
    >>> offline_optimum(Instance([0], [costs.Distance([4], 0.6)] * 3, Norm())).cost
    4.0
    """
    lookup(dict.fromkeys(("auto", "exact", "cvxpy")), method, "method")
    if len(instance) == 0:
        return Optimum(0.0, np.empty((0, instance.dim)))
    separable = method != "cvxpy" and instance.norm.is_separable(instance.dim)
    slopes = instance.costs.slopes() if separable else None
    if slopes is not None:
        weights = instance.norm.weights(instance.dim)
        # Per coordinate the problem splits by level, so bounds only clip the free optimum.
        decisions = instance.bounds.clip(slope_recursion.hindsight(instance.x0, weights, *slopes))
    elif method == "exact":
        raise ValueError(
            "method='exact' needs separable piecewise linear or quadratic costs under an ℓ1 "
            "norm; use method='auto'"
        )
    else:
        decisions = program.solve(instance)
    return Optimum(float(instance.price(decisions).sum()), decisions)
