"""What a solution says about a callable constraint: its slacks and its prices."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsec.convex.callables.cvxpy_internals import ROTATED_CONES, arguments
from cvxsec.model.statement import PROMISED_FEASIBILITY, ROUNDING_OF_COVARIANCES
from cvxsec.numerics.linalg import Array, hermitian_part, pack, trace

# Measuring writes to CVXPY variables, which problems may share.
_MEASURING = threading.Lock()
# Beside covariances of this size, any constant is rounding.
_HUGE = 1e60


def plain(array: Array) -> Any:
    """A number where there is only one, and real where the imaginary part is rounding."""
    array = np.asarray(array)
    size = np.abs(array[np.isfinite(array)]).max(initial=0)
    array = array if (np.abs(array.imag) > 1e-12 * size).any() else array.real
    return array if array.ndim else array.item()


class Expressions:
    """The CVXPY constraints that a callable returned, as functions of the covariances."""

    def __init__(self, constraints: list[Any], packed: Any) -> None:
        self.constraints, self.packed = constraints, packed
        self.own_variables = [
            x for x in cp.Problem(cp.Minimize(0), constraints).variables() if x is not packed
        ]

    @cached_property
    def lacks_number(self) -> bool:
        """Whether some inequality only weighs terms against one another."""
        with self._at(np.zeros((self.packed.size, 1, 1)), [np.zeros(x.shape) for x in self.own_variables]):
            return any(_weighs_terms(x) and np.any(self._is_limitless(x)) for x in self.constraints)

    def _is_limitless(self, constraint: Any) -> Any:
        """At silence: whether each of its entries has the limit 0."""
        return (_slack(constraint) == 0) & all(x is self.packed for x in constraint.variables())

    @contextmanager
    def _at(self, covariances: Array, own_values: list[Array]) -> Iterator[None]:
        with _MEASURING, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            self.packed.value = pack(covariances).ravel()
            for variable, value in zip(self.own_variables, own_values):
                variable.project_and_assign(value)
            yield

    def slacks(self, covariances: Array, own_values: list[Array]) -> list[Any]:
        with self._at(covariances, own_values):
            return [plain(_slack(constraint)) for constraint in self.constraints]

    def values(self, expressions: list[Any], covariances: Array, own_values: list[Array]) -> list[Array]:
        """Of any expressions in its variables."""
        with self._at(covariances, own_values):
            return list(map(_value, expressions))

    def excess(self, covariances: Array, own_values: list[Array]) -> float:
        """By how much the worst of them is broken."""
        with self._at(covariances, own_values):
            return max(float(np.max(_excess(x, _slack(x)))) for x in self.constraints)

    def lopsided(self, shape: tuple[int, ...]) -> bool:
        """Whether a matrix inequality is not Hermitian, for covariances of this shape.

        It is affine, so silence shows its constant part, and one huge random point the rest.
        """
        cones = [arguments(x)[0] for x in self.constraints if isinstance(x, cp.PSD)]
        generator = np.random.default_rng(0)
        for size in (0, _HUGE) if cones else ():
            point = size * hermitian_part(generator.normal(size=(*shape, 2)).view(complex)[..., 0])
            own = [size * generator.normal(size=x.shape) for x in self.own_variables]
            values = self.values(cones, point, own)
            if any(
                np.abs(x - hermitian_part(x)).max() > PROMISED_FEASIBILITY * np.abs(x).max() for x in values
            ):
                return True
        return False

    def hold(self, covariances: Array, own_values: list[Array], own_sizes: list[Array]) -> bool:
        """Whether each is met to the promised share of its own terms, or as closely as rounding can tell."""
        with self._at(covariances, own_values):
            slacks, sizes = zip(*((_slack(x), _size(x)) for x in self.constraints))
        excesses = [_excess(*pair) for pair in zip(self.constraints, slacks)]
        if all(np.all(x <= PROMISED_FEASIBILITY * size) for x, size in zip(excesses, sizes)):
            return True

        def changes(share: float, scale: float = 1.0) -> list[Array]:
            """What an error of this share of the power, in no special direction, does to each slack."""
            noise = np.random.default_rng(0).normal(size=(*covariances.shape, 2)).view(complex)[..., 0]
            error = hermitian_part(noise) / 4 + np.eye(covariances.shape[-1])
            moved = scale * covariances + share * trace(covariances).sum() * error
            own = [x + PROMISED_FEASIBILITY * np.abs(size) for x, size in zip(own_values, own_sizes)]
            with self._at(moved, own):
                return [
                    np.nan_to_num(np.abs(_slack(x) - s), posinf=0) for x, s in zip(self.constraints, slacks)
                ]

        with self._at(0 * covariances, [0 * value for value in own_values]):
            # A limit of 0 has no size of its own, so it takes that of the covariances. Where it weighs terms
            # against each other, that is only for those that are as good as 0.
            shares = [
                self._is_limitless(x) * (PROMISED_FEASIBILITY if _weighs_terms(x) else 1)
                for x in self.constraints
            ]
        with np.errstate(invalid="ignore"):
            rounding, scaling = changes(ROUNDING_OF_COVARIANCES), changes(0, 1 + PROMISED_FEASIBILITY)
            allowances = (
                np.maximum(PROMISED_FEASIBILITY * size, scaled) + np.maximum(share * coarse, fine)
                for size, scaled, share, coarse, fine in zip(
                    sizes, scaling, shares, changes(PROMISED_FEASIBILITY), rounding
                )
            )
            return all(np.all(x <= allowance) for x, allowance in zip(excesses, allowances))


def _value(expression: Any) -> Array:
    try:
        value = expression.value
    except (ValueError, np.linalg.LinAlgError):
        # Outside an atom's domain.
        value = np.full(expression.shape, np.nan)
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _slack(constraint: Any) -> Array:
    if isinstance(constraint, cp.constraints.Inequality | cp.constraints.NonPos):
        return -_value(constraint.expr).real
    if isinstance(constraint, cp.constraints.Equality | cp.Zero):
        return -_value(constraint.expr)
    values = [_value(argument) for argument in arguments(constraint)]
    if isinstance(constraint, cp.NonNeg):
        return values[0]
    if isinstance(constraint, cp.PSD):
        return np.asarray(np.linalg.eigvalsh(hermitian_part(values[0]))[..., 0])
    if isinstance(constraint, cp.SOC):
        return np.squeeze(values[0] - np.linalg.norm(np.atleast_1d(values[1]), axis=constraint.axis))
    if isinstance(constraint, ROTATED_CONES):
        t, u, x = values
        length = np.linalg.norm(x, axis=None if t.size == 1 else vars(constraint)["axis"])
        return np.squeeze(np.sqrt(2 * t.clip(0) * u.clip(0)) + np.minimum(t, u).clip(None, 0) - length)
    if isinstance(constraint, cp.ExpCone):
        x, y, z = values
        return np.asarray(z - np.where(y > 0, y * np.exp(x / y), np.maximum(x, -y).clip(0)))
    if isinstance(constraint, cp.PowCone3D):
        (x, y, z), alpha = values, constraint.alpha.value.reshape(values[0].shape)
        return np.asarray(x.clip(0) ** alpha * y.clip(0) ** (1 - alpha) - np.abs(z))
    bases = values[0].clip(0) ** constraint.alpha.value.reshape(values[0].shape)
    return np.asarray(bases.prod(axis=constraint.axis) - np.abs(values[1]))


def _excess(constraint: Any, slack: Array) -> Array:
    return np.abs(slack) if isinstance(constraint, cp.constraints.Equality | cp.Zero) else -slack


def _size(constraint: Any) -> Any:
    """The largest of the terms that a constraint adds up: entry by entry, or over a whole cone."""

    def largest_term(node: Any) -> Any:
        if isinstance(node, cp.AddExpression):
            return np.max([np.broadcast_to(largest_term(x), node.shape) for x in arguments(node)], axis=0)
        return np.nan_to_num(np.abs(_value(node)), posinf=0)

    if isinstance(constraint, (cp.PSD, cp.SOC, *ROTATED_CONES, cp.ExpCone, cp.PowCone3D, cp.PowConeND)):
        return max(np.max(largest_term(argument)) for argument in arguments(constraint))
    return largest_term(constraint.expr)


def _weighs_terms(constraint: Any) -> bool:
    """Whether it is an inequality with several terms that are no constants."""

    def count(node: Any) -> int:
        is_sum = isinstance(node, cp.AddExpression)
        return sum(map(count, arguments(node))) if is_sum else not node.is_constant()

    is_equality = isinstance(constraint, cp.constraints.Equality | cp.Zero)
    return not is_equality and sum(map(count, arguments(constraint))) > 1


def is_floor(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Inequality) and arguments(constraint)[0].is_constant()


def signed_price(constraint: Any, loosening: Array) -> Array:
    """What one more unit of the constant side adds. With no constant side, what loosening by one adds."""
    is_comparison = isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)
    return np.asarray(
        0 - loosening if is_comparison and arguments(constraint)[0].is_constant() else loosening
    )
