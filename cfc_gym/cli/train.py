"""Train a policy and write its run folder."""

import argparse
import shlex
import time
from pathlib import Path
from typing import Any

from cfc_gym.cli.scenario_options import add_scenario_options, scenario_options, use_one_thread
from cfc_gym.cli.terminal import say
from cfc_gym.cli.trace_options import reader_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="RUN", help="the run folder")
    parser.add_argument("--algo", help="ppo, a2c, sac, td3 or ddpg; naming one asks for plain RL")
    parser.add_argument(
        "--pretrain",
        action=argparse.BooleanOptionalAction,
        help="back-propagate the cost through the network (default: where the costs allow it "
        "and no --algo is named)",
    )
    parser.add_argument("--steps", type=int, metavar="N", help="environment steps (default: tuned)")
    parser.add_argument("--finetune", type=int, metavar="N", help="steps of RL after pretraining")
    parser.add_argument("--seed", type=int, help="default: 0")
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--force", action="store_true", help="replace an earlier run in RUN")
    again.add_argument("--resume", action="store_true", help="go on from RUN's last checkpoint")
    add_scenario_options(parser)


def run(args: argparse.Namespace) -> None:
    from cfc_gym.advice import resume, train

    use_one_thread()
    names = ("scenario", "algo", "pretrain", "steps", "finetune", "seed", "action_mode")
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    began, folder = time.monotonic(), shlex.quote(str(args.out))
    try:
        if args.resume:
            _check_unchanged(args, given)
            resume(args.out, args.trace)
        else:
            given |= scenario_options(args, args.scenario or "datacenter")
            data = {"trace": args.trace, "columns": args.column, "reader": reader_options(args)}
            train(args.out, since=args.since, until=args.until, force=args.force, **data, **given)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"go on with: cfc-gym train --resume --out {folder}") from None
    say(f"Trained in {time.monotonic() - began:.0f} s. Next: cfc-gym evaluate {folder}")


def _check_unchanged(args: argparse.Namespace, given: dict[str, Any]) -> None:
    """The first command may be repeated with --resume, but a changed one must not be ignored."""
    from cfc_gym.advice.training.plan import recipe, unfinished

    was = recipe(unfinished(args.out).record)
    dates = {key: value for key in ("since", "until") if (value := getattr(args, key))}
    for name, value in (given | dates | scenario_options(args, was["scenario"])).items():
        stored = was.get(name)
        if value != stored and not (isinstance(stored, list) and all(x == value for x in stored)):
            raise ValueError(
                f"the unfinished run has {name} = {stored}, not {value}; "
                "leave it out to resume, or restart with --force"
            )
