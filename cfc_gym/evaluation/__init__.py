"""Score advice against baselines and the optimum, under shift."""

from cfc_gym.evaluation.results import Results
from cfc_gym.evaluation.study import evaluate
from cfc_gym.evaluation.sweeping import sweep

__all__ = ["Results", "evaluate", "sweep"]
