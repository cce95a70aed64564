"""Score a policy, alone and guarded, against baselines and the optimum."""

import argparse
import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cfc_gym import storage
from cfc_gym.cli.scenario_options import add_scenario_options, scenario_options, use_one_thread
from cfc_gym.cli.terminal import print_table, say
from cfc_gym.cli.trace_options import reader_options
from cfc_gym.scenarios import Scenario, Shift, make_scenario
from cfc_gym.traces import load_trace

if TYPE_CHECKING:
    from cfc_gym.evaluation import Results

# With more shifts than this, the terminal shows one line for each.
_DETAILED_SHIFTS = 3


def configure(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"action": "extend", "nargs": "+"}
    add = parser.add_argument
    add("policy", type=Path, metavar="RUN", help="a run folder, or any SB3 model's .zip")
    add("--shift", **several, default=[], help="as scale=0.3 or phase=12,at=0.5; see `list`")
    add("--epsilon", **several, type=float, metavar="E", help="one or more (default: 0.5)")
    add("--method", **several, metavar="NAME", help="baselines, combiners or mpc to compare with")
    add("--baseline", default="auto", metavar="NAME", help="the guard's baseline")
    add("--combiner", default="auto", metavar="NAME", help="the guard's combiner")
    add("--episodes", type=int, metavar="N", help="use at most this many episodes")
    add("--seed", type=int, default=0, help="for random shifts and the intervals")
    add("--resample", action="store_true", help="convert a trace to the run's step")
    add("--rescale", action="store_true", help="bring a trace's peak to the training peak")
    add("--algo", metavar="NAME", help="the algorithm of a .zip, if it is not detected")
    add("--vecnormalize", type=Path, metavar="FILE", help="a .zip's VecNormalize statistics")
    add("--out", type=Path, metavar="DIR", help="write CSV, JSON, plots and an HTML report")
    add("--force", action="store_true", help="replace earlier results in DIR")
    add("--json", action="store_true", help="print only the rows, as JSON")
    add_scenario_options(parser)


def run(args: argparse.Namespace) -> int:
    for text in args.shift:
        Shift.parse(text)  # before the seconds that torch takes to load
    from cfc_gym.evaluation import evaluate
    from cfc_gym.evaluation.results import FILES, FORMAT

    use_one_thread()
    if args.out:
        storage.check_writable(args.out, FILES, args.force)
    results = evaluate(
        *_subject(args),
        shifts=args.shift,
        epsilon=args.epsilon or 0.5,
        methods=args.method,
        episodes=args.episodes,
        seed=args.seed,
        baseline=args.baseline,
        combiner=args.combiner,
        action_mode=args.action_mode,
    )
    if args.json:
        print(json.dumps({"format": FORMAT, "rows": results.rows}))
    else:
        show(results)
    if args.out:
        results.save(args.out, args.force)
        if not args.json:
            say(f"Report: {args.out / 'report.html'}")
    return 1 if results.broken else 0


def _subject(args: argparse.Namespace) -> tuple[Any, Scenario]:
    from cfc_gym.advice import load_policy, load_run
    from cfc_gym.advice.runs.folder import is_run

    if not (args.policy.exists() or Path(f"{args.policy}.zip").exists()):
        raise ValueError(f"{args.policy} does not exist; give a run folder or a model's .zip")
    period, reader = {"since": args.since, "until": args.until}, reader_options(args)
    if is_run(args.policy):
        trained = load_run(args.policy)
        name = trained.record["scenario"]["name"]
        if args.scenario not in (None, name) or args.algo or args.vecnormalize:
            raise ValueError(
                f"this run knows its scenario ({name}), algorithm and normalisation; "
                "leave out --scenario, --algo and --vecnormalize"
            )
        options: dict[str, Any] = scenario_options(args, name) | period | {"reader": reader}
        options |= {"resample": args.resample, "rescale": args.rescale}
        return trained, trained.scenario(args.trace, args.column, **options)
    if args.resample or args.rescale:
        raise ValueError("a bare .zip has no training step or peak; drop --resample and --rescale")
    name = args.scenario or "datacenter"
    options = scenario_options(args, name)
    data = (
        (load_trace(args.trace, args.column, **reader), None) if args.trace else (None, args.column)
    )
    scenario = make_scenario(name, data[0], data[1], **period, **options)
    if args.trace and not {"capacity", "span"} & set(options):
        warnings.warn(
            "a bare .zip has no stored scaling, so it is fitted to this trace, which can hide a "
            "shift; give the training value with --set capacity=N (or span=)",
            stacklevel=1,
        )
    policy = load_policy(args.policy, scenario, algo=args.algo, vecnormalize=args.vecnormalize)
    return policy, scenario


def show(results: "Results") -> None:
    from cfc_gym.evaluation import verdict

    summary = results.summary
    columns = f" on {', '.join(summary['columns'])}" if summary["columns"] else ""
    size = f"{summary['episodes']} episodes of {summary['settings']['horizon']} steps"
    say(f"{summary['scenario']}{columns}: {size}", "")
    if len(results.shifts) <= _DETAILED_SHIFTS:
        for shift in results.shifts:
            rows = [verdict.cells(results, row) for row in verdict.shown(results, shift)]
            print_table(f"Shift: {shift}", verdict.HEADINGS, rows)
    else:
        names = [verdict.label(results, row) for row in verdict.shown(results, "none")]
        rows = [
            [shift, *(verdict.times(row["ratio"]) for row in verdict.shown(results, shift))]
            for shift in results.shifts
        ]
        print_table("Cost over the optimum", ["shift", names[0], "baseline", *names[2:]], rows)
    say(*verdict.verdict(results), "", f"Baseline: {summary['baseline_reason']}.")
