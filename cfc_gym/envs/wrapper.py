"""The wrapper that puts any policy under a cost bound."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from cfc_gym.baselines import BaselineLike
from cfc_gym.combiners import Guarantee
from cfc_gym.envs.env import CFCEnv
from cfc_gym.envs.shield import Shield
from cfc_gym.guard import Fallbacks


class RobustifyWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Treats each action as advice, and executes a blend of it with a competitive baseline.

    The spaces are the env's. `info` gains `advice_cost`, `baseline_cost`, `trust` (the policy's
    weight in the decision) and `fault`. An action that is None or not finite is a fault: the
    baseline's decision takes its place.

    With `feedback="advice"` the policy sees, and moves from, its own previous position, so
    `advice_cost` is exactly what it would have paid alone. `feedback="executed"` shows it the
    real position. The other arguments are `Guard`'s.

    >>> safe = RobustifyWrapper(gym.make("cfc_gym/DataCenter-v0"), epsilon=0.5)
    >>> safe.guarantee.consistency, safe.guarantee.baseline_ratio
    (1.5, 2.0)
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        combiner: str = "auto",
        baseline: BaselineLike = "auto",
        epsilon: float = 0.5,
        fallbacks: Fallbacks = "auto",
        feedback: str = "advice",
        **options: Any,
    ) -> None:
        named = {"combiner": combiner, "epsilon": epsilon, "fallbacks": fallbacks}
        settings: dict[str, Any] = {"baseline": baseline, "feedback": feedback, **named, **options}
        gym.utils.RecordConstructorArgs.__init__(self, **settings)
        self._base = _checked_base(env)
        gym.Wrapper.__init__(self, env)
        self._shield = Shield(self._base.scenario, **settings)

    @property
    def guarantee(self) -> Guarantee:
        """The bounds that hold after every step of every episode."""
        episodes = self._base._episodes
        return self._shield.guarantee(episodes.guard if episodes.shield is self._shield else None)

    @property
    def baseline_reason(self) -> str:
        """Why this baseline runs."""
        return self._shield.reason

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        # The guard runs inside the env, so wrappers in between see the executed cost.
        self._base._shield = self._shield
        try:
            return self.env.reset(seed=seed, options=options)
        finally:
            self._base._shield = None

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._base._episodes.shield is not self._shield:
            raise gym.error.ResetNeeded("this episode is unguarded; call the wrapper's reset()")
        return self.env.step(np.full(self._base.scenario.dim, np.nan) if action is None else action)


def _checked_base(env: gym.Env[Any, Any]) -> CFCEnv:
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, CFCEnv):
        raise ValueError(
            "RobustifyWrapper takes one CFCEnv, such as gym.make('cfc_gym/DataCenter-v0'); "
            "to guard a vector env, make it with guard=True"
        )
    # These change the action, or take steps and resets of their own, behind the guard's accounts.
    unsafe = gym.ActionWrapper, gym.wrappers.Autoreset, gym.wrappers.MaxAndSkipObservation
    while isinstance(env, gym.Wrapper):
        name = type(env).__name__
        if isinstance(env, RobustifyWrapper):
            raise ValueError(
                "the env already has a RobustifyWrapper; use one, with fallbacks=[...]"
            )
        if isinstance(env, unsafe) or env.action_space != env.env.action_space:
            raise ValueError(
                f"{name} inside RobustifyWrapper would void the guarantee; "
                f"put it outside: {name}(RobustifyWrapper(env))"
            )
        env = env.env
    return base
