"""The errors for limits that no covariances meet. Their multipliers say which limits to name."""

from dataclasses import replace

import numpy as np

from cvxsec.certificates.semidefinite import least_power
from cvxsec.certificates.verdict import is_refuted
from cvxsec.errors import CvxsecError, InfeasibleError, SolverFailedError
from cvxsec.form.form import Form
from cvxsec.methods.controller import NO_FEASIBLE_POINT
from cvxsec.methods.engine import phase_one
from cvxsec.methods.feasibility import conflict, restore
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Feasibility
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.instance import Instance
from cvxsec.problem.check import name_of_row


def binding_limits(form: Form, frame: Frame, multipliers: Array | None) -> list[str]:
    """The limits that have a price; all those on the covariances, if there are no multipliers."""
    names = [None if form.power is None else f"power <= {form.power:g}"]
    names += map(form.name_of, frame.form.convex)
    if multipliers is not None and np.isfinite(multipliers).all():
        first, rows = frame.constraints.feasible.size, form.graph.rows
        sizes = np.append(
            multipliers[:first], [y * (abs(x.bound) or 1) for x, y in zip(rows, multipliers[first:])]
        )
        names += [name_of_row(form, row) for row in range(len(sizes) - first)]
        names = [
            name for name, is_named in zip(names, frame.constraints.binding(frame.form, sizes)) if is_named
        ]
    return list(dict.fromkeys(name for name in names if name is not None))


def infeasible(form: Form, instance: Instance, frame: Frame) -> InfeasibleError:
    names = binding_limits(form, frame, conflict(instance))
    return InfeasibleError(
        f"No covariances{_up_to(form, frame)} meet all of: {'; '.join(names)}. "
        "Loosen a limit, or lower a floor."
    )


def _up_to(form: Form, frame: Frame) -> str:
    """A proof under a working limit says nothing of more power."""
    power = frame.form.power
    return f" with a power of up to {power:.3g}" if power and power < (form.power or np.inf) else ""


def without_point(form: Form, instance: Instance, frame: Frame) -> CvxsecError:
    """For a search that found no feasible point and no proof. A limit on the rank never has one."""
    if form.rows and restore(instance, None).feasible[0]:
        return rows_unmet(form, instance, frame)
    if form.hybrid is not None:
        return InfeasibleError(
            f"No design was found with {form.hybrid!r} that meets all of: "
            f"{'; '.join(binding_limits(form, frame, None))}. "
            "A fully digital array has one, so use more chains, or loosen a limit."
        )
    if instance.streams is not None and restore(replace(instance, streams=None), None).feasible[0]:
        names = binding_limits(form, frame, conflict(instance))
        return InfeasibleError(
            f"No design was found that meets streams={form.streams} and all of: {'; '.join(names)}. With "
            "more streams there is one, so raise streams, or pass known_signal=True."
        )
    return SolverFailedError(NO_FEASIBLE_POINT)


def rows_unmet(form: Form, instance: Instance, frame: Frame) -> InfeasibleError:
    point, multipliers = phase_one(instance, Run(), None, Feasibility.GOAL, with_rows=True)
    names, is_met = (
        binding_limits(form, frame, multipliers[0]),
        not multipliers[0, instance.feasible.size :].any(),
    )
    if is_met:
        names = list(
            dict.fromkeys(
                [
                    *binding_limits(form, frame, None),
                    *(name_of_row(form, i) for i in range(len(form.rows))),
                ]
            )
        )
    listed, advice = "; ".join(names), "Loosen a limit, or lower a floor."
    is_fixed = not (instance.maps or instance.uncertainty or instance.carriers > 1 or is_met)
    is_fixed &= form.channel.durations is None and form.self_noise is None
    if is_fixed and is_refuted(1, least_power(instance, point.factors, multipliers, None)[0]):
        up_to = _up_to(form, frame)
        return InfeasibleError(f"It is proved that no design{up_to} meets all of: {listed}. {advice}")
    return InfeasibleError(
        f"No design was found that meets all of: {listed}. No bound rules one out. {advice}"
    )
