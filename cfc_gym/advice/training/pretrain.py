"""Back-propagate the cost of short rollouts through an SB3 policy's own network.

The env's engine makes every value. Torch carries only the derivatives, in `drift`: a tensor
that is always zero, and whose gradient is that of the position.
"""

from functools import partial
from typing import Any

import numpy as np
import torch

from cfc_gym.envs.episodes import Episodes
from cfc_gym.problem.hitting import Cost
from cfc_gym.scenarios import Scenario
from cfc_gym.scenarios.features import STRIDE


def is_differentiable(scenario: Scenario) -> bool:
    """Whether the costs have gradients, and no constraint but the bounds."""
    if scenario.banded:
        return True
    first = scenario.costs[:1]
    return type(first).project is Cost.project and (
        type(first) is type(scenario.costs) and first.gradient(scenario.targets[:1]) is not None
    )


def actor(policy: Any) -> torch.nn.Module:
    """The layers from an observation to the deterministic action, shared with the policy."""
    if hasattr(policy, "mlp_extractor"):
        return torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
    if hasattr(policy.actor, "latent_pi"):
        return torch.nn.Sequential(policy.actor.latent_pi, policy.actor.mu, torch.nn.Tanh())
    return torch.nn.Sequential(policy.actor.mu)


def rate(settings: dict[str, Any], remaining: float) -> float:
    """The learning rate: it rises over the warm-up, and falls to zero with the steps left."""
    warmth = min((1 - remaining) / settings["warmup"] + 0.01, 1)
    return float(settings["learning_rate"] * remaining * warmth)


def _inward(side: torch.Tensor, gradient: torch.Tensor) -> torch.Tensor:
    """At a bound, keep only the gradient that leads back inside.

    The true gradient there is zero, which would leave a coordinate stuck for good.
    """
    return gradient * (side * gradient >= 0)


class Pretrainer:
    """Each `update` unrolls every episode by a few steps and takes one Adam step."""

    def __init__(
        self,
        policy: Any,
        episodes: Episodes,
        statistics: dict[str, Any],
        settings: dict[str, Any],
        rng: np.random.Generator,
    ) -> None:
        self.actor, self.episodes, self.settings, self.rng = actor(policy), episodes, settings, rng
        self.optimizer = torch.optim.Adam(self.actor.parameters(), fused=True)
        self.mean, self.std = (np.array(statistics[key], np.float32) for key in ("mean", "std"))
        low, high = episodes.scenario.span
        self.price = (high - low) / statistics["cost"]  # gradients per span, in typical costs
        self._typical, self.last_cost = statistics["cost"], 0.0
        eye = np.eye(episodes.scenario.dim)
        jacobian = np.zeros((len(eye), episodes.features))
        jacobian[:, -1 - 2 * len(eye) : -1] = np.hstack([2 * eye, -eye / STRIDE])
        self.jacobian = torch.tensor(jacobian / self.std, dtype=torch.float32)

    def update(self, remaining: float) -> int:
        """One step, with this share of the training left; returns the environment steps used."""
        episodes = self.episodes
        if episodes.done:
            episodes.begin(self.rng.choice(episodes.scenario.starts, self.settings["envs"]))
        steps = min(self.settings["unroll"], episodes.scenario.horizon - episodes.t)
        self.optimizer.param_groups[0]["lr"] = rate(self.settings, remaining)
        self.optimizer.zero_grad()
        self.loss(steps).backward()
        torch.nn.utils.clip_grad_norm_(self.actor.parameters(), 1.0)
        self.optimizer.step()
        return steps * len(episodes.starts)

    @torch.no_grad()
    def training_cost(self) -> float:
        """The policy's mean cost per episode, on episodes spread over the training data."""
        episodes, total = self.episodes, 0.0
        episodes.begin(episodes.scenario.episodes(self.settings["envs"]))
        while not episodes.done:
            total += episodes.step(self.actor(self._observe()).numpy())["cost"].mean()
        return float(total)

    def conclude(self) -> None:
        """The last weights are the final ones."""

    def _observe(self) -> torch.Tensor:
        return torch.from_numpy((self.episodes.observe() - self.mean) / self.std)

    def loss(self, steps: int) -> torch.Tensor:
        """Advance the episodes; the result's gradient is that of their mean cost."""
        episodes, scenario = self.episodes, self.episodes.scenario
        rows = episodes.starts + episodes.t + np.arange(steps)[:, None]
        drift = torch.zeros(episodes.position.shape)
        path, drifts, actions, self.last_cost = [episodes.position], [], [], 0.0
        for _ in range(steps):
            actions.append(self.actor(torch.addmm(self._observe(), drift, self.jacobian)))
            push = actions[-1].detach()
            info = episodes.step(push.numpy())
            x = info["decision"]
            self.last_cost += info["cost"].sum() / (rows.size * self._typical)
            change = (actions[-1] - push) * (push.abs() < 1)
            drift = torch.add(drift, change, alpha=STRIDE) if episodes.relative else change / 2
            side = (x >= scenario.bounds.high).astype(np.float32) - (x <= scenario.bounds.low)
            if side.any():
                drift.register_hook(partial(_inward, torch.from_numpy(side)))
            path.append(x)
            drifts.append(drift)
        points = np.array(path)
        moves = scenario.norm.gradient(np.diff(points, axis=0))
        hits: Any = scenario.costs[rows.ravel()].gradient(points[1:].reshape(rows.size, -1))
        slopes = hits.reshape(moves.shape) + moves
        slopes[:-1] -= moves[1:]
        cost = (torch.stack(drifts) * torch.from_numpy(slopes * self.price).float()).sum()
        # A clipped action has no gradient, so draw it back to where it has one.
        excess = (torch.stack(actions).abs() - 1).relu().square().sum()
        return (cost + 0.01 * excess) / len(episodes.starts)
