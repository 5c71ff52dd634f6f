"""`Problem`: normalise, pick a method, translate back."""

from cvxsec.problem.batch import solve_many
from cvxsec.problem.definition import Problem
from cvxsec.problem.subproblem import Subproblem

__all__ = ["Problem", "Subproblem", "solve_many"]
