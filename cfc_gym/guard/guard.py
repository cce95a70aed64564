"""The guard: a baseline, any fallbacks, and a combiner, stepped together."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym import storage
from cfc_gym.baselines import BaselineLike, make_baseline
from cfc_gym.checks import Array, positive, shaped
from cfc_gym.combiners import Combiner, Guarantee, compiled, make_combiner
from cfc_gym.combiners.adaptive import Adaptive, Hedge
from cfc_gym.combiners.catalogue import combiner_class
from cfc_gym.combiners.combiner import ADVICE, BASELINE, OWN, Settings
from cfc_gym.guard import settings
from cfc_gym.problem import Cost, Norm
from cfc_gym.problem.bounds import BoundsLike, checked_start
from cfc_gym.problem.costs import Asymmetric
from cfc_gym.problem.costs.custom import as_cost
from cfc_gym.state import Stateful

_KIND, _FORMAT = "cfc-gym guard state", 1
# The fallbacks' part of the consistency factor, as an exponent. The rest buys robustness.
_FALLBACK_PART = 1 / 3

Fallbacks = BaselineLike | Sequence[BaselineLike] | None


class Guard(Stateful):
    """Turns advice into decisions that keep a `guarantee`, in constant memory.

    `combiner="auto"` is adaptive BdInterp within finite bounds, else adaptive Interp.
    `fallbacks` are heuristics blended with the advice before the combiner sees it; `"auto"`
    adds greedy under an adaptive combiner. Further options go to `make_combiner`.
    An x0 of shape (n, d) guards n episodes at once.

    >>> from cfc_gym import costs
    >>> guard = Guard([10], Norm(p=1, weight=6), bounds=(0, 100))
    >>> guard.step(costs.Asymmetric([20], over=1, under=5), advice=[22]).round(1)
    array([21.3])
    """

    state = ("baseline", "fallbacks", "hedges", "combiner", "faults", "faulty")

    def __init__(
        self,
        x0: ArrayLike,
        norm: Norm,
        bounds: BoundsLike = None,
        baseline: BaselineLike = "auto",
        combiner: str = "auto",
        epsilon: float = 0.5,
        fallbacks: Fallbacks = "auto",
        **options: Any,
    ) -> None:
        self.x0, self.bounds = checked_start(x0, norm, bounds)
        self.norm, self.epsilon = norm, positive(epsilon, "epsilon")
        self.baseline = make_baseline(baseline, self.x0, norm, self.bounds)
        width = self.bounds.diameter(norm) or None
        diameter = options["diameter"] = options.get("diameter", width)
        adaptive = issubclass(combiner_class(combiner, diameter), Adaptive)
        heuristics = _heuristics(fallbacks, adaptive, self.baseline.name)
        self.fallbacks = [make_baseline(one, self.x0, norm, self.bounds) for one in heuristics]
        self.hedges: list[Combiner] = []
        self.combiner = make_combiner(combiner, self.x0, norm, epsilon, **options)
        self._promise = self.combiner.guarantee
        if heuristics:
            self._add_hedges(options)
        self._arguments = {"baseline": baseline, "fallbacks": heuristics, **options}
        self._stages = [*self.hedges, self.combiner]
        # The compiled form skips the diameter check, which the bounds must then make needless.
        constants = [compiled.constants(stage) for stage in self._stages]
        fits = diameter == width and all(each is not None for each in constants)
        self.constants: list[Any] = constants if fits else []
        #: How often the advice was unusable and the baseline's decision took its place.
        self.faults = np.zeros(self.x0.shape[:-1], dtype=np.int64)
        self.faulty = np.zeros(self.x0.shape[:-1], dtype=np.bool_)
        self._broken = False

    def _add_hedges(self, options: dict[str, Any]) -> None:
        """Consistencies multiply along the chain, so split ε to keep the product as asked."""
        assert isinstance(self.combiner, Adaptive)
        mu, count = self.combiner.mu, len(self.fallbacks)
        factor = (1 + self.epsilon / mu) ** _FALLBACK_PART
        each = Settings(factor ** (1 / count) - 1)
        self.hedges = [Hedge(self.x0, self.norm, each, options.get("trust")) for _ in range(count)]
        left = (mu + self.epsilon) / factor - mu
        self.combiner = make_combiner(self.combiner.name, self.x0, self.norm, left, **options)
        self._promise = replace(self.combiner.guarantee, consistency=mu + self.epsilon)

    @property
    def guarantee(self) -> Guarantee:
        if self._broken:
            return Guarantee(None, None)
        return replace(self._promise, baseline_ratio=self.baseline.ratio)

    @property
    def advice(self) -> Array:
        """The latest advice, after projection and repair."""
        return self._stages[0].positions[ADVICE].copy()

    @property
    def trust(self) -> Array:
        """The policy's weight in the latest decision: 1 at the advice, 0 where it has no say."""
        weight: Any = ~self.faulty
        for stage in self._stages:
            weight = weight * stage.trust
        return weight

    @property
    def step_costs(self) -> tuple[Array, Array, Array]:
        """What the decision, the advice and the baseline each paid at the latest step."""
        outer = self.combiner.paid.copy()
        return outer[OWN], self._stages[0].paid[ADVICE].copy(), outer[BASELINE]

    @property
    def totals(self) -> tuple[Array, Array, Array]:
        """What they have each paid so far, in the order that `guarantee.holds` takes."""
        outer = self.combiner.totals.copy()
        return outer[OWN], self._stages[0].totals[ADVICE].copy(), outer[BASELINE]

    def step(self, f: Any, advice: ArrayLike | None) -> Array:
        """The decision for cost f. Advice that is None or not finite is a counted fault."""
        if self._broken:
            raise ValueError("an earlier step failed midway; build a new Guard or load a saved one")
        shape = self.x0.shape
        cost = as_cost(f, shape[-1], shape[:-1])
        a = np.full(shape, np.nan) if advice is None else shaped(advice, shape, "the advice")
        s = self.baseline.step(cost)
        self._broken = True  # from here on, an exception leaves the parts out of step
        others = [fallback.move(cost) for fallback in self.fallbacks] + [s]
        if self.constants and type(cost) is Asymmetric:
            a = self._compiled_step(cost, a, others)
        else:
            a = self._repaired(cost, a, s)
            for stage, other in zip(self._stages, others, strict=True):
                a = stage.advance(cost, a, other, self.faulty)
        self._broken = False
        return a

    def _repaired(self, f: Cost, advice: Array, s: Array) -> Array:
        finite = np.isfinite(advice).all(axis=-1, keepdims=True)
        feasible = np.where(finite, f.project(np.where(finite, advice, s), self.bounds), np.nan)
        a, faulty = self._stages[0].repair(f, feasible, s)
        self.faulty[...] = faulty
        self.faults += faulty
        return a

    def _compiled_step(self, f: Asymmetric, a: Array, others: list[Array]) -> Array:
        cost, first = (f.target, f.over, f.under), self._stages[0].positions
        compiled.repair(
            self.constants[0], *cost, *self.bounds, a, others[-1], first, self.faults, self.faulty
        )
        for stage, constants, other in zip(self._stages, self.constants, others, strict=True):
            compiled.advance(constants, *cost, a, other, self.faulty, *compiled.books(stage))
            a = stage.positions[OWN]
        return a.copy()

    def to_json(self) -> str:
        """Settings and state as versioned JSON, from which `from_json` carries on exactly."""
        if self._broken:
            raise ValueError("a step failed midway, so this state is not worth saving")
        problem = {"x0": self.x0, "norm": self.norm, "bounds": self.bounds}
        arguments = problem | {"combiner": self.combiner.name, "epsilon": self.epsilon}
        arguments |= self._arguments
        if isinstance(self.combiner, Adaptive):  # spelled out, in case the default changes
            arguments["trust"] = self.combiner.judge.rule
        body = {"settings": settings.stored(arguments), "state": self.get_state()}
        return storage.dump(_KIND, _FORMAT, body, indent=None)

    @classmethod
    def from_json(cls, text: str | bytes, **own: Any) -> Self:
        """Code is never stored: pass your own `baseline`, `fallbacks` or `trust` again."""
        document = storage.parse(text, _KIND, _FORMAT, "the saved guard")
        with storage.intact("the saved guard"):
            guard = cls(**settings.restored(document["settings"], own))
            guard.set_state(document["state"])
        return guard

    def save(self, path: storage.PathLike) -> None:
        """Write `to_json` atomically, replacing an earlier save."""
        storage.write_files({Path(path): self.to_json()})

    @classmethod
    def load(cls, path: storage.PathLike, **own: Any) -> Self:
        return cls.from_json(storage.read_bytes(path), **own)


def _heuristics(fallbacks: Fallbacks, adaptive: bool, baseline: str) -> list[BaselineLike]:
    if fallbacks == "auto":
        return ["greedy"] if adaptive and baseline != "greedy" else []
    if fallbacks is None or fallbacks == "none":
        return []
    chosen: Any = fallbacks if isinstance(fallbacks, list | tuple) else [fallbacks]
    if chosen and not adaptive:
        raise ValueError("fallbacks need an adaptive combiner; use combiner='auto', or drop them")
    return list(chosen)
