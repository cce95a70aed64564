"""Guard a trained policy for one episode, by hand: python scripts/evaluate.py RUN"""

import argparse

from cfc_gym import CFCEnv, RobustifyWrapper, offline_optimum
from cfc_gym.advice import load_policy, load_run

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run")
run = load_run(parser.parse_args().run)

env = CFCEnv(run.scenario(), action_mode=run.action_mode)  # held-out data, training's scaling
safe = RobustifyWrapper(env, epsilon=0.5)
policy = load_policy(run, safe)
totals = dict.fromkeys(("advice_cost", "baseline_cost", "cost"), 0.0)

observation = safe.reset(seed=0)[0]
done = False
while not done:
    observation, _, done, _, info = safe.step(policy(observation))
    totals = {key: total + info[key] for key, total in totals.items()}

optimum = offline_optimum(env.instance).cost
for key, total in totals.items():
    print(f"{key:14} {total / optimum:.3f} × optimum")
print(safe.guarantee)
