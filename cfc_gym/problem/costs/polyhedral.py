"""Costs that grow linearly away from their minimiser."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.checks import Array, nonnegative, points, spread
from cfc_gym.problem.bounds import Bounds
from cfc_gym.problem.hitting import Centering, Cost, Frame, Slopes
from cfc_gym.problem.norm import Norm, exponent, lp, lp_gradient, stretch
from cfc_gym.solver import row_norms


class Asymmetric(Cost):
    """The sum over coordinates of over·(x - target)⁺ + under·(target - x)⁺.

    >>> float(Asymmetric([10, 10], over=1, under=5)([12, 9]))
    7.0
    """

    parameters = ("target", "over", "under")
    convex_by_construction = True

    def __init__(self, target: ArrayLike, over: ArrayLike, under: ArrayLike) -> None:
        self.target = points(target, "target")
        self.over = spread(nonnegative(over, "over"), self.target.shape, "over")
        self.under = spread(nonnegative(under, "under"), self.target.shape, "under")
        self._set_shape(self.target)
        self.pointed = bool(self.over.all() and self.under.all())  # no side is free

    def __call__(self, x: ArrayLike) -> Array:
        excess = self._point(x) - self.target
        return np.maximum(self.over * excess, -self.under * excess).sum(axis=-1)

    def stack_key(self) -> Hashable:
        return super().stack_key(), self.pointed

    def program(self, u: Any, frame: Frame) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        target, over, under = np.atleast_2d(frame.scale(self.target), self.over, self.under)
        price, excess = frame.length / frame.cost, u - target
        sides = cp.multiply(price * over, excess), cp.multiply(-price * under, excess)
        return cp.sum(cp.maximum(*sides)), []

    def minimizer(self, bounds: Bounds, near: Array) -> Array:
        if self.pointed and near.shape == self.target.shape:
            return bounds.clip(self.target)
        free = np.where(near > self.target, self.over, self.under) == 0
        return bounds.clip(np.where(free, near, self.target))

    def slopes(self) -> Slopes:
        return Slopes(self.target, self.under, self.over, None)

    def growth(self, norm: Norm, bounds: Bounds) -> tuple[float, bool]:
        # Holds in every ℓp because ℓ1 is the longest, and in a box because the cost separates.
        return float((np.minimum(self.over, self.under) / norm.weight).min()), True

    def centering(self, weights: Array, bounds: Bounds) -> Centering | None:
        if not self.pointed:
            return None
        steepest = lp(np.maximum(self.over, self.under) / weights, 2)
        kappa = steepest / (np.minimum(self.over, self.under) / weights).min(axis=-1)
        return Centering(float(kappa.max()), 1.0, bool(bounds.contains(self.target).all()))

    def gradient(self, x: Array) -> Array:
        return np.where(x > self.target, self.over, -self.under)


class Distance(Cost):
    """slope · ‖x - center‖_p.

    >>> float(Distance([0, 0], slope=2)([3, 4]))
    10.0
    """

    parameters = ("center", "slope")
    convex_by_construction = True

    def __init__(self, center: ArrayLike, slope: ArrayLike, p: float | str = 2) -> None:
        self.center = points(center, "center")
        self.slope = spread(nonnegative(slope, "slope"), self.center.shape[:-1], "slope")
        self.p = exponent(p)
        self._set_shape(self.center)

    def __call__(self, x: ArrayLike) -> Array:
        return self.slope * lp(self._point(x) - self.center, self.p)

    def stack_key(self) -> Hashable:
        return super().stack_key(), self.p

    def program(self, u: Any, frame: Frame) -> tuple[Any, list[Any]]:
        lengths, constraints = row_norms(u - np.atleast_2d(frame.scale(self.center)), self.p)
        return np.atleast_1d(self.slope * frame.length / frame.cost) @ lengths, constraints

    def minimizer(self, bounds: Bounds, near: Array) -> Array:
        # Clipping shortens every coordinate of x - center as far as it can, so it suits every p.
        return bounds.clip(np.where(self.slope[..., None] == 0, near, self.center))

    def slopes(self) -> Slopes | None:
        if self.p != 1 and self.dim > 1:
            return None
        slope = np.repeat(self.slope[..., None], self.dim, axis=-1)
        return Slopes(self.center, slope, slope, None)

    def growth(self, norm: Norm, bounds: Bounds) -> tuple[float, bool]:
        inside = self.p == 1 or self.dim == 1 or bool(bounds.contains(self.center).all())
        return float(np.min(self.slope) / stretch(norm.weights(self.dim), self.p, norm.p)), inside

    def centering(self, weights: Array, bounds: Bounds) -> Centering:
        kappa = stretch(weights, self.p, 2) * stretch(1 / weights, 2, self.p)
        return Centering(float(kappa), 1.0, bool(bounds.contains(self.center).all()))

    def gradient(self, x: Array) -> Array:
        return self.slope[..., None] * lp_gradient(x - self.center, self.p)
