"""The conditions without which a rule cannot run, each with its message."""

from cfc_gym.problem import Cost, Norm
from cfc_gym.problem.costs import Body
from cfc_gym.problem.costs.constrained import Constrained
from cfc_gym.problem.costs.custom import Function
from cfc_gym.problem.costs.mixed import kinds


def euclidean(norm: Norm, dim: int, name: str) -> None:
    if not norm.is_euclidean(dim):
        raise ValueError(
            f"the {name} baseline needs an ℓ2 norm with one weight, not {norm}; "
            "use functional-steiner or greedy"
        )


def bodies(f: Cost, name: str) -> None:
    for kind in kinds(f):
        if not isinstance(kind, Body):
            raise ValueError(
                f"the {name} baseline chases convex bodies, and {type(kind).__name__} is not one; "
                "use functional-steiner or greedy"
            )


def solvable(f: Cost, name: str) -> None:
    for kind in kinds(f):
        if type(kind.cost if isinstance(kind, Constrained) else kind) is Function:
            raise ValueError(
                f"the {name} baseline cannot minimise a plain callable; write the cost as a "
                "cvxpy expression with costs.Convex(function, dim)"
            )
