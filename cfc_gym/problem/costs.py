"""The hitting costs. Give a cost's arrays a leading axis to make a batch, one per row."""

from cfc_gym.problem.bodies import Ball, Box, HalfSpace, Polytope
from cfc_gym.problem.body import Body
from cfc_gym.problem.constrained import Constrained, Relaxed
from cfc_gym.problem.cost import Cost
from cfc_gym.problem.custom import Convex
from cfc_gym.problem.polyhedral import Asymmetric, Distance
from cfc_gym.problem.quadratic import Quadratic, WellCentered
from cfc_gym.problem.section import Affine

__all__ = [
    "Affine",
    "Asymmetric",
    "Ball",
    "Body",
    "Box",
    "Constrained",
    "Convex",
    "Cost",
    "Distance",
    "HalfSpace",
    "Polytope",
    "Quadratic",
    "Relaxed",
    "WellCentered",
]
