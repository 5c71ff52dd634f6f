"""Compares a conic form with the expressions that CVXPY compiled it from, at random points.

Each constraint is loosened by just what it lacks there. Its rows must then hold with nothing to spare.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import scs
from scipy.sparse.linalg import lsqr

from cvxsec.channels.uncertainty import gaussian
from cvxsec.convex.callables import conic_form
from cvxsec.convex.callables.conic_form import ConicForm, magnitude, marker_of
from cvxsec.convex.callables.cvxpy_internals import arguments
from cvxsec.convex.callables.expressions import Expressions
from cvxsec.convex.scs_output import watching_scs
from cvxsec.errors import InvalidInputError
from cvxsec.model.statement import ConicRows
from cvxsec.numerics.linalg import Array, outer, pack
from cvxsec.presolve.equilibration import equilibrate

# A wrong form is wrong at every point, and a solver seldom at two. After a point that tells nothing, as
# outside an atom's domain, the next has this share of the power.
_POINTS, _SHRINKING = 4, 0.1
# Affine rows agree to this share of their terms, or to the second of those that have cancelled in them.
_SAME, _CANCELLED = 1e-9, 1e-13
# What a short run of a first-order solver can tell of the other rows.
_NEAR = 1e-3
_SCS_SETTINGS = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 2000, "verbose": False}


class _Point(NamedTuple):
    packed: Array  # the covariances
    own: Array  # the entries of the user's own variables
    lacks: list[Array]  # each constraint's, as its marker's entries; NaN where the limit is infinite


def check_agreement(
    form: ConicForm, constraints: list[Any], every: Expressions, antennas: int, label: str
) -> None:
    """`form` is that of these constraints, which are some of `every`."""
    lacks = list(map(_lack, constraints))
    affine = [x for x, lack in zip(constraints, lacks) if lack is not None and lack.is_affine()]
    curved = [x for x, lack in zip(constraints, lacks) if lack is not None and not lack.is_affine()]
    # Only the first argument of a cone can be loosened, so each is compared as an equality.
    of_cones = [y == 0 for x, lack in zip(constraints, lacks) if lack is None for y in arguments(x)]
    for alike in filter(None, (affine + of_cones, curved)):
        is_whole = len(alike) == len(constraints) and not of_cones
        own = form if is_whole else conic_form.read(alike, every.packed, every.own_variables, label)
        if _differs(own, alike, every, antennas):
            raise InvalidInputError(
                f"CVXPY {cp.__version__} compiles {label} into another constraint than the one that it "
                "states, so no answer could be trusted. Write it in another way, such as a list of simpler "
                "constraints."
            )


def _differs(form: ConicForm, constraints: list[Any], every: Expressions, antennas: int) -> bool:
    # CVXPY brings variables of its own for any curved atom, and for some affine ones.
    is_plain = abs(_readouts(form)).sum(axis=0).all()
    verdicts, share = [], 1.0
    for seed in range(_POINTS):
        point = _random_point(form, constraints, every, antennas, np.random.default_rng(seed), share)
        if (
            verdict := _plain_rows_agree(form, constraints, point)
            if is_plain
            else _lifted_rows_agree(form, point)
        ):
            return False
        verdicts.append(verdict)
        share *= _SHRINKING if verdict is None else 1
    return verdicts.count(False) > 1


def _lack(constraint: Any) -> Any:
    """The expression by which it must be loosened to be just met; None for a cone that has none."""
    if isinstance(constraint, cp.NonNeg | cp.PSD):
        return -constraint.expr
    kinds = cp.constraints
    return (
        constraint.expr
        if isinstance(constraint, kinds.Inequality | kinds.Equality | kinds.NonPos | cp.Zero)
        else None
    )


def _offset(form: ConicForm) -> Array:
    return np.where(np.isfinite(form.offset), form.offset, 0)


def _readouts(form: ConicForm) -> Any:
    return sp.vstack([sp.csr_array((0, form.on_aux.shape[1])), *form.readouts], format="csr")


def _random_point(
    form: ConicForm, constraints: list[Any], every: Expressions, antennas: int, generator: Any, share: float
) -> _Point:
    """The covariances show in a row only where they count about as much as the constant beside them."""
    if form.on_aux.shape[1]:
        _, sizes, power = equilibrate(
            ConicRows(form.on_covariances, form.on_aux, _offset(form), form.cones), None
        )
    else:
        gains, constants = abs(form.on_covariances).sum(axis=1), np.abs(_offset(form))
        has_both = (gains > 0) & (constants > 0) & ~form.is_rounding
        sizes, power = np.zeros(0), float(np.median((constants[has_both] / gains[has_both]).tolist() or 1))
    signals = every.packed.size // antennas**2
    covariances = outer(gaussian(generator, (signals, antennas, antennas))) / antennas + np.eye(antennas)
    covariances *= share * power / signals
    markers, aux = list(map(marker_of, every.own_variables)), sizes * generator.uniform(0.5, 1, len(sizes))
    values = [marker.value(readout @ aux) for marker, readout in zip(markers, form.readouts)]
    found = every.values([*every.own_variables, *map(_lack, constraints)], covariances, values)
    entries = [x.entries(np.where(np.isinf(y), np.nan, y)) for x, y in zip(markers + form.markers, found)]
    return _Point(
        pack(covariances).ravel(), np.concatenate([[], *entries[: len(markers)]]), entries[len(markers) :]
    )


def _rooms(form: ConicForm, point: _Point) -> Array:
    """The rows at the point, loosened, and without their auxiliary values."""
    loosened = sum(rows.T @ lack for rows, lack in zip(form.loosening, point.lacks))
    return np.asarray(_offset(form) - form.on_covariances @ point.packed + loosened)


def _plain_rows_agree(form: ConicForm, constraints: list[Any], point: _Point) -> bool:
    aux = np.zeros(form.on_aux.shape[1])
    if len(point.own):
        aux = lsqr(_readouts(form), point.own, atol=0, btol=0, conlim=0)[0]
    errors = np.abs(_rooms(form, point) - form.on_aux @ aux)
    terms = (
        np.abs(_offset(form))
        + abs(form.on_covariances) @ np.abs(point.packed)
        + abs(form.on_aux) @ np.abs(aux)
    )
    for constraint, rows in zip(constraints, form.loosening):
        own = np.flatnonzero(abs(rows).sum(axis=0))
        if (worst := np.nan_to_num(errors[own] - _SAME * terms[own]).max(initial=0)) > 0:
            # A row may be what is left of terms that cancel, as in the imaginary part of a power.
            linear, constant = (magnitude(constraint.expr, x) for x in (True, False))
            if (
                worst
                > _CANCELLED * np.nan_to_num(linear * np.abs(point.packed).max() + constant, posinf=0).max()
            ):
                return False
    return True


def _lifted_rows_agree(form: ConicForm, point: _Point) -> bool | None:
    """An atom's rows hold for some auxiliary values, so a solver finds what they spare. None if it cannot."""
    rooms, cones = _rooms(form, point), form.cones
    along: Any = sum(rows.T @ np.abs(np.nan_to_num(lack)) for rows, lack in zip(form.loosening, point.lacks))
    is_scalar = np.arange(len(rooms)) < cones.zero + cones.nonneg
    kept = np.isfinite(rooms) & ~(is_scalar & (np.diff(form.on_aux.indptr) == 0) & (along == 0))
    if not along.any() or not kept[~is_scalar].all():
        return None
    zero = int(kept[: cones.zero].sum())
    rows = ConicRows(
        sp.csr_array(np.append(0 * point.own, -along[kept])[:, None]),
        sp.vstack([_readouts(form), form.on_aux[np.flatnonzero(kept)]], format="csr"),
        np.append(point.own, rooms[kept]),
        replace(cones, zero=len(point.own) + zero, nonneg=int(kept[is_scalar].sum()) - zero),
    )
    least = _least_loosening(rows)
    return None if least is None else abs(least) <= _NEAR


def _least_loosening(rows: ConicRows) -> float | None:
    """The least number that meets the rows in place of their covariances."""
    scaling, cones = equilibrate(rows, 1.0), rows.cones
    on_aux = scaling.apply(rows.on_aux) @ sp.diags_array(scaling.aux)
    matrix = sp.csc_matrix(sp.hstack([scaling.apply(rows.on_covariances), on_aux]))
    data = {"A": matrix, "b": scaling.apply(rows.offset), "c": np.eye(1, matrix.shape[1])[0]}
    layout = {"z": cones.zero, "l": cones.nonneg, "q": list(cones.soc), "s": list(cones.psd)}
    with watching_scs():
        found = scs.solve(data, layout | {"ep": cones.exp, "p": list(cones.power)}, **_SCS_SETTINGS)
    return float(found["x"][0]) if found["info"]["status"] == "solved" else None
