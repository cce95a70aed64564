"""The dynamics, for a batch of episodes in lockstep. Every env and the evaluation run on this."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from cfc_gym.checks import Array, lookup, shaped
from cfc_gym.envs import kernels
from cfc_gym.envs.shield import Shield
from cfc_gym.guard import Guard, express
from cfc_gym.problem.costs import Asymmetric
from cfc_gym.scenarios import Scenario
from cfc_gym.scenarios.scenario import OBSERVATION_LIMIT, Rows

# A move across the whole span earns a reward of minus this.
_REWARD_PER_EXTENT = 10.0


class Episodes:
    """n episodes of one scenario, which begin and end together."""

    def __init__(self, scenario: Scenario, action_mode: str = "relative") -> None:
        self.scenario, self.action_mode = scenario, action_mode
        self.relative = lookup({"relative": True, "absolute": False}, action_mode, "action mode")
        dim, (low, high) = scenario.dim, scenario.span
        self.frame = np.array([low, high - low, *scenario.bounds, scenario.norm.weights(dim)])
        self.reward_scale = _REWARD_PER_EXTENT / scenario.extent
        self.features = scenario.features.shape[1] + 2 * dim + 1
        self._compiled = type(scenario.costs) is Asymmetric and scenario.norm.is_separable(dim)
        self.starts: Rows = np.empty(0, dtype=np.int64)
        self.t = scenario.horizon
        self.shield: Shield | None = None
        self.guard: Guard | None = None

    def spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """One episode's observation and action space."""
        return (
            gym.spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (self.features,), np.float32),
            gym.spaces.Box(-1.0, 1.0, (self.scenario.dim,), np.float32),
        )

    @property
    def done(self) -> bool:
        return self.t == self.scenario.horizon

    def draw(
        self, generators: Sequence[np.random.Generator], options: dict[str, Any] | None = None
    ) -> Rows:
        """A start for each generator, or the row that `options["start"]` names for all."""
        allowed = self.scenario.starts
        for name in options or {}:
            lookup({"start": None}, name, "reset option")
        if options:
            if np.ndim(options["start"]) or options["start"] not in allowed:
                raise ValueError(
                    f"no episode can start at row {options['start']}; choose from "
                    f"scenario.starts, {allowed[0]} to {allowed[-1]}"
                )
            return np.full(len(generators), options["start"], dtype=np.int64)
        draws = np.array([rng.random() for rng in generators])
        return allowed[(draws * len(allowed)).astype(np.int64)]

    def begin(self, starts: Rows, shield: Shield | None = None) -> NDArray[np.float32]:
        self.starts, self.t = starts, 0
        #: The executed position, and the one that the policy sees and acts from.
        self.position = self.seen = self.scenario.origins(starts)
        self.shield = shield
        guard = self.guard = None if shield is None else shield.guard(self.position)
        costs = self.scenario.costs
        self._express = guard and express.fits(guard, costs) and express.Express(guard, costs)
        return self.observe()

    def observe(self) -> NDArray[np.float32]:
        scenario = self.scenario
        out = np.empty((len(self.starts), self.features), dtype=np.float32)
        table = scenario.features, scenario.targets, self.frame
        kernels.observe(*table, self.starts, self.t, scenario.horizon, self.seen, out)
        return out

    def step(self, actions: Any) -> dict[str, Any]:
        """Take actions of shape (n, d), and return this step's info as new arrays."""
        if self.done:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        shape = self.position.shape
        if not (
            type(actions) is np.ndarray and actions.shape == shape and actions.dtype.char in "fd"
        ):
            actions = shaped(actions, shape, "the action")
        x = np.empty(shape)
        finite = kernels.propose(actions, self.seen, self.frame, self.relative, x)
        extra: dict[str, Any] = {}
        if self.guard is not None:
            x, extra = self._guarded(self.guard, x)
        elif not finite:
            raise ValueError(
                "the action holds NaN or infinity; mend the policy, or wrap the env in "
                "RobustifyWrapper, which survives this"
            )
        elif self._compiled:
            self.seen = x
        else:
            self.seen = x = self.scenario.costs[self.starts + self.t].project(
                x, self.scenario.bounds
            )
        paid = self._pay(x)
        self.position, self.t = x, self.t + 1
        return {
            "cost": paid[0],
            "hitting_cost": paid[1],
            "switching_cost": paid[2],
            "decision": x.copy(),
            **extra,
        }

    def _guarded(self, guard: Guard, advice: Array) -> tuple[Array, dict[str, Any]]:
        if self._express:
            x, report = self._express.step(self.starts, self.t, advice)
            advice_cost, baseline_cost, trust = report[0], report[1], report[2]
        else:
            x = guard.step(self.scenario.costs[self.starts + self.t], advice)
            advice, trust, (_, advice_cost, baseline_cost) = (
                guard.advice,
                guard.trust,
                guard.step_costs,
            )
        self.seen = x if self.shield and self.shield.shows_executed else advice
        return x, {
            "advice_cost": advice_cost,
            "baseline_cost": baseline_cost,
            "trust": trust,
            "fault": guard.faulty.copy(),
        }

    def _pay(self, x: Array) -> Array:
        costs: Any = self.scenario.costs
        if self._compiled:
            out = np.empty((3, len(x)))
            table = costs.target, costs.over, costs.under, self.frame
            kernels.pay_asymmetric(*table, self.starts, self.t, self.position, x, out)
            return out
        hitting, switching = costs[self.starts + self.t](x), self.scenario.norm(x - self.position)
        return np.array([hitting + switching, hitting, switching])


def split_info(info: dict[str, Any]) -> list[dict[str, Any]]:
    """One dict of Python numbers, and a decision, for each episode of a batch."""
    columns = [list(value) if value.ndim > 1 else value.tolist() for value in info.values()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]
