"""An SB3 policy as a source of advice, with the wrappers that it was trained behind."""

from typing import Any

import gymnasium as gym
import numpy as np

from cfc_gym.advice.policy import MismatchError, Source
from cfc_gym.checks import Array


class Network(Source):
    """Replays normalisation, frame stacking, recurrent state and discretised actions.

    The shapes tell what training did: a wider observation is a stack, and statistics as wide
    as the stack were gathered outside it.
    """

    def __init__(self, policy: Any, dim: int | None = None, normaliser: Any = None) -> None:
        self.policy, self.normaliser = policy, normaliser
        if not isinstance(policy.observation_space, gym.spaces.Box):
            raise MismatchError("the model was not trained on a CFCEnv's Box observations")
        self.shape = policy.observation_space.shape
        self.dim, self.bins = _action_layout(policy.action_space, dim)
        self.frames: Any = None
        self.state: Any = None
        self.fresh: Any = None

    def restart(self, where: Any) -> None:
        if where is None:
            self.frames = self.state = self.fresh = None
        elif self.fresh is not None:
            self.fresh = self.fresh | where

    def __call__(self, observations: Array) -> Array:
        if self.fresh is None or len(self.fresh) != len(observations):
            self.restart(None)
            self.fresh = np.ones(len(observations), dtype=bool)
        inputs = self._inputs(observations)
        fresh, self.fresh = self.fresh, np.zeros_like(self.fresh)
        # DQN alone hides NaN: its argmax answers 0.
        values = getattr(self.policy, "q_net", None)
        if values is not None and not all(w.isfinite().all() for w in values.parameters()):
            raise FloatingPointError("the network's weights are not finite")
        if not np.isfinite(inputs).all():
            raise FloatingPointError("the observation is not finite")
        actions, self.state = self.policy.predict(inputs, self.state, fresh, deterministic=True)
        return self._continuous(actions)

    def _inputs(self, observations: Array) -> Array:
        n, width = observations.shape
        depth, rest = divmod(int(np.prod(self.shape)), width)
        stats = self.normaliser.obs_rms.mean.shape if self.normaliser else None
        if rest or stats not in (None, (width,), self.shape):
            raise MismatchError(
                f"the model takes observations of shape {self.shape}, but the env's have {width} "
                "values; use the scenario and the number of columns that it was trained on"
            )
        if stats == (width,):
            observations = self.normaliser.normalize_obs(observations)
        if self.frames is None:
            self.frames = np.zeros((n, depth, width), dtype=np.float32)
        # SB3's flat stacks start from zeros, Gymnasium's from the first observation.
        self.frames[self.fresh] = observations[self.fresh, None] if len(self.shape) > 1 else 0
        self.frames = np.concatenate([self.frames[:, 1:], observations[:, None]], 1, dtype="f4")
        stacked = self.frames.reshape(n, *self.shape)
        return stacked if stats in (None, (width,)) else self.normaliser.normalize_obs(stacked)

    def _continuous(self, actions: Any) -> Array:
        space = self.policy.action_space
        if self.bins is None:
            low, high = space.low.astype(np.float64), space.high.astype(np.float64)
            return (actions - (low + high) / 2) / ((high - low) / 2)
        if isinstance(space, gym.spaces.Discrete):
            actions = np.column_stack(np.unravel_index(actions, self.bins))
        return (2 * actions + 1) / np.array(self.bins) - 1  # DiscretizeAction's bin centres


def _action_layout(space: Any, dim: int | None) -> tuple[int, tuple[int, ...] | None]:
    """The dimension of the decision, and the bins per coordinate if actions are discrete."""
    bins = None
    if isinstance(space, gym.spaces.Discrete):
        found = dim or 1
        bins = (round(space.n ** (1 / found)),) * found
        if np.prod(bins) != space.n:
            raise MismatchError(
                f"{space.n} actions are no even grid in {found} dimensions; "
                "train with DiscretizeAction and the same number of bins for each"
            )
    elif isinstance(space, gym.spaces.MultiDiscrete):
        found, bins = len(space.nvec), tuple(space.nvec)
    else:
        found = int(np.prod(space.shape))
    if dim not in (None, found):
        raise MismatchError(
            f"the model acts in {found} dimensions, but the env in {dim}; "
            "use the scenario and the number of columns that it was trained on"
        )
    return found, bins
