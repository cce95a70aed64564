"""A shift study: every method on the same episodes, under each shift."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfc_gym.advice import Run, load_policy, load_run
from cfc_gym.advice.runs.folder import is_run
from cfc_gym.baselines import BASELINES, BaselineLike
from cfc_gym.checks import count, lookup
from cfc_gym.combiners import COMBINERS
from cfc_gym.envs.episodes import Episodes
from cfc_gym.envs.shield import Shield
from cfc_gym.evaluation.forecast import can_forecast, receding_horizon
from cfc_gym.evaluation.results import Results
from cfc_gym.evaluation.scoring import Scorer
from cfc_gym.evaluation.trial import Optima, Played, Trial
from cfc_gym.progress import progress_bar
from cfc_gym.scenarios import Scenario, Shift

#: The values of ε that the trade-off curve always includes.
_TRADEOFF = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0)
_WITHOUT_EPSILON = ("blend", "doubling")
#: By default a study takes whole episodes up to this many steps, or the smaller number
#: (and at most 32 episodes) where each optimum needs a solver.
_STEPS_IF_EXACT, _STEPS_IF_SOLVED = 20_000, 3_072


def evaluate(
    advice: Any,
    scenario: Scenario | None = None,
    *,
    shifts: Sequence[str] | str = (),
    epsilon: Sequence[float] | float = 0.5,
    methods: Sequence[str] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    baseline: BaselineLike = "auto",
    combiner: str = "auto",
    action_mode: str | None = None,
) -> Results:
    """Score anything that `load_policy` takes, with no shift and under each of `shifts`.

    A run supplies its own `scenario` (`Run.scenario`) and `action_mode`. The rows are `advice`,
    `baseline`, `guarded` (the wrapper with this `combiner` and `baseline`, at each `epsilon`),
    and the further `methods`: names of baselines and combiners, or `mpc`.
    """
    advice, scenario, action_mode = _subject(advice, scenario, action_mode)
    texts = dict.fromkeys(["none", *([shifts] if isinstance(shifts, str) else shifts)])
    parsed = [Shift.parse(text) for text in texts]
    for shift in parsed:
        shift.check(scenario)
    epsilons = list(dict.fromkeys(np.ravel(epsilon).tolist()))
    shields = [Shield(scenario, baseline, combiner=combiner, epsilon=e) for e in epsilons or [0]]
    usual = _default_methods(scenario, shields[0].baseline_name)
    methods = usual if methods is None else checked_methods(methods)
    policy, optima = load_policy(advice, scenario), Optima()
    starts = scenario.episodes(_default_episodes(scenario) if episodes is None else episodes)
    results = Results(_summary(scenario, shields[0], len(starts), count(seed, "seed", least=0)))
    with progress_bar("evaluating", len(parsed)) as report:
        for done, shift in enumerate(parsed, 1):
            world, rows = shift.apply(scenario, starts, seed)
            shield = Shield(world, shields[0].baseline, **shields[0].settings)
            trial = Trial(policy, Episodes(world, action_mode), rows, shield, shift, seed)
            _score(results, shift.text, Scorer(trial, optima, seed), combiner, epsilons, methods)
            report(done)
    results.summary["policy_error"] = policy.last_error
    return results


def _subject(
    advice: Any, scenario: Scenario | None, action_mode: str | None
) -> tuple[Any, Scenario, str]:
    if isinstance(advice, str | os.PathLike) and (is_run(Path(advice)) or scenario is None):
        advice = load_run(advice)
    if isinstance(advice, Run):
        return advice, scenario or advice.scenario(), action_mode or advice.action_mode
    if not isinstance(scenario, Scenario):
        raise ValueError("only a run knows its scenario; pass one, from make_scenario(...)")
    return advice, scenario, action_mode or "relative"


def _default_episodes(scenario: Scenario) -> int:
    if scenario.is_separable():
        return max(_STEPS_IF_EXACT // scenario.horizon, 8)
    return min(max(_STEPS_IF_SOLVED // scenario.horizon, 8), 32)


def checked_methods(methods: Sequence[str]) -> list[str]:
    named = [name for name in methods if name not in ("advice", "baseline", "guarded")]
    for name in named:
        lookup({"mpc": None, **BASELINES, **COMBINERS}, name, "method")
    return list(dict.fromkeys(named))


def _default_methods(scenario: Scenario, baseline: str) -> list[str]:
    bounded = scenario.bounds.diameter(scenario.norm) is not None
    usual = [baseline if baseline in BASELINES else "greedy", "greedy"]
    usual += ["mpc"] * can_forecast(scenario) + ["interp"] + ["bdinterp"] * bounded
    return list(dict.fromkeys([*usual, "erl", "doubling", "blend"]))


def _summary(scenario: Scenario, shield: Shield, episodes: int, seed: int) -> dict[str, Any]:
    return {
        "scenario": scenario.name,
        "settings": scenario.settings,
        "columns": list(scenario.trace.columns) if scenario.trace else [],
        "episodes": episodes,
        "seed": seed,
        "epsilon": float(shield.settings["epsilon"]),
        "baseline": shield.baseline_name,
        "baseline_reason": shield.reason,
    }


def _score(
    results: Results,
    shift: str,
    scorer: Scorer,
    combiner: str,
    epsilons: list[float],
    methods: list[str],
) -> None:
    trial, columns = scorer.trial, ", ".join(results.summary["columns"])
    guarded = {e: trial.combined(combiner=combiner, epsilon=e) for e in {*epsilons, *_TRADEOFF}}
    own: list[tuple[str, float | None, Played]] = [
        ("advice", None, trial.advice),
        ("baseline", None, trial.baseline),
        *(("guarded", e, guarded[e]) for e in epsilons),
    ]
    for method, e, played in [*own, *_others(trial, methods, epsilons)]:
        label = {"shift": shift, "method": method, "epsilon": e and float(e)}
        results.rows.append(label | scorer.figures(played) | {"columns": columns})
    for e in sorted(guarded):
        results.tradeoff.append({"shift": shift, "epsilon": float(e)} | scorer.figures(guarded[e]))
    results.timelines[shift] = scorer.timeline(guarded[epsilons[0]])


def _others(
    trial: Trial, methods: list[str], epsilons: list[float]
) -> Iterator[tuple[str, float | None, Played]]:
    for name in methods:
        if name == "mpc":
            yield name, None, Played(receding_horizon(trial.scenario, trial.starts))
        elif name in BASELINES:
            yield name, None, trial.alone(name)
        elif name in _WITHOUT_EPSILON:
            yield name, None, trial.combined(combiner=name)
        else:
            for e in epsilons:
                yield name, e, trial.combined(combiner=name, epsilon=e, fallbacks=None)
