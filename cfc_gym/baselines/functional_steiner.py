"""The Steiner point of the work function."""

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym import solver
from cfc_gym.baselines import needs
from cfc_gym.baselines.baseline import Baseline
from cfc_gym.baselines.sampling import SAMPLES, checked_samples, dual_ball
from cfc_gym.baselines.work_function import WorkFunction
from cfc_gym.checks import Array, count
from cfc_gym.offline.program import formulate
from cfc_gym.problem import Cost, Instance, Norm
from cfc_gym.problem.bounds import BoundsLike
from cfc_gym.problem.costs import Asymmetric, Body, Box, Constrained
from cfc_gym.problem.costs.constrained import PENALTY
from cfc_gym.problem.costs.mixed import kinds
from cfc_gym.problem.hitting import Frame


class FunctionalSteiner(Baseline):
    """x_t = the mean, over u in the dual unit ball, of the minimiser of W_t(x) - u·x.

    W_t is the work function. The mean is exact in one dimension, and for separable costs and
    boxes under ℓ1. Otherwise it runs over `samples` fixed values of u, each a solve of the
    whole history, and no ratio is claimed.
    """

    name = "functional-steiner"
    assumptions = "any convex costs or bodies, any ℓp; exact if d = 1, or separable under ℓ1"
    bound = "2, or 1 for bodies, where exact (d + 1 and d for each coordinate); none if sampled"
    source = "Sellke 2020"

    def __init__(
        self,
        x0: ArrayLike,
        norm: Norm,
        bounds: BoundsLike = None,
        samples: int = SAMPLES,
        seed: int = 0,
    ) -> None:
        super().__init__(x0, norm, bounds)
        self.samples, self.seed = checked_samples(samples), count(seed, "seed", least=0)
        self._weights = norm.weights(self.dim)
        self._history: list[Cost] = []
        self._aims = [self.x0]
        #: The exact work function, for as long as every cost has been separable.
        self._exact = WorkFunction(x0, norm, bounds) if norm.is_separable(self.dim) else None
        #: Each sample's minimiser, or None if they are not up to date.
        self._ends: Array | None = None

    def ratio_for(self, f: Cost) -> float | None:
        needs.solvable(f, self.name)
        parts = kinds(f)
        if self.dim > 1 and (self._exact is None or None in map(self._pieces, parts)):
            return None
        return 1.0 if all(isinstance(part, Body) for part in parts) else 2.0

    def decide(self, f: Cost) -> Array:
        aim = f.minimizer(self.bounds, self.position)
        pieces = None if self._exact is None else self._pieces(f)
        if self._exact is not None and pieces is not None:
            point = [self._exact.move(piece) for piece in pieces][-1]
        else:
            point, self._exact = self._from_history(f, aim), None
        self._history.append(f)
        self._aims.append(aim)
        return f.project(point, self.bounds)

    def _pieces(self, f: Cost) -> list[Cost] | None:
        """Separable costs that, one after another, change the work function as f does."""
        if isinstance(f, Box):  # 3 × the distance, a side at a time
            wall = PENALTY * self._weights
            return [Asymmetric(f.low, over=0, under=wall), Asymmetric(f.high, over=wall, under=0)]
        if isinstance(f, Constrained):
            inner, walls = self._pieces(f.cost), self._pieces(f.body)
            return None if inner is None or walls is None else inner + walls
        return None if f.slopes() is None else [f]

    def _from_history(self, f: Cost, aim: Array) -> Array:
        spread = float(np.abs(np.array([*self._aims, aim]) - self.position).mean())
        if spread == 0:  # every cost so far is least at x0, so every path stays there
            return self.x0.copy()
        try:
            return self._mean(f, aim, spread)
        except solver.SolverError:  # a tiny spread puts everything else out of the solver's range
            return self._mean(f, aim, self.bounds.reach(self.position))

    def _mean(self, f: Cost, aim: Array, length: float) -> Array:
        frame = Frame(self.position, length, length * float(self._weights.max()))
        if self.dim == 1:
            # The mean of the minimisers over u in [-1, 1] is a difference of two minima.
            minima = self._solve(f, frame, np.array([[-1.0], [1.0]]))[1]
            return frame.origin + frame.length * (minima[0] - minima[1]) / 2
        tilts = dual_ball(self.norm.p, self.dim, self.samples, self.seed)
        ends = np.zeros_like(tilts) if self._ends is None else self._ends.copy()
        # A path that ends at a minimiser of f stays optimal by resting there.
        stale = np.full(len(tilts), True) if self._ends is None else f(ends) > f(aim)
        if stale.any():
            found = self._solve(f, frame, tilts[stale] * self._weights / self._weights.max())[0]
            ends[stale] = f.project(frame.origin + frame.length * found, self.bounds)
        self._ends = ends
        return ends.mean(axis=0)

    def _solve(self, f: Cost, frame: Frame, tilts: Array) -> tuple[Array, Array]:
        import cvxpy as cp

        instance = Instance(self.x0, [*self._history, f], self.norm, self.bounds)
        path, objective, constraints = formulate(instance, frame)
        end = cp.Variable(self.dim)
        constraints.append(end == path[-1])
        return solver.minimize_tilted(objective, constraints, end, tilts, rough=self.dim > 1)
