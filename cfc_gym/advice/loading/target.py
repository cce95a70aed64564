"""The env that a policy is to answer in."""

import warnings
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from cfc_gym.advice.loading.wrappers import Layer, spaces, unwrap
from cfc_gym.advice.policy import MismatchError
from cfc_gym.envs.episodes import Episodes
from cfc_gym.scenarios import Scenario


@dataclass(frozen=True)
class Target:
    """What is known of an env: None where nothing is. `scenario` is set for the package's own."""

    observation_space: Any = None
    action_space: Any = None
    layers: tuple[Layer, ...] = ()
    scenario: Scenario | None = None
    action_mode: str | None = None

    @property
    def wrappers(self) -> tuple[str, ...]:
        """The wrappers that are known to change observations or actions."""
        return tuple(layer.name for layer in self.layers if layer.side != "unknown")

    def side(self, name: str) -> list[Layer]:
        return [layer for layer in self.layers if layer.side == name]

    def check_mode(self, trained: str | None) -> None:
        if None not in (trained, self.action_mode) and trained != self.action_mode:
            raise MismatchError(
                f"the policy was trained with action_mode={trained!r}, but the env has "
                f"{self.action_mode!r}; make the env with action_mode={trained!r}"
            )


def describe(env: Any) -> Target:
    """From a Scenario, or any env of Gymnasium's or SB3's."""
    if env is None:
        return Target()
    if isinstance(env, Scenario):
        return Target(*Episodes(env).spaces(), scenario=env)
    if not (hasattr(env, "observation_space") and hasattr(env, "action_space")):
        raise ValueError(f"env is a {type(env).__name__}; give a Gymnasium env or a Scenario")
    layers, episodes = tuple(unwrap(env)[1]), episodes_of(env)
    if episodes is None:
        return Target(*spaces(env), layers)
    return Target(*spaces(env), layers, episodes.scenario, episodes.action_mode)


def episodes_of(env: Any) -> Episodes | None:
    """The dynamics beneath one of this package's envs; of several separate envs, the first's."""
    base = unwrap(env)[0]
    found = getattr(getattr(base, "_pool", base), "episodes", None)
    return found if isinstance(found, Episodes) else None


def continuous(target: Target) -> Target:
    """The env down to its outermost Box of actions, since only a float can be NaN."""
    space, layers = target.action_space, list(target.layers)
    for layer in target.side("action")[::-1]:
        if isinstance(space, gym.spaces.Box):
            break
        warnings.warn(
            f"a policy's actions are continuous, so step the env beneath {layer.name} with them",
            stacklevel=2,
        )
        space = layer.inner
        layers.remove(layer)
    if space is not None and not isinstance(space, gym.spaces.Box):
        raise MismatchError(f"the env's actions are {space}; only a Box can hold a decision")
    rest = tuple(layers), target.scenario, target.action_mode
    return Target(target.observation_space, space, *rest)
