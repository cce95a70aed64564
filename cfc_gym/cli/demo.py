"""Train a policy on generated demand, guard it, and put it under shift."""

import argparse
import itertools
from pathlib import Path

from cfc_gym import storage
from cfc_gym.cli.evaluate import show
from cfc_gym.cli.scenario_options import use_one_thread
from cfc_gym.cli.terminal import say

_SHIFTS = (
    *(f"scale={factor}" for factor in (0.5, 0.3, 0.2, 0.1)),
    *(f"phase={hours}" for hours in (3, 6, 12)),
    *(f"advice-random={share}" for share in (0.1, 0.3, 1)),
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new cfc-demo folder")
    parser.add_argument("--steps", type=int, metavar="N", help="training steps (default: tuned)")
    parser.add_argument("--force", action="store_true", help="replace an earlier demo in DIR")


def run(args: argparse.Namespace) -> int:
    from cfc_gym.advice import train
    from cfc_gym.evaluation import evaluate
    from cfc_gym.evaluation.results import FILES

    use_one_thread()
    names = (Path("cfc-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    out = args.out or next(name for name in names if args.force or not name.exists())
    storage.check_writable(out, FILES, args.force)
    say("Training a policy to size a server pool, on a year of generated demand...")
    trained = train(out / "run", steps=args.steps, force=args.force)
    say("Testing it on another year: as it is, scaled down, hours late, and with a broken policy.")
    results = evaluate(trained, trained.scenario(horizon=336), shifts=_SHIFTS)
    say("")
    show(results)
    results.save(out, args.force)
    say(f"Report: {out / 'report.html'}")
    return 1 if results.broken else 0
