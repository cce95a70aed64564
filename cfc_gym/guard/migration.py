"""Guards of format 1, which kept three accounts for each hedge and for the combiner."""

from typing import Any

import numpy as np

from cfc_gym.combiners import Combiner
from cfc_gym.combiners.records import ADVICE, BASELINE, OWN

_JUDGE = ("score", "mean_gap", "mean_cost", "seen")


def from_format_1(old: dict[str, Any], fresh: Combiner) -> dict[str, Any]:
    """The state of `fresh`, a new combiner with the same settings, after the old one's steps."""
    new = {name: np.array(part, dtype=np.float64) for name, part in fresh.get_state().items()}

    def put(target: Any, saved: Any) -> None:
        try:
            target[...] = np.reshape(saved, target.shape)
        except ValueError as error:
            raise ValueError("the saved guard is damaged; restore it from a copy") from error

    put(new["faults"], old["faults"])
    put(new["fault"], old["faulty"])
    new["says"][ADVICE] = trust = 1 - new["fault"]
    stages = zip(fresh.arrays.stages, [*old["hedges"], old["combiner"]], strict=True)
    for k, (stage, saved) in enumerate(stages):
        for row, player in enumerate([stage["x"], stage["a"], stage["s"]]):
            put(new["points"][0, player], saved["positions"][row])
            put(new["hits"][player], saved["paid"][row])  # only the sum with the move was kept
            put(new["totals"][player], saved["totals"][row])
        put(new["share"][k], saved["trust"])
        new["says"][stage["x"]] = trust = trust * new["share"][k]
        if fresh.rule.trusting:
            put(new["allowance"][k], saved["allowance"])
            for name, value in zip(_JUDGE, saved["judge"]["memory"], strict=True):
                put(new[name][k], value)
        for name in {"phase", "since_switch"} & set(saved):
            put(new[name][k], saved[name])
    new["advice_cost"], new["baseline_cost"] = new["hits"][[ADVICE, BASELINE]]
    new["trust"] = new["says"][OWN]
    return new
