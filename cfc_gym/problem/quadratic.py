"""Quadratic costs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.problem.bounds import Bounds
from cfc_gym.problem.checks import Array, finite, points, spread
from cfc_gym.problem.cost import Cost, Frame, Slopes
from cfc_gym.problem.solver import SolverError

_ROUNDING = 1e-10


class Quadratic(Cost):
    """(x - center)ᵀ H (x - center) / 2. `hessian` is a matrix, its diagonal, or one number.

    A batch takes one (d, d) matrix or (n, d, d).

    >>> float(Quadratic([1, 1], hessian=[[2, 0], [0, 4]])([2, 3]))
    9.0
    """

    parameters = ("center", "hessian")
    convex_by_construction = True

    def __init__(self, center: ArrayLike, hessian: ArrayLike) -> None:
        self.center = points(center, "center")
        self._set_shape(self.center)
        matrix = finite(hessian, "hessian")
        if matrix.ndim < 2:
            matrix = np.diag(spread(matrix, (self.dim,), "hessian"))
        if matrix.shape[-2:] != (self.dim, self.dim):
            raise ValueError(f"hessian has shape {matrix.shape}; give ({self.dim}, {self.dim})")
        noise = _ROUNDING * np.abs(matrix).max(axis=(-2, -1))
        if (np.abs(matrix - matrix.mT).max(axis=(-2, -1)) > noise).any():
            raise ValueError("hessian is not symmetric; pass (H + H.T) / 2")
        if (np.linalg.eigvalsh(matrix)[..., 0] < -noise).any():
            raise ValueError(
                "hessian has a negative eigenvalue, so the cost is not convex; "
                "give a positive semidefinite matrix"
            )
        self.hessian = spread(matrix, (*self.center.shape, self.dim), "hessian")

    def __call__(self, x: ArrayLike) -> Array:
        point = self._point(x)
        return np.maximum(np.vecdot(point - self.center, self.gradient(point)) / 2, 0.0)

    def gradient(self, x: Array) -> Array:
        return np.vecdot(self.hessian, (x - self.center)[..., None, :])

    def program(self, u: Any, frame: Frame) -> tuple[Any, list[Any]]:
        import cvxpy as cp
        from scipy.sparse import bsr_array

        roots = self._root().reshape(-1, self.dim, self.dim)
        rows = np.arange(len(roots) + 1)
        blocks = bsr_array((roots * frame.length / np.sqrt(2 * frame.cost), rows[:-1], rows))
        offset = cp.vec(u, order="C") - frame.scale(self.center).ravel()
        return cp.sum_squares(blocks.tocsc() @ offset), []

    def minimizer(self, bounds: Bounds, near: Array) -> Array:
        clipped = bounds.clip(np.broadcast_to(self.center, near.shape))
        if bounds.contains(self.center).all() or self.slopes() is not None:
            return clipped
        if near.ndim > 1:
            return super().minimizer(bounds, near)
        return self._bounded_minimizer(bounds, clipped)

    def slopes(self) -> Slopes | None:
        diagonal = np.diagonal(self.hessian, axis1=-2, axis2=-1)
        if np.count_nonzero(self.hessian) > np.count_nonzero(diagonal):
            return None
        flat = np.zeros_like(self.center)
        return Slopes(self.center, flat, flat, np.maximum(diagonal, 0.0, order="C"))

    def _root(self) -> Array:
        """R with RᵀR = H."""
        values, vectors = np.linalg.eigh(self.hessian)
        return np.sqrt(np.maximum(values, 0.0))[..., None] * vectors.mT

    def _bounded_minimizer(self, bounds: Bounds, clipped: Array) -> Array:
        from scipy.optimize import lsq_linear

        free = bounds.low < bounds.high
        root, length = self._root(), np.abs(clipped - self.center).max()
        root /= np.abs(root).max()
        if free.any():
            limits = [(side - clipped)[free] / length for side in bounds]
            aim = root @ (self.center - clipped) / length
            fit = lsq_linear(root[:, free], aim, limits, "bvls", tol=1e-13, max_iter=1000)
            if not fit.success:
                raise SolverError(f"cannot minimise a quadratic within the bounds: {fit.message}")
            clipped[free] += length * fit.x
        return bounds.clip(clipped)
