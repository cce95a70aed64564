"""One set of episodes under one shift: the policy's rollout, and every method replayed on it."""

import hashlib
import pickle
from typing import Any, NamedTuple

import numpy as np

from cfc_gym.advice import Policy
from cfc_gym.baselines import Baseline, make_baseline
from cfc_gym.checks import Array
from cfc_gym.combiners import Guarantee
from cfc_gym.envs.episodes import Episodes
from cfc_gym.envs.shield import Shield
from cfc_gym.guard import Guard
from cfc_gym.offline import Optimum, offline_optimum
from cfc_gym.problem import Cost, Instance
from cfc_gym.scenarios import Shift
from cfc_gym.scenarios.scenario import Rows


class Played(NamedTuple):
    """A method's decisions (T, n, d), what it promised, and its weight on the policy (T, n)."""

    path: Array
    guarantee: Guarantee | None = None
    trust: Array | None = None


class Optima:
    """Solves each distinct episode once, however many shifts leave its costs alone."""

    def __init__(self) -> None:
        self._known: dict[Any, Optimum] = {}

    def __call__(self, instance: Instance) -> Optimum:
        costs = instance.costs
        # A timeline's own cost objects are shared between shifts; arrays are compared by value.
        content = vars(costs) if costs.parameters else [id(f) for f in costs]
        key = hashlib.sha256(pickle.dumps((instance.x0, content))).digest()
        if key not in self._known:
            self._known[key] = offline_optimum(instance)
        return self._known[key]


class Replay(Baseline):
    """A baseline's recorded decisions, so that it runs once for all the combiners."""

    batched = True

    def __init__(self, original: Baseline, path: Array) -> None:
        super().__init__(original.x0, original.norm, original.bounds)
        self.name, self.proven, self.path, self.t = original.name, original.ratio, path, 0

    def ratio_for(self, f: Cost) -> float | None:
        return self.proven

    def decide(self, f: Cost) -> Array:
        self.t += 1
        return self.path[self.t - 1].copy()


class Trial:
    """Runs the policy behind the guard once. It sees its own position, so its advice is the
    same whatever combines it, and every other method can replay that advice."""

    def __init__(
        self,
        policy: Policy,
        episodes: Episodes,
        starts: Rows,
        shield: Shield,
        shift: Shift,
        seed: int,
    ) -> None:
        scenario = self.scenario = episodes.scenario
        self.starts, self.x0 = starts, scenario.origins(starts)
        self.instances = [scenario.instance(start) for start in starts]
        self.costs = [scenario.costs[starts + t] for t in range(scenario.horizon)]
        rng, advice, baseline, faulty = np.random.default_rng(seed), [], [], []
        policy.reset()
        observations, guard = episodes.begin(starts, shield), episodes.guard
        assert guard is not None
        for t in range(scenario.horizon):
            info = episodes.step(shift.corrupt(policy(observations), t, scenario.horizon, rng))
            observations = episodes.observe()
            advice.append(guard.advice)
            baseline.append(guard.baseline.position.copy())
            faulty.append(info["fault"])
        self.advice, self.faulty = Played(np.array(advice)), np.array(faulty)
        self.baseline = Played(np.array(baseline), _alone(guard.baseline))
        self._replay = Replay(guard.baseline, self.baseline.path)

    def combined(self, **settings: Any) -> Played:
        """The recorded advice and baseline under a Guard with these settings."""
        guard = Guard(self.x0, self.scenario.norm, self.scenario.bounds, self._replay, **settings)
        proposals = np.where(self.faulty[..., None], np.nan, self.advice.path)
        steps = [
            (guard.step(f, a), guard.trust) for f, a in zip(self.costs, proposals, strict=True)
        ]
        path, trust = (np.array(part) for part in zip(*steps, strict=True))
        return Played(path, guard.guarantee, trust)

    def alone(self, name: str) -> Played:
        """A baseline with no advice."""
        if name == self._replay.name:
            return self.baseline
        baseline = make_baseline(name, self.x0, self.scenario.norm, self.scenario.bounds)
        return Played(np.array([baseline.step(f) for f in self.costs]), _alone(baseline))

    def running_costs(self, played: Played) -> Array:
        """Totals after each step, (T, n), priced afresh from the decisions."""
        pairs = zip(self.instances, played.path.swapaxes(0, 1), strict=True)
        return np.array([instance.step_costs(path) for instance, path in pairs]).T.cumsum(axis=0)


def _alone(baseline: Baseline) -> Guarantee | None:
    return None if baseline.ratio is None else Guarantee(None, None, 0.0, baseline.ratio)
