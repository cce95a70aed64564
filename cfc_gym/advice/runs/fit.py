"""How an Autoscale run meets other data, other pools and other prices."""

from typing import Any

import numpy as np

from cfc_gym.scenarios import Scenario
from cfc_gym.scenarios.autoscale.history import outside_ranges

_PER_POOL = ("over", "under", "switching", "per_unit", "minimum", "capacity")


def is_general(record: dict[str, Any]) -> bool:
    """Whether a run learned from varied demand and prices, and so has no data of its own."""
    return bool(record["training"].get("general"))


def settings_for(
    record: dict[str, Any], pools: list[str] | None, options: dict[str, Any]
) -> dict[str, Any]:
    """The run's settings for pools of these names, or for generated ones, under `options`.

    A capacity that was fitted in training stays only for the very pools that it was fitted to.
    """
    settings, facts = dict(record["scenario"]["settings"]), record["data"]
    if is_general(record):
        return settings | options
    dim = settings.pop("dim")
    if pools is None:
        settings["dim"] = options.get("dim", dim)
    wanted = settings["dim"] if pools is None else len(pools)
    own = pools is None or (not facts["generated"] and pools == facts["columns"][:dim])
    if record["scenario"]["fitted"] and not (own and wanted == dim and "per_unit" not in options):
        del settings["capacity"]
    for key in (key for key in _PER_POOL if key in settings and key not in options):
        if wanted != dim and len(set(settings[key])) > 1:
            raise ValueError(
                f"the run has another {key} for each of its {dim} pools, so it has none for "
                f"{wanted}; give {key}= (--set {key}=N)"
            )
        settings[key] = settings[key] if wanted == dim else settings[key][0]
    return settings | options


def misfits(record: dict[str, Any], scenario: Scenario) -> list[str]:
    """How a scenario differs from a run's training. Raises if the run cannot act in it at all."""
    name, trained = record["scenario"]["name"], record["scenario"]["settings"]
    if bool(record["network"].get("per_pool")) != scenario.banded:
        raise ValueError(
            f"the run was trained on the {name} scenario, whose observations and actions are not "
            f"those of {scenario.name}; use {name} (--scenario), or another policy"
        )
    if not scenario.banded:
        return []
    if is_general(record):
        return outside_ranges(scenario.settings)
    given, found = scenario.settings, []
    if trained["features"] and len(trained["features"]) != len(given["features"]):
        raise ValueError(
            f"the run was trained with the features {trained['features']}, but the scenario has "
            f"{given['features']}; name their counterparts with features= (--feature)"
        )
    for key in ("lead", "whole", *["features"] * bool(trained["features"])):
        if trained[key] != given[key]:
            found.append(f"{key} = {trained[key]}, and not {given[key]}")
    known, asked = (
        np.column_stack([each["over"], each["under"]]) / np.array(each["switching"])[:, None]
        for each in (trained, given)
    )
    if not np.isclose(asked[:, None], known, rtol=0.01, atol=0).all(axis=-1).any(axis=-1).all():
        found.append("other prices")
    advice = "train again, or use builtin:autoscale"
    return [f"the run was trained with {difference}; {advice}" for difference in found]
