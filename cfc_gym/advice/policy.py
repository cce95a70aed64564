"""Any source of advice behind one call that never raises for the source's sake."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.checks import Array, shaped


class MismatchError(ValueError):
    """The policy does not fit the env. That is a mistake in the setup, and not a fault."""


class Source:
    """Actions, shape (n, d), for a batch of observations. May raise."""

    def __call__(self, observations: Array) -> Array:
        raise NotImplementedError

    def restart(self, where: Any) -> None:
        """Forget the episodes in this mask, or all of them for None."""


class Policy:
    """Call it with an observation, or a batch, for an action; call `reset` between episodes.

    If the source raises or returns something that is not finite, the action is NaN, which
    `RobustifyWrapper` and `Guard` replace by the baseline's decision. `faults` counts those
    actions, and `last_error` describes the latest.
    """

    def __init__(self, source: Source, dim: int) -> None:
        self._source, self.dim = source, dim
        self.faults = 0
        self.last_error: str | None = None

    def reset(self) -> None:
        """Clear frame stacks and recurrent state."""
        self._source.restart(None)

    def __call__(self, observation: ArrayLike) -> Array:
        batch = np.atleast_2d(np.asarray(observation))
        try:
            actions, error = self._source(batch), getattr(self._source, "error", None)
        except MismatchError:
            raise
        except Exception as raised:
            actions, error = np.full((len(batch), self.dim), np.nan), _describe(raised)
        faults = int((~np.isfinite(actions).all(axis=-1)).sum())
        if faults:
            self.last_error = error or "the action was not finite"
            if not self.faults:
                warnings.warn(f"the policy failed ({self.last_error})", stacklevel=2)
            self.faults += faults
        return actions if np.ndim(observation) > 1 else actions[0]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """SB3's signature, for `evaluate_policy`. Always deterministic; keeps its own state."""
        if episode_start is not None and np.any(episode_start):
            self._source.restart(None if np.all(episode_start) else np.asarray(episode_start, bool))
        return self(observation), None


class RowByRow(Source):
    """A callable, or an object with `predict`, that takes one observation at a time."""

    def __init__(self, advice: Any, dim: int) -> None:
        self.dim = dim
        self.function: Callable[..., Any] = getattr(advice, "predict", advice)
        try:
            takes = set(inspect.signature(self.function).parameters)
        except (TypeError, ValueError):  # a builtin has no signature
            takes = set()
        self.takes = takes & {"deterministic", "state", "episode_start"}
        self.returns_state = hasattr(advice, "predict")
        self.states: dict[int, Any] = {}
        self.error: str | None = None

    def restart(self, where: Any) -> None:
        self.states = {i: s for i, s in self.states.items() if where is not None and not where[i]}

    def __call__(self, observations: Array) -> Array:
        actions, self.error = np.full((len(observations), self.dim), np.nan), None
        for i, observation in enumerate(observations):
            try:
                action = self._act(i, observation.copy())
            except Exception as raised:  # one episode's failure must not cost the others
                self.error = _describe(raised)
                continue
            if action is not None:
                try:
                    actions[i] = shaped(action, (self.dim,), "the policy's action")
                except ValueError as error:
                    raise MismatchError(f"{error}, or pass load_policy the env") from error
        return actions

    def _act(self, i: int, observation: Array) -> Any:
        offered = {
            "deterministic": True,
            "state": self.states.get(i),
            "episode_start": np.array([i not in self.states]),
        }
        result = self.function(observation, **{name: offered[name] for name in self.takes})
        paired = isinstance(result, tuple) and len(result) == 2
        if paired and (self.returns_state or result[1] is None):
            result, self.states[i] = result
        return result


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200]}"
