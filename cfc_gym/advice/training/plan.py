"""Plan a training, or pick up an interrupted one, and run it."""

import tomllib
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from cfc_gym import storage
from cfc_gym.advice.runs import data
from cfc_gym.advice.runs import folder as run
from cfc_gym.advice.training import normalisation
from cfc_gym.advice.training.loop import Trainer
from cfc_gym.advice.training.pretrain import is_differentiable
from cfc_gym.checks import count, lookup
from cfc_gym.envs.episodes import Episodes
from cfc_gym.progress import progress_bar
from cfc_gym.scenarios import Scenario, make_scenario
from cfc_gym.traces import load_trace

TRAINABLE = ("ppo", "a2c", "sac", "td3", "ddpg")
_LIBRARIES = ("cfc-gym", "gymnasium", "numpy", "stable-baselines3", "torch")


def train(
    out: storage.PathLike,
    scenario: str | Scenario = "datacenter",
    trace: Any = None,
    columns: str | Sequence[str] | None = None,
    since: Any = None,
    until: Any = None,
    *,
    algo: str | None = None,
    pretrain: bool | None = None,
    steps: int | None = None,
    finetune: int = 0,
    seed: int = 0,
    action_mode: str = "relative",
    reader: dict[str, Any] | None = None,
    force: bool = False,
    **options: Any,
) -> run.Run:
    """Train a policy and write its run folder to `out`.

    Args:
        algo: ppo, a2c, sac, td3 or ddpg. Naming one asks for plain RL, unless `pretrain` is set.
        pretrain: back-propagate the cost through the policy's network. This is the default
            where the costs are differentiable and no algorithm is named.
        steps: environment steps of pretraining, or of plain RL.
        finetune: environment steps of RL after pretraining.
        reader: keywords for `load_trace`.
        force: replace an earlier run in `out`, once the new one is whole.
        options: the scenario's, such as `horizon`.
    """
    folder, reader = Path(out), reader or {}
    if (folder / run.CHECKPOINT).exists() and not force:
        raise ValueError(f"{folder} holds an unfinished run; pass --resume, or --force to restart")
    storage.check_writable(folder, (run.RECORD, run.MODEL), force)
    source = trace if trace is None or not reader else load_trace(trace, columns, **reader)
    world = make_scenario(scenario, source, None if reader else columns, since, until, **options)
    defaults = tomllib.loads((resources.files(__package__) / "defaults.toml").read_text())
    network = defaults["network"]
    # A Scenario object may hold data that its name and settings cannot bring back.
    origin = world if isinstance(scenario, Scenario) else trace
    period = {"since": since and str(since), "until": until and str(until)}
    record = {
        "scenario": {"name": world.name, "settings": world.settings, "action_mode": action_mode},
        "data": world.trace and data.describe(world.trace, origin, reader),
        "training": _plan(defaults, world, algo, pretrain, steps, finetune, seed) | period,
        "network": network
        | {"inputs": Episodes(world, action_mode).features, "outputs": world.dim},
        "normalisation": normalisation.fit(world),
        "versions": {name: metadata.version(name) for name in _LIBRARIES},
    }
    return _finish(Trainer(folder, record, world))


def resume(out: storage.PathLike, trace: Any = None, scenario: Scenario | None = None) -> run.Run:
    """Carry on from the last checkpoint in `out`.

    Give `trace` if the file has moved or there was none, and `scenario` if it was your own.
    """
    folder = Path(out)
    checkpoint = unfinished(folder)
    with storage.intact(folder):
        world = scenario or _training_scenario(checkpoint.record, trace)
        trainer = Trainer(folder, checkpoint.record, world)
        trainer.restore(checkpoint)
    return _finish(trainer)


def unfinished(folder: Path) -> run.Run:
    if not (folder / run.CHECKPOINT).exists():
        state = "is already finished" if (folder / run.RECORD).exists() else "has no checkpoint"
        raise ValueError(f"{folder} {state}, so there is nothing to resume; leave out --resume")
    return run.load_checkpoint(folder)


def recipe(record: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `train` that a record stands for."""
    scenario, plan = record["scenario"], record["training"]
    pretrain, rl = plan["pretrain"]["steps"], plan["rl"]["steps"]
    return {
        "scenario": scenario["name"],
        "action_mode": scenario["action_mode"],
        **scenario["settings"],
        **{key: plan[key] for key in ("algo", "seed", "since", "until")},
        "pretrain": pretrain > 0,
        "steps": pretrain or rl,
        "finetune": rl if pretrain else 0,
    }


def _training_scenario(record: dict[str, Any], source: Any) -> Scenario:
    facts, trace = record["data"], None
    if facts is not None and not facts["generated"]:
        whole = data.read(source, facts, reader=facts["reader"])
        trace = whole.between(facts["first"], facts["last"])
        if data.fingerprint(trace) != facts["sha256"]:
            raise ValueError(
                "the trace has changed since the checkpoint; give the original with --trace, "
                "or restart with --force"
            )
    return make_scenario(record["scenario"]["name"], trace, **record["scenario"]["settings"])


def _plan(
    defaults: dict[str, Any],
    scenario: Scenario,
    algo: str | None,
    pretrain: bool | None,
    steps: int | None,
    finetune: int,
    seed: int,
) -> dict[str, Any]:
    first = defaults["pretrain"]
    rl = lookup({name: defaults[name] for name in TRAINABLE}, algo or "ppo", "training algorithm")
    if pretrain is None:
        pretrain = (algo is None or finetune > 0) and is_differentiable(scenario)
    if pretrain and not is_differentiable(scenario):
        raise ValueError(f"the {scenario.name} scenario's costs have no gradient; drop --pretrain")
    if count(finetune, "finetune", least=0) and not pretrain:
        raise ValueError("finetune is RL after pretraining; for plain RL set --steps")
    main = first if pretrain else rl
    main["steps"] = count(main["steps"] if steps is None else steps, "steps")
    if pretrain:
        rl["steps"] = finetune
        gentle = defaults["finetune"]
        rl["settings"]["learning_rate"] *= gentle["rate_factor"]
        for part in (rl, rl.get("policy", {})):
            part.update({key: gentle[key] for key in gentle if key in part})
    else:
        first["steps"] = 0
    seed = count(seed, "seed", least=0)
    return {"algo": algo or "ppo", "seed": seed, "pretrain": first, "rl": rl, "done": 0}


def _finish(trainer: Trainer) -> run.Run:
    plan = trainer.plan
    with progress_bar("training", plan["pretrain"]["steps"] + plan["rl"]["steps"]) as report:
        trainer.on_progress = report
        return trainer.finish()
