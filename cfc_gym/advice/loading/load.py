"""From a run folder, a zip, a model or a function to a Policy."""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cfc_gym.advice.loading import inferred
from cfc_gym.advice.loading.network import Network
from cfc_gym.advice.loading.target import Target, continuous, describe
from cfc_gym.advice.notes import noting
from cfc_gym.advice.policy import MismatchError, Policy, RowByRow
from cfc_gym.advice.runs.folder import Run, is_run, load_run


def load_policy(
    source: Any, env: Any = None, *, algo: str | None = None, vecnormalize: Any = None
) -> Policy:
    """Advice from a run folder, an SB3 zip or model, an object with `predict`, or a callable.

    The policy takes the observations of `env` (any env, or a Scenario) and answers in its
    action space. Wrappers that it was trained behind and `env` lacks are replayed; where that
    cannot be done, the load warns or refuses. With no env, a callable acts in one dimension.

    A run folder loads without unpickling. Any other zip can run code as it loads, and a warning
    says so. `algo` overrides the algorithm read from a zip. `vecnormalize` is a `VecNormalize`,
    its file, or False for none; by default it is sought where SB3 and RL Zoo save it.
    """
    notes: list[str] = []
    with noting(notes):
        target = continuous(describe(env))
        source = located(source)
        if algo is not None and not isinstance(source, Path):
            raise ValueError("only a bare .zip needs algo= (--algo); leave it out")
        if vecnormalize is not None and not (isinstance(source, Path) or _is_sb3(source)):
            raise ValueError(
                "only an SB3 model or a bare .zip takes vecnormalize= (--vecnormalize); "
                "leave it out"
            )
        if isinstance(source, Policy):
            return _checked(source, target)
        policy = _loaded(source, target, algo, vecnormalize)
        target.check_mode(policy.action_mode)
    policy.name, policy.warnings, policy.env_wrappers = name_of(source), notes, target.wrappers
    if env is not None and target.scenario is None and target.action_space.dtype.kind == "f":
        policy.action_dtype = target.action_space.dtype  # or its Box would not contain them
    if env is None and policy.action_mode == "absolute":
        warnings.warn(
            "this policy needs an env with action_mode='absolute'; "
            "give load_policy the env, so that it can check",
            stacklevel=2,
        )
    return policy


def located(source: Any) -> Any:
    """A path as the Run or the zip that it means; anything else as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source)
    if is_run(path) and not (_zip(path).is_file() and not (path / "run.json").exists()):
        return load_run(source)
    for file in (path, _zip(path)):
        if file.is_file():
            return file
    raise ValueError(
        f"cannot read {source}, which does not exist; give a run folder (the --out of "
        "`cfc-gym train`) or a model's .zip"
    )


def name_of(source: Any) -> str:
    """What to call a located source."""
    if isinstance(source, Policy):
        return source.name
    if isinstance(source, Run | Path):
        return str(getattr(source, "folder", source))
    name = getattr(source, "__name__", type(source).__name__)
    return "function" if name == "<lambda>" else str(name)


def _zip(path: Path) -> Path:
    return Path(f"{path}.zip")


def _is_sb3(source: Any) -> bool:
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(source).__mro__}
    return bool(
        kinds & {("stable_baselines3", "BaseAlgorithm"), ("stable_baselines3", "BasePolicy")}
    )


def _loaded(source: Any, target: Target, algo: str | None, vecnormalize: Any) -> Policy:
    if isinstance(source, Run):
        return _from_run(source, target)
    if isinstance(source, Path) or _is_sb3(source):
        from cfc_gym.advice.loading import models  # imports torch

        if isinstance(source, Path):
            return models.from_zip(source, target, algo, vecnormalize)
        return models.from_model(source, target, vecnormalize)
    if not (callable(source) or hasattr(source, "predict")):
        raise ValueError(
            f"a {type(source).__name__} is no policy; give a run folder, a zip, an object with "
            "predict, or a function"
        )
    shape = (1,) if target.action_space is None else target.action_space.shape
    policy = Policy(RowByRow(source, shape), math.prod(shape))
    policy.observation_space, policy.action_shape = target.observation_space, shape
    return policy


def _from_run(run: Run, target: Target) -> Policy:
    """A run takes the observations of a bare env."""
    network = run.network()
    if target.action_space is None:
        target = replace(
            target, observation_space=network.observation_space, action_space=network.action_space
        )
    outputs = inferred.outputs(network.action_space, target.action_space)
    inferred.check_shapes(network.observation_space, target.observation_space)
    if changed := [name for name in target.wrappers if name not in ("RescaleAction", "ClipAction")]:
        warnings.warn(
            f"the env has {', '.join(changed)}, which the run was not trained behind", stacklevel=2
        )
    policy = Policy(Network(network, lambda _: [], outputs), target.action_space.shape[0])
    policy.observation_space, policy.action_mode = target.observation_space, run.action_mode
    return policy


def _checked(policy: Policy, target: Target) -> Policy:
    """A policy that was loaded already, if it suits this env too."""
    if target.action_space is None:
        return policy
    target.check_mode(policy.action_mode)
    if policy.env_wrappers != target.wrappers:
        had, has = (", ".join(x) or "no wrapper" for x in (policy.env_wrappers, target.wrappers))
        raise MismatchError(
            f"this policy was loaded for an env with {had}, but this one has {has}; "
            "pass the model itself"
        )
    if policy.dim != np.prod(target.action_space.shape):
        raise MismatchError(
            f"the policy acts in {policy.dim} dimensions, but the env in "
            f"{np.prod(target.action_space.shape)}; give load_policy this env"
        )
    if policy.observation_space is not None:
        inferred.check_shapes(policy.observation_space, target.observation_space)
    return policy
