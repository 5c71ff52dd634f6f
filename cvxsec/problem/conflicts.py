"""The errors for limits that no covariances meet. Their multipliers say which limits to name."""

from dataclasses import replace

import numpy as np

from cvxsec.errors import CvxsecError, InfeasibleError, SolverFailedError
from cvxsec.methods.controller import NO_FEASIBLE_POINT
from cvxsec.methods.feasibility import conflict, restore
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.instance import Instance
from cvxsec.problem.specification import Specification


def binding_limits(problem: Specification, frame: Frame, multipliers: Array | None) -> list[str]:
    """The limits on the covariances that have a price; all of them, if there are no multipliers."""
    names = [None if problem.power is None else f"power <= {problem.power:g}"]
    names += [repr(term) for term, x in zip(problem._terms, problem._statements) if x.targets is None]
    if multipliers is not None and np.isfinite(multipliers).all():
        binds = frame.constraints.binding(frame.stated, multipliers)
        names = [name for name, is_named in zip(names, binds) if is_named]
    return [name for name in names if name is not None]


def infeasible(problem: Specification, instance: Instance, frame: Frame) -> InfeasibleError:
    names = binding_limits(problem, frame, conflict(instance))
    return InfeasibleError(
        f"No covariances meet all of: {'; '.join(names)}. Loosen a limit, or lower a floor."
    )


def without_point(problem: Specification, instance: Instance, frame: Frame) -> CvxsecError:
    """For a search that found no feasible point and no proof. A limit on the rank never has one."""
    if instance.streams is not None and restore(replace(instance, streams=None), None).feasible[0]:
        names = binding_limits(problem, frame, conflict(instance))
        return InfeasibleError(
            f"No design was found that meets streams={problem.streams} and all of: {'; '.join(names)}. With "
            "more streams there is one, so raise streams, or pass known_signal=True."
        )
    return SolverFailedError(NO_FEASIBLE_POINT)
