"""Score advice against baselines and the optimum, under shift."""

from cfc_gym.evaluation.results import Results
from cfc_gym.evaluation.study.run import evaluate
from cfc_gym.evaluation.sweeps.run import sweep

__all__ = ["Results", "evaluate", "sweep"]
