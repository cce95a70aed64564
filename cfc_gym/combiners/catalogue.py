"""The combiners by name."""

from typing import Any

from numpy.typing import ArrayLike

from cfc_gym.checks import check_options, lookup
from cfc_gym.combiners.adaptive import AdaptiveBdInterp, AdaptiveInterp
from cfc_gym.combiners.blend import Blend
from cfc_gym.combiners.combiner import Combiner, Settings
from cfc_gym.combiners.erl import ERL
from cfc_gym.combiners.interp import BdInterp, Interp
from cfc_gym.combiners.nested_switch import NestedSwitch
from cfc_gym.combiners.switch import Doubling, Switch
from cfc_gym.problem import Norm

COMBINERS: dict[str, type[Combiner]] = {
    rule.name: rule
    for rule in (
        AdaptiveBdInterp,
        AdaptiveInterp,
        Interp,
        BdInterp,
        Switch,
        NestedSwitch,
        Doubling,
        ERL,
        Blend,
    )
}


def combiner_class(name: str, diameter: float | None) -> type[Combiner]:
    auto = AdaptiveInterp if diameter is None else AdaptiveBdInterp
    return lookup({"auto": auto, **COMBINERS}, name, "combiner")


def make_combiner(
    name: str,
    x0: ArrayLike,
    norm: Norm,
    epsilon: float = 0.5,
    gamma: float | None = None,
    diameter: float | None = None,
    cost_floor: float | None = None,
    **options: Any,
) -> Combiner:
    """A new combiner at x0; call `.step(f, advice, baseline)` for each cost.

    `epsilon` trades consistency for robustness. `gamma` defaults to the paper's optimum.
    `diameter` bounds the distance between advice and baseline. `cost_floor` is the paper's
    unit of cost, by default the diameter or else 1. The options are `trust` for the adaptive
    forms, `radius` for `nested-switch`, `limit` and `slack` for `erl`, and `weight` for `blend`.

    >>> round(make_combiner("interp", [0, 0], Norm(p=2)).guarantee.robustness, 4)
    95.6946
    """
    rule = combiner_class(name, diameter)
    check_options(rule, options, f"the {rule.name} combiner", positional=3)
    return rule(x0, norm, Settings(epsilon, gamma, diameter, cost_floor), **options)
