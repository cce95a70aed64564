"""The one door to cvxpy: a solve either succeeds or raises. Imports cvxpy on first use."""

import math
import warnings
from typing import Any

import numpy as np

from cfc_gym.problem.bounds import Bounds

# Tried in turn: Clarabel's default step can stall on power cones, where a shorter one does not.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8, "max_iter": 500},
    {"max_step_fraction": 0.6, "max_iter": 500, "equilibrate_enable": False},
)


class SolverError(RuntimeError):
    """The solver did not reach a certified optimum."""


def minimize(objective: Any, constraints: list[Any]) -> None:
    """Solve with Clarabel, leaving the answer in the variables."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), constraints)
    if not problem.is_dcp():
        raise ValueError("a cost is not convex by cvxpy's rules (DCP); rewrite it with its atoms")
    for settings in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, **settings)
            status = problem.status
        except cp.SolverError:
            status = "solver failure"
        if status == cp.OPTIMAL:
            return
    raise SolverError(
        f"Clarabel ended with status {status!r}; check that every step has a feasible point, "
        "and that costs and weights are within a few orders of magnitude of each other"
    )


def within(x: Any, bounds: Bounds) -> list[Any]:
    """Constraints that keep each row of x inside the finite sides of the bounds."""
    sides = ((bounds.low, 1), (bounds.high, -1))
    return [
        sign * x[:, closed] >= np.tile(sign * limit[closed], (x.shape[0], 1))
        for limit, sign in sides
        if (closed := np.flatnonzero(np.isfinite(limit))).size
    ]


def row_norms(rows: Any, p: float) -> tuple[Any, list[Any]]:
    """An expression for the ℓp norm of each row, with the constraints that define it."""
    import cvxpy as cp

    count, dim = rows.shape
    if dim == 1 or p == 1:
        return cp.sum(cp.abs(rows), axis=1), []
    if p in (2, math.inf):
        return cp.norm(rows, "inf" if p == math.inf else 2, axis=1), []
    # cvxpy has no axis for other p. Use |v_i| <= share_i^(1/p) length^(1-1/p), Σ share = length.
    length, shares = cp.Variable(count), cp.Variable((count, dim))
    cone = cp.PowCone3D(
        cp.vec(shares, order="F"), cp.hstack([length] * dim), cp.vec(rows, order="F"), 1 / p
    )
    return length, [cone, cp.sum(shares, axis=1) == length]
