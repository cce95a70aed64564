"""From a trial's decisions to rows of figures, with every bound checked."""

from typing import Any

import numpy as np

from cfc_gym.checks import Array
from cfc_gym.evaluation.trial import Optima, Played, Trial

_RESAMPLES = 2000
# The optimum is only as exact as the solver, and is never an underestimate.
_SOLVER_TOLERANCE = 1e-6
_MOST_TIMELINE_STEPS = 2000


class Scorer:
    """Scores methods on one trial's episodes."""

    def __init__(self, trial: Trial, optima: Optima, seed: int) -> None:
        self.trial = trial
        self.best = [optima(instance) for instance in trial.instances]
        self.optimum = np.array([optimum.cost for optimum in self.best])
        self.advice, self.baseline = map(trial.running_costs, (trial.advice, trial.baseline))
        # The same resamples for every method, so that their intervals are comparable.
        n = len(self.best)
        self.resamples = np.random.default_rng(seed).multinomial(n, [1 / n] * n, _RESAMPLES)

    def figures(self, played: Played) -> dict[str, Any]:
        running = self.trial.running_costs(played)
        costs, promise = running[-1], played.guarantee
        resampled = self.resamples @ costs, self.resamples @ self.optimum
        low = high = None
        if len(costs) > 1 and resampled[1].all():
            low, high = np.quantile(resampled[0] / resampled[1], [0.025, 0.975]).tolist()
        each = [quotient(*pair) for pair in zip(costs, self.optimum, strict=True)]
        return {
            "cost": float(costs.sum()),
            "optimum": float(self.optimum.sum()),
            "ratio": quotient(costs.sum(), self.optimum.sum()),
            "ratio_low": low,
            "ratio_high": high,
            "worst": None if None in each else max(filter(None, each)),
            "episodes": len(costs),
            "faults": int(self.trial.faulty.sum()) if self._uses_advice(played) else 0,
            "bounds_hold": self._bounds_hold(played, running),
            "consistency": promise and promise.consistency,
            "robustness": promise and promise.robustness,
            "additive": promise and (promise.additive if promise.robustness is not None else None),
            "baseline_ratio": promise and promise.baseline_ratio,
        }

    def _uses_advice(self, played: Played) -> bool:
        return played is self.trial.advice or played.trust is not None

    def _bounds_hold(self, played: Played, running: Array) -> bool | None:
        """Checks every prefix of every episode; None if the method promised nothing."""
        promise = played.guarantee
        if promise is None:
            return None
        combines = played.trust is not None
        if combines and promise.consistency is None and promise.robustness is None:
            return None
        kept = bool(promise.holds(running, self.advice, self.baseline).all())
        if promise.baseline_ratio is not None:
            alone = self.baseline[-1] if combines else running[-1]
            limit = promise.baseline_ratio * self.optimum * (1 + _SOLVER_TOLERANCE)
            kept = kept and bool((alone <= limit).all())
        return kept

    def timeline(self, guarded: Played) -> dict[str, Any]:
        """The first coordinate of the episode in which the policy did averagely."""
        trial = self.trial
        i = int(np.argsort(self.advice[-1] / (self.optimum + 1e-300))[len(self.best) // 2])
        steps = min(trial.scenario.horizon, _MOST_TIMELINE_STEPS)
        assert guarded.trust is not None
        lines = {
            "demand": trial.scenario.targets[trial.starts[i] :, 0],
            "advice": trial.advice.path[:, i, 0],
            "baseline": trial.baseline.path[:, i, 0],
            "decision": guarded.path[:, i, 0],
            "optimum": self.best[i].decisions[:, 0],
            "trust": guarded.trust[:, i],
        }
        return {name: [float(f"{x:.6g}") for x in line[:steps]] for name, line in lines.items()}


def quotient(cost: float, reference: float) -> float | None:
    """cost / reference; 1 if both are zero, and None if only the reference is."""
    if reference > 0:
        return float(cost / reference)
    return 1.0 if cost == 0 else None
