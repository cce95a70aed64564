"""Put a policy under every kind of shift: python scripts/shift_study.py RUN OUT"""

import argparse

from cfc_gym.advice import load_run
from cfc_gym.evaluation import evaluate

STRENGTHS = {
    "scale": (0.1, 0.3, 0.5),
    "offset": (-0.4, -0.2, 0.2),
    "noise": (0.05, 0.1, 0.2),
    "bursts": (0.02, 0.1),
    "phase": (3, 6, 12),
    "trend": (-0.9, -0.5, 0.5),
    "advice-random": (0.1, 0.5),
    "advice-nan": (0.1, 1),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run")
parser.add_argument("out")
parser.add_argument("--episodes", type=int)
parser.add_argument("--horizon", type=int, default=336)
args = parser.parse_args()

shifts = [f"{kind}={amount}" for kind, amounts in STRENGTHS.items() for amount in amounts]
shifts += ["scale=0.1,at=0.5", "scale=0.3,at=0.5"]
run = load_run(args.run)
results = evaluate(run, run.scenario(horizon=args.horizon), shifts=shifts, episodes=args.episodes)
results.save(args.out)
for shift in results.shifts:
    ratios = {name: results.row(name, shift)["ratio"] for name in ("advice", "baseline", "guarded")}
    print(f"{shift:20}", *(f"{name} {ratio:5.2f} " for name, ratio in ratios.items()))
