"""The run folder: `run.json` and `model.zip`, or `checkpoint.zip` while training is under way."""

import hashlib
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from cfc_gym import storage
from cfc_gym.advice.runs import data
from cfc_gym.advice.runs.algorithms import algorithm_class, member
from cfc_gym.checks import lookup
from cfc_gym.scenarios import SCENARIOS, Scenario, make_scenario
from cfc_gym.scenarios.scenario import OBSERVATION_LIMIT

KIND, FORMAT = "cfc-gym run", 1
RECORD, MODEL, CHECKPOINT = "run.json", "model.zip", "checkpoint.zip"
_SECTIONS = ("scenario", "data", "training", "network", "normalisation", "versions")


@dataclass(frozen=True, eq=False)
class Run:
    """A trained policy and what it was trained on. `record` is the content of `run.json`."""

    folder: Path
    record: dict[str, Any]
    archive: bytes

    @property
    def action_mode(self) -> str:
        return str(self.record["scenario"]["action_mode"])

    def network(self) -> Any:
        """The SB3 policy, rebuilt from the record and bare tensors: nothing is unpickled."""
        with storage.intact(self.folder), torch.random.fork_rng(devices=[]):
            shape = self.record["network"]
            kind = algorithm_class(self.record["training"]["algo"]).policy_aliases["MlpPolicy"]
            limit = OBSERVATION_LIMIT
            policy = kind(
                gym.spaces.Box(-limit, limit, (shape["inputs"],), np.float32),
                gym.spaces.Box(-1.0, 1.0, (shape["outputs"],), np.float32),
                lambda _: 0.0,
                **policy_kwargs(self.record),
            )
        try:
            policy.load_state_dict(tensors(self.archive, "policy.pth", self.folder))
        except RuntimeError as error:
            raise storage.StorageError(
                f"the model in {self.folder} does not fit its {RECORD}; restore both from a copy"
            ) from error
        return policy

    def scenario(
        self,
        trace: Any = None,
        columns: str | Sequence[str] | None = None,
        since: Any = None,
        until: Any = None,
        *,
        resample: bool = False,
        rescale: bool = False,
        reader: dict[str, Any] | None = None,
        **options: Any,
    ) -> Scenario:
        """The run's scenario on test data, with the scaling that was fitted in training.

        With no trace, that is newly generated data, or what follows the training period in the
        run's own file. `resample` converts a trace with another step. `rescale` multiplies one
        in another unit so that its peak is the training peak. `reader` holds keywords for
        `load_trace`. Options override the scenario's.
        """
        with storage.intact(self.folder):
            name, facts = self.record["scenario"]["name"], self.record["data"]
            settings = dict(self.record["scenario"]["settings"])
            if name not in SCENARIOS:
                raise ValueError("this run was trained on your own Scenario; pass that scenario")
            if facts is None or (trace is None and facts["generated"]):
                settings["data_seed"] += 1  # held-out data from the same generator
                return make_scenario(name, trace, columns, since, until, **settings | options)
            whole = data.read(trace, facts, columns, reader)
            if trace is None and since is None and until is None and facts["last"]:
                since = _after(whole.times, facts["last"], (settings | options)["horizon"])
            test = data.matched(whole.between(since, until), facts, resample, rescale)
        scenario = make_scenario(name, test, **settings | options)
        if scenario.span.contains(scenario.targets).mean() < 0.5:
            warnings.warn(
                "most of the test data lies outside the range that the run was scaled to; "
                "if it is in another unit, pass rescale=True (--rescale)",
                stacklevel=2,
            )
        return scenario


def _after(times: Any, last: str, horizon: int) -> Any:
    """The first time after training, if a whole episode follows it."""
    later = times[times > np.datetime64(last)]
    return later[0] if len(later) >= horizon else None


def policy_kwargs(record: dict[str, Any]) -> dict[str, Any]:
    shape = record["network"]
    activations = {"ReLU": torch.nn.ReLU, "Tanh": torch.nn.Tanh}
    activation = lookup(activations, shape["activation"], "activation")
    critics = {"n_critics": 1} if record["training"]["algo"] == "ddpg" else {}
    return {"net_arch": list(shape["net_arch"]), "activation_fn": activation, **critics}


def tensors(archive: bytes, name: str, source: object) -> Any:
    content = io.BytesIO(member(archive, name, source))
    try:
        return torch.load(content, map_location="cpu", weights_only=True)
    except Exception as error:
        raise storage.StorageError(f"{source} holds more than tensors; restore it") from error


def is_run(path: Path) -> bool:
    """Whether a path means a run folder, and not a foreign zip."""
    ours = path.name == CHECKPOINT or (path.name == MODEL and path.with_name(RECORD).exists())
    return path.is_dir() or (ours and _mentions_kind(path))


def _mentions_kind(path: Path) -> bool:
    record = path if path.name == CHECKPOINT else path.with_name(RECORD)
    return record.is_file() and KIND.encode() in storage.read_bytes(record)


def load_run(path: storage.PathLike) -> Run:
    """A finished run, or else the last checkpoint of an unfinished one."""
    given = Path(path)
    folder = given.parent if given.is_file() else given
    if given.name != CHECKPOINT and (folder / RECORD).is_file():
        record = _record(storage.read_bytes(folder / RECORD), folder / RECORD)
        archive = storage.read_bytes(folder / MODEL)
        if hashlib.sha256(archive).hexdigest() == record.get("model_sha256"):
            return Run(folder, record, archive)
        if not (folder / CHECKPOINT).is_file():
            raise storage.StorageError(
                f"{folder / MODEL} is truncated or was replaced; restore it, or train again"
            )
    if not (folder / CHECKPOINT).is_file():
        raise storage.StorageError(
            f"{given} is not a run folder, since it has no {RECORD}; "
            "give the --out of `cfc-gym train`, or a model's .zip"
        )
    warnings.warn(f"{folder} is unfinished; using its last checkpoint (see --resume)", stacklevel=2)
    return load_checkpoint(folder)


def load_checkpoint(folder: Path) -> Run:
    archive = storage.read_bytes(folder / CHECKPOINT)
    record = _record(member(archive, RECORD, folder / CHECKPOINT), folder / CHECKPOINT)
    return Run(folder, record, archive)


def save_run(folder: Path, record: dict[str, Any], archive: bytes) -> Run:
    """Replace any earlier run only now, when the new one is whole."""
    text = storage.dump(
        KIND, FORMAT, record | {"model_sha256": hashlib.sha256(archive).hexdigest()}
    )
    storage.write_files({folder / MODEL: archive, folder / RECORD: text})
    (folder / CHECKPOINT).unlink(missing_ok=True)
    return load_run(folder)


def _record(text: bytes, source: Path) -> dict[str, Any]:
    record = storage.parse(text, KIND, FORMAT, source)
    with storage.intact(source):
        for section in _SECTIONS:
            record[section]
        record["scenario"]["action_mode"]
    return record
