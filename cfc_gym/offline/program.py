"""The hindsight problem as one vectorised cvxpy program."""

from typing import Any

import numpy as np

from cfc_gym import solver
from cfc_gym.checks import Array
from cfc_gym.problem import Instance
from cfc_gym.problem.costs.mixed import Mixed
from cfc_gym.problem.hitting import Frame

# A solve is repeated in the units of its own answer if that is this many times smaller.
_MISJUDGED = 100.0
# With costs that need a solver to find their minimiser, this many steps set the units.
_SAMPLE = 8


def solve(instance: Instance) -> Array:
    """Optimal decisions, shape (T, d), feasible to the last digit."""
    resting = np.tile(instance.x0, (len(instance), 1))
    lazy = instance.costs.project(resting, instance.bounds)
    greedy = _greedy(instance, lazy)
    best = min(lazy, greedy, key=instance.cost)
    guess = instance.cost(best)
    while guess > 0:
        frame = _frame(instance, greedy, guess)
        # A simple path that is optimal beats the solver's, which is only good to its tolerance.
        best = min(_solve_in(instance, frame), best, key=instance.cost)
        found = instance.cost(best)
        if found == np.inf:
            raise solver.SolverError("the solver's decisions are outside a cost's domain")
        if found * _MISJUDGED > guess:
            break
        guess = found
    return best


def _greedy(instance: Instance, lazy: Array) -> Array:
    if not isinstance(instance.costs, Mixed):
        return instance.costs.minimizer(instance.bounds, lazy)
    path = lazy.copy()
    every = max(1, len(instance) // _SAMPLE)
    for row, f in enumerate(instance.costs):
        if f.parameters or row % every == 0:
            path[row] = f.minimizer(instance.bounds, lazy[row])
    return path


def _frame(instance: Instance, greedy: Array, guess: float) -> Frame:
    """Units in which the minimisers' spread and a step's cost are both of order one."""
    origin = greedy.mean(axis=0)
    spread = float(np.abs(np.vstack([instance.x0, greedy]) - origin).mean())
    weight = float(instance.norm.weight.max())
    per_step = guess / len(instance) if guess < np.inf else (spread or 1.0) * weight
    return Frame(origin, spread or per_step / weight, per_step)


def formulate(instance: Instance, frame: Frame) -> tuple[Any, Any, list[Any]]:
    """The decisions as a cvxpy variable in the frame's units, their cost, and the constraints."""
    import cvxpy as cp

    u = cp.Variable((len(instance), instance.dim))
    hitting, constraints = instance.costs.program(u, frame)
    path = cp.vstack([frame.scale(instance.x0)[None], u])
    weights = np.broadcast_to(instance.norm.weight * frame.length / frame.cost, u.shape)
    moves, cones = solver.row_norms(cp.multiply(weights, path[1:] - path[:-1]), instance.norm.p)
    sides = solver.within(u, frame.box(instance.bounds))
    return u, hitting + cp.sum(moves), constraints + cones + sides


def _solve_in(instance: Instance, frame: Frame) -> Array:
    u, objective, constraints = formulate(instance, frame)
    solver.minimize(objective, constraints)
    return instance.costs.project(frame.origin + frame.length * u.value, instance.bounds)
