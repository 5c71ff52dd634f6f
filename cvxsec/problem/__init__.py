"""`Problem`, and the one path of a solve: state, presolve, solve, certify, report."""

from cvxsec.problem.definition import Problem
from cvxsec.problem.many import solve_many
from cvxsec.problem.subproblem import Subproblem

__all__ = ["Problem", "Subproblem", "solve_many"]
