"""Pretraining on Autoscale: the general policy from made-up demand, or its tuning to a trace."""

from typing import Any

import numpy as np
import torch

from cfc_gym.advice.training import bands
from cfc_gym.advice.training.pretrain import actor, rate
from cfc_gym.scenarios.autoscale.history import OUTLOOK, WIDTH
from cfc_gym.scenarios.autoscale.scenario import Autoscale
from cfc_gym.scenarios.rivals import general

# Where the processor computes in bfloat16, that halves the time; elsewhere it is far slower.
_HAS_BFLOAT16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()


class BandTrainer:
    """Each `update` takes one AdamW step on random windows of its lessons."""

    def __init__(self, policy: Any, settings: dict[str, Any], rng: np.random.Generator) -> None:
        self.actor, self.settings, self.rng = actor(policy), settings, rng
        self.layers = [part for part in self.actor.modules() if isinstance(part, torch.nn.Linear)]
        groups = [[p for layer in self.layers[:-1] for p in layer.parameters()]]
        groups.append(list(self.layers[-1].parameters()))
        self.optimizer = torch.optim.AdamW(
            [{"params": group} for group in groups],
            betas=(0.9, 0.99),
            weight_decay=settings["weight_decay"],
            fused=True,
        )
        self.lessons: list[bands.Lesson] = []
        self.last_cost = 0.0

    def update(self, remaining: float) -> int:
        """One step, with this share of the training left; returns the environment steps used."""
        hidden, last = self.optimizer.param_groups
        # The band magnifies the last layer's output, so that layer takes smaller steps.
        hidden["lr"], last["lr"] = (share * rate(self.settings, remaining) for share in (1, 0.25))
        self.optimizer.zero_grad()
        shape = self.settings["envs"], self.settings["unroll"]
        steps, self.last_cost = bands.descend(self._forward, self.lessons, *shape, self.rng)
        torch.nn.utils.clip_grad_norm_(self.actor.parameters(), 1.0)
        self.optimizer.step()
        return steps

    def _forward(self, observations: torch.Tensor) -> torch.Tensor:
        *hidden, last = (part for part in self.actor.modules() if not list(part.children()))
        if not isinstance(last, torch.nn.Linear):  # SAC's and TD3's end in tanh
            return self.actor.forward(observations)
        with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
            for part in hidden:
                observations = part(observations)
        return last.forward(observations.float())

    def training_cost(self) -> float:
        return sum(self._cost(each.series) / each.size for each in self.lessons)

    def conclude(self) -> dict[str, Any] | None:
        """Settle on the final weights, and say how they were chosen."""
        return None

    @torch.no_grad()
    def _cost(self, series: bands.Series) -> float:
        actions = self.actor(torch.from_numpy(np.ascontiguousarray(series.observations)))
        return series.cost(actions.double().numpy())[0]


class Generalist(BandTrainer):
    """Learns from a pool of made-up series, the oldest of which keeps making way for a new one."""

    def __init__(self, policy: Any, settings: dict[str, Any], rng: np.random.Generator) -> None:
        super().__init__(policy, settings, rng)
        self._updates = 0

    def update(self, remaining: float) -> int:
        if self._updates % self.settings["renew_every"] == 0:
            fresh = 1 if self.lessons else self.settings["envs"]
            self.lessons += [bands.made_up_lesson(self.rng) for _ in range(fresh)]
            del self.lessons[: -self.settings["series"]]
        self._updates += 1
        return super().update(remaining)


class Tuner(BandTrainer):
    """Learns from a scenario's earlier rows, and is judged on the rest.

    If `warm`, it starts from the built-in policy, and goes back to that unless it wins.
    """

    def __init__(
        self,
        policy: Any,
        scenario: Autoscale,
        settings: dict[str, Any],
        rng: np.random.Generator,
        warm: bool,
    ) -> None:
        super().__init__(policy, settings, rng)
        first, end = scenario.history, len(scenario.targets)
        split = end - int(settings["held_out"] * (end - first))
        pools = bands.pools(scenario)
        self.lessons = [bands.lesson(pool.cut(first, split)) for pool in pools]
        self._held_out = [pool.cut(min(split, end - 1), end) for pool in pools]
        self._warm = warm
        if warm:
            self._load_general(informed=True)

    def training_cost(self) -> float:
        return sum(self._cost(series) for series in self._held_out)

    def conclude(self) -> dict[str, Any] | None:
        if not self._warm:
            return None
        reached, share = _copied(self.actor), self.settings["share"]
        self._load_general(informed=True)
        tuned = {
            name: start.lerp(reached[name], share) for name, start in _copied(self.actor).items()
        }
        self.actor.load_state_dict(tuned)
        after = self.training_cost()
        self._load_general(informed=False)
        before = self.training_cost()
        if after < before:
            self.actor.load_state_dict(tuned)
        rows = len(self._held_out[0].demand)
        return {"held_out_rows": rows, "builtin": before, "tuned": after, "kept": after < before}

    @torch.no_grad()
    def _load_general(self, informed: bool) -> None:
        for layer, (matrix, bias) in zip(self.layers, general.network().layers, strict=True):
            layer.weight.zero_()[:, : len(matrix)] = torch.from_numpy(matrix.T)
            layer.bias.copy_(torch.from_numpy(bias))
        first = self.layers[0].weight
        if informed and first.shape[1] > WIDTH:
            # What the features add to each forecast then counts as the forecast itself does.
            first[:, WIDTH : WIDTH + OUTLOOK] = first[:, :OUTLOOK]


def _copied(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    return {name: tensor.clone() for name, tensor in module.state_dict().items()}
