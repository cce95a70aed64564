"""The wrapper that puts any policy under a cost bound."""

from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from cfc_gym.baselines import BaselineLike
from cfc_gym.combiners import Guarantee
from cfc_gym.envs.env import CFCEnv
from cfc_gym.envs.own import OwnEnv
from cfc_gym.envs.seam import OpenSeam, Seam
from cfc_gym.guard import Fallbacks
from cfc_gym.problem import Norm

_OWN_FORM = (
    "RobustifyWrapper(env, cost=lambda env: costs.Distance(env.target, slope=1), "
    "norm=Norm(p=2), start=lambda env: env.position)"
)
# Any wrapper that steps or resets by itself is caught when it does. Gymnasium's own are known
# to, so they can be refused before a run has begun.
_STEPPING = ("Autoreset", "MaxAndSkipObservation", "RepeatAction")


class RobustifyWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Treats each action as advice, and executes a blend of it with a competitive baseline.

    The spaces are the env's. `info` gains `advice_cost`, `baseline_cost`, `trust` (the policy's
    weight in the decision) and `fault`. An action that is None or not finite is a fault: the
    baseline's decision takes its place.

    On a `CFCEnv`, the policy sees, and moves from, its own previous position, so `advice_cost`
    is exactly what it would have paid alone. `feedback="executed"` shows it the real position.

    On any other env the Box action must be the decision. `cost(env)` gives the coming step's
    convex cost, `start(env)` the position after a reset, and `norm` the cost of moving; both
    functions get the unwrapped env. The bound is on those stated costs, against the advice as
    it was given. The other arguments are `Guard`'s.

    >>> safe = RobustifyWrapper(gym.make("cfc_gym/DataCenter-v0"), epsilon=0.5)
    >>> safe.guarantee.consistency, safe.guarantee.robustness, safe.guarantee.baseline_ratio
    (1.5, 1.5, 2.0)
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        combiner: str = "auto",
        baseline: BaselineLike = "auto",
        epsilon: float = 0.5,
        fallbacks: Fallbacks = "auto",
        feedback: str | None = None,
        *,
        cost: Callable[[Any], Any] | None = None,
        norm: Norm | None = None,
        start: Callable[[Any], Any] | None = None,
        **options: Any,
    ) -> None:
        named = {"combiner": combiner, "epsilon": epsilon, "fallbacks": fallbacks}
        settings: dict[str, Any] = {"baseline": baseline, **named, **options}
        stated: dict[str, Any] = {"cost": cost, "norm": norm, "start": start}
        given = {name: value for name, value in stated.items() if value is not None}
        gym.utils.RecordConstructorArgs.__init__(self, feedback=feedback, **settings, **given)
        base = _checked_base(env, set(given))
        gym.Wrapper.__init__(self, env)
        self._guarded: Any
        self._seam: OpenSeam
        if isinstance(base, CFCEnv):
            # The guard runs inside the env, so wrappers in between see the executed cost.
            self._guarded, self._inner = base, env
            self._seam = Seam(base.scenario, feedback=feedback or "advice", **settings)
        elif feedback not in (None, "executed"):
            raise ValueError("your env shows the policy what was executed; leave feedback out")
        else:
            assert cost is not None and norm is not None and start is not None
            self._inner = self._guarded = OwnEnv(env, cost, start)  # type: ignore[assignment]
            self._seam = OpenSeam(norm, self._guarded.bounds, **settings)
        self._void = False

    @property
    def guarantee(self) -> Guarantee:
        """The bounds that hold after every step of every episode."""
        return Guarantee(None, None) if self._void else self._seam.guarantee

    @property
    def totals(self) -> tuple[float, ...]:
        """This episode's cost, the advice's and the baseline's, as the bounds count them."""
        return tuple(total.item() for total in self._seam.guard.totals)

    @property
    def baseline_reason(self) -> str:
        """Why this baseline runs."""
        return self._seam.reason

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        first = self.env.reset(seed=seed, options=options)
        self._guarded.guard_with(self._seam)
        return first

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        seam, guarded = self._seam, self._guarded
        if guarded.seam is not seam:
            raise gym.error.ResetNeeded("this episode is unguarded; call the wrapper's reset()")
        steps = seam.steps
        outcome = self._inner.step(self._no_action() if action is None else action)
        if seam.steps != steps + 1 or guarded.seam is not seam:
            self._void = True
            did = f"took {seam.steps - steps} steps" if guarded.seam is seam else "reset the env"
            raise ValueError(
                f"a wrapper inside RobustifyWrapper {did} for one action, which voids the "
                f"guarantee; take it out of {self.env}, and put it around RobustifyWrapper"
            )
        return outcome

    def _no_action(self) -> Any:
        return np.full(self.action_space.shape or (), np.nan)


def _checked_base(env: gym.Env[Any, Any], stated: set[str]) -> gym.Env[Any, Any]:
    if not isinstance(env, gym.Env):
        raise ValueError(
            "RobustifyWrapper takes one Gymnasium env, such as gym.make('cfc_gym/DataCenter-v0'); "
            "to guard one of our vector envs, make it with guard=True"
        )
    ours = isinstance(env.unwrapped, CFCEnv)
    if ours and stated:
        raise ValueError(f"a CFCEnv knows its own costs; leave out {', '.join(sorted(stated))}")
    if not ours and len(stated) < 3:
        raise ValueError(
            "RobustifyWrapper takes one CFCEnv as it is. For your own env, whose Box action is "
            f"the decision, state its cost, norm and start: {_OWN_FORM}"
        )
    stepping = tuple(
        getattr(gym.wrappers, name) for name in _STEPPING if hasattr(gym.wrappers, name)
    )
    while isinstance(env, gym.Wrapper):
        name = type(env).__name__
        if isinstance(env, RobustifyWrapper):
            raise ValueError(
                "the env already has a RobustifyWrapper; use one, with fallbacks=[...]"
            )
        alters = isinstance(env, gym.ActionWrapper) or env.action_space != env.env.action_space
        if alters or isinstance(env, stepping):
            raise ValueError(
                f"{name} inside RobustifyWrapper would void the guarantee; "
                f"put it outside: {name}(RobustifyWrapper(env))"
            )
        env = env.env
    return env
