"""The hitting costs. Give a cost's arrays a leading axis to make a batch, one per row."""

from cfc_gym.problem.cost import Cost
from cfc_gym.problem.custom import Convex
from cfc_gym.problem.polyhedral import Asymmetric, Distance
from cfc_gym.problem.quadratic import Quadratic

__all__ = ["Asymmetric", "Convex", "Cost", "Distance", "Quadratic"]
