"""The hitting costs. Give a cost's arrays a leading axis to make a batch, one per row."""

from cfc_gym.problem.bodies.base import Body
from cfc_gym.problem.bodies.section import Affine
from cfc_gym.problem.bodies.shapes import Ball, Box, HalfSpace, Polytope
from cfc_gym.problem.costs.constrained import Constrained, Relaxed
from cfc_gym.problem.costs.custom import Convex
from cfc_gym.problem.costs.polyhedral import Asymmetric, Distance
from cfc_gym.problem.costs.quadratic import Quadratic, WellCentered
from cfc_gym.problem.hitting import Cost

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
