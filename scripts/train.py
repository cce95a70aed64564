"""Train a policy through the Python API: python scripts/train.py RUN [TRACE]"""

import argparse

import torch

from cfc_gym.advice import train

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run")
parser.add_argument("trace", nargs="?")
parser.add_argument("--until", help="the last day to train on")
parser.add_argument("--steps", type=int)
args = parser.parse_args()

torch.set_num_threads(1)
run = train(args.run, "datacenter", args.trace, until=args.until, steps=args.steps)
print(f"Saved {run.folder}; capacity {run.record['scenario']['settings']['capacity']}")
