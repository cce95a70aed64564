"""From a run folder, a zip, a model or a function to a Policy."""

import io
import os
import pickle
import warnings
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecNormalize

from cfc_gym import storage
from cfc_gym.advice.loading.network import Network
from cfc_gym.advice.policy import Policy, RowByRow
from cfc_gym.advice.runs.algorithms import algorithm_class, detect_algorithm, member
from cfc_gym.advice.runs.folder import Run, is_run, load_run
from cfc_gym.scenarios import Scenario


def load_policy(
    source: Any, env: Any = None, *, algo: str | None = None, vecnormalize: Any = None
) -> Policy:
    """Advice from a run folder, an SB3 zip or model, an object with `predict`, or a callable.

    A run folder loads without unpickling. Any other zip can run code as it loads, and a warning
    says so. `algo` overrides the algorithm read from a zip. `vecnormalize` is a `VecNormalize`
    or its file; by default one that is named after the zip, or shares a folder with it alone.
    `env` (or a Scenario) gives the dimension, which is otherwise 1 for callables and for DQN.
    """
    dim = _dimension(env)
    if isinstance(source, Policy):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if is_run(path):
            source = load_run(path)
        else:
            vecnormalize = vecnormalize or _statistics_beside(path)
            source = _load_foreign(path, algo)
    if isinstance(source, Run):
        source = source.network()
    if isinstance(source, BaseAlgorithm):
        vecnormalize, source = vecnormalize or source.get_vec_normalize_env(), source.policy
    if isinstance(source, BasePolicy):
        network = Network(source, dim, _normaliser(vecnormalize))
        return Policy(network, network.dim)
    if not (callable(source) or hasattr(source, "predict")):
        raise ValueError(
            f"a {type(source).__name__} is no policy; give a run folder, a zip, an object with "
            "predict, or a function"
        )
    return Policy(RowByRow(source, dim or 1), dim or 1)


def _dimension(env: Any) -> int | None:
    if env is None or isinstance(env, Scenario):
        return None if env is None else env.dim
    base = env.unwrapped
    return int(getattr(base, "single_action_space", base.action_space).shape[0])


def _load_foreign(path: Path, algo: str | None) -> BaseAlgorithm:
    archive = storage.read_bytes(path if path.exists() or path.suffix else f"{path}.zip")
    member(archive, "policy.pth", path)
    kind = algorithm_class(algo or detect_algorithm(archive, path))
    warnings.warn(
        f"loading {path} unpickles it, which can run code; load only files that you trust",
        stacklevel=3,
    )
    try:
        # No seed, so that loading leaves the global generators alone; no room for a replay buffer.
        model: BaseAlgorithm = kind.load(io.BytesIO(archive), None, "cpu", seed=None, buffer_size=1)
    except Exception as error:
        raise ValueError(
            f"{kind.__name__} cannot load {path} ({error!r}); check algo= (--algo), and that the "
            "packages it was saved with are installed"
        ) from error
    return model


def _statistics_beside(path: Path) -> Path | None:
    stem = path.name.removesuffix(".zip")
    named = [f"{stem}_vecnormalize.pkl", f"{stem}.pkl", f"{stem}/vecnormalize.pkl"]
    for name in named:
        if (path.parent / name).is_file():
            return path.parent / name
    loose = [file for file in path.parent.glob("*.pkl") if "norm" in file.name.lower()]
    if len(loose) == 1 and len(list(path.parent.glob("*.zip"))) == 1:
        return loose[0]
    if loose:
        warnings.warn(
            f"not using {loose[0]}, which may belong to another model; if {path.name} was "
            "trained behind VecNormalize, name its file with vecnormalize= (--vecnormalize)",
            stacklevel=3,
        )
    return None


def _normaliser(given: Any) -> VecNormalize | None:
    if isinstance(given, str | os.PathLike):
        path, content = given, storage.read_bytes(given)
        warnings.warn(f"normalising with {path}; unpickling it can run code", stacklevel=3)
        try:
            given = pickle.loads(content)
        except Exception as error:
            raise ValueError(f"{path} is no saved VecNormalize; check the path") from error
    if given is not None and not isinstance(given, VecNormalize):
        raise ValueError("vecnormalize must be a VecNormalize or its saved file; check the path")
    # Only `normalize_obs` is ever called, so the statistics stay as they were trained.
    return given if given is not None and given.norm_obs else None
