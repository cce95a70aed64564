"""What every combiner shares: advice repair, the three accounts, and a point on [s, a]."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfc_gym.checks import Array, finite, positive, shaped
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.problem import Cost, Norm
from cfc_gym.problem.bounds import checked_start
from cfc_gym.problem.costs.custom import as_cost
from cfc_gym.state import Stateful

#: The rows of a combiner's `positions`, `paid` and `totals`.
OWN, ADVICE, BASELINE = 0, 1, 2
#: A step's cost above this counts as infinite, so that no total can overflow.
UNPAYABLE = 1e150


@dataclass(frozen=True)
class Settings:
    """A combiner's parameters; see `make_combiner`."""

    epsilon: float = 0.5
    gamma: float | None = None
    diameter: float | None = None
    cost_floor: float | None = None

    def __post_init__(self) -> None:
        positive(self.epsilon, "epsilon")
        for name in ("gamma", "diameter", "cost_floor"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), name)

    @property
    def floor(self) -> float:
        """The paper's unit of cost. Tying it to the diameter makes decisions free of units."""
        return self.cost_floor or self.diameter or 1.0


@dataclass(frozen=True)
class Step:
    """One step as a rule sees it, in the paper's letters. Totals include this step."""

    f: Cost
    a: Array
    s: Array
    gap: Array  # ‖a - s‖
    c_a: Array
    c_s: Array
    total_a: Array
    total_s: Array
    faulty: NDArray[np.bool_]  # where the advice was replaced

    def point(self, share: Any) -> Array:
        """s + share · (a - s), and exactly a or s at the ends."""
        share = np.asarray(share)[..., None]
        return np.where(share == 1, self.a, self.s + share * (self.a - self.s))


class Combiner(Stateful, ABC):
    """Plays a point between the baseline's decision s and the advice a.

    A subclass writes `share`, which says how far from s toward a, and sets `guarantee`.
    `trust` is the latest share, and `faults` counts the advice that had to be replaced.
    """

    name: ClassVar[str]
    assumptions: ClassVar[str] = "none"
    bound: ClassVar[str]
    source: ClassVar[str]
    state: ClassVar[tuple[str, ...]] = ("positions", "paid", "totals", "trust", "faults")

    guarantee: Guarantee

    def __init__(self, x0: ArrayLike, norm: Norm, settings: Settings) -> None:
        start, _ = checked_start(x0, norm)
        self.norm, self.settings = norm, settings
        self.shape, self.dim = start.shape, start.shape[-1]
        batch = start.shape[:-1]
        self.positions = np.array([start] * 3)
        self.paid, self.totals = np.zeros((3, *batch)), np.zeros((3, *batch))
        self.trust = np.ones(batch)
        self.faults = np.zeros(batch, dtype=np.int64)

    @abstractmethod
    def share(self, step: Step) -> Array:
        """This step's place on the segment: 0 at the baseline, 1 at the advice."""

    def step(self, f: Any, advice: ArrayLike, baseline: ArrayLike) -> Array:
        """The decision for cost f, which may be any convex, nonnegative callable."""
        cost = as_cost(f, self.dim, self.shape[:-1])
        s = shaped(finite(baseline, "the baseline's decision"), self.shape, "the baseline")
        a, faulty = self.repair(cost, shaped(advice, self.shape, "the advice"), s)
        decision = self.advance(cost, a, s, faulty)
        self.faults += faulty
        return decision

    def repair(self, f: Cost, advice: Array, s: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Replace advice that is not finite, or whose cost is not, by s; say where."""
        usable: Any = np.isfinite(advice).all(axis=-1)
        a = np.where(usable[..., None], advice, s)
        with np.errstate(all="ignore"):
            usable = usable & (f(a) + self.norm(a - self.positions[ADVICE]) < UNPAYABLE)
        return np.where(usable[..., None], a, s), ~usable

    def advance(self, f: Cost, a: Array, s: Array, faulty: NDArray[np.bool_]) -> Array:
        """`step` for advice that is already repaired."""
        hit_a, hit_s = f(a), f(s)
        c_a = hit_a + self.norm(a - self.positions[ADVICE])
        c_s = hit_s + self.norm(s - self.positions[BASELINE])
        if not np.isfinite(c_s).all():
            raise ValueError("the baseline's decision has no finite cost; give a feasible one")
        totals = self.totals[ADVICE] + c_a, self.totals[BASELINE] + c_s
        step = Step(f, a, s, self.norm(a - s), c_a, c_s, *totals, faulty)
        share = np.array(self.share(step), dtype=np.float64)
        x = step.point(share)
        hit = f(x)
        if not f.convex_by_construction:
            _check_chord(hit, hit_a, hit_s, share)
        self.paid = np.array([hit + self.norm(x - self.positions[OWN]), c_a, c_s])
        self.totals = self.totals + self.paid
        self.positions, self.trust = np.array([x, a, s]), share
        return x

    def exposure(self, step: Step, share: Any, toward: Array) -> Array:
        """What playing a share costs now, plus the cost of then moving to `toward`."""
        x = step.point(share)
        return step.f(x) + self.norm(x - self.positions[OWN]) + self.norm(x - toward)


def _check_chord(hit: Array, hit_a: Array, hit_s: Array, share: Array) -> None:
    chord = share * hit_a + (1 - share) * hit_s
    if not np.all(hit <= chord + 1e-9 * (hit_a + hit_s) + 1e-12):
        raise ValueError(
            "the cost is not convex between the advice and the baseline, so no bound holds; "
            "give a convex cost"
        )
