"""What every kind of variable has: an identity, and a formula of free real parameters u."""

import uuid
from enum import IntEnum
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np

from cvxsec import checks
from cvxsec.algebra import functions  # noqa: F401  (It makes NumPy's functions work on formulas.)
from cvxsec.algebra.expression import VARIABLE, Expression
from cvxsec.algebra.operations import Shape
from cvxsec.algebra.rules import (
    of_shape,
)
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array

# A start keeps this far from a bound in u, since it would have no gradient there.
INSIDE = 0.01
# The draws of a batch share the variables of their hardware, of which there are fewer than this.
_SHARED = 16


class ManifoldType(IntEnum):
    """As in engine/formulas/manifolds.h, which says what `width` and `number` are for each."""

    FREE = 0
    ANGLES = 1
    LEVELS = 2
    BOX = 3
    STIEFEL = 4
    SELECTION = 5
    PATH = 6


class Manifold(NamedTuple):
    type: ManifoldType
    size: int  # its parameters
    width: int = 1
    number: int = 0
    lengths: tuple[float, ...] = (0.0,)


class Unknown(Expression):
    """What the kinds share. A `scale` is the size of an entry that no bound and no start gives one."""

    name: str | None
    start: Array | None
    needs_scale = False
    _is_limited = True
    ends: tuple[Any, Any] = -np.inf, np.inf  # of its entries, if they are real

    def _declare(self, shape: Any, start: Any, name: Any, *, is_complex: bool, **settings: Any) -> None:
        """`settings` are the constructor's other arguments, as it would take them again."""
        if name is not None and not (isinstance(name, str) and name):
            raise InvalidInputError(f"{type(self).__name__}: name must be some text, not {name!r}.")
        super().__init__(VARIABLE, (), None, shape, is_complex=is_complex)
        self.digest, self.name, self.settings, self.start = uuid.uuid4().bytes, name, settings, None
        check_unknowns(self.manifold.size * self._is_limited)
        if start is not None:
            self.start = self.kept(start, f"{self!r}: start")

    def _checked_shape(self, given: Any, name: str) -> Shape:
        shape = tuple(checks.integer(x, name) for x in (given if np.iterable(given) else [given]))
        check_unknowns(prod(shape) * self._is_limited)
        return shape

    @classmethod
    @lru_cache(maxsize=_SHARED)
    def of_any_size(cls, *arguments: Any, **options: Any) -> Self:
        """For a kind of hardware, which has limits of its own. The same arguments give the same variable."""
        variable = cls.__new__(cls)
        variable._is_limited = False
        cls.__init__(variable, *arguments, **options)
        variable.digest = uuid.uuid5(uuid.NAMESPACE_OID, repr((cls.__name__, arguments, options))).bytes
        return variable

    @classmethod
    def restored(cls, digest: bytes, arguments: dict[str, Any]) -> Self:
        """The same variable, from its `arguments_given`."""
        variable = cls(**arguments)
        variable.digest = digest
        return variable

    @property
    def arguments_given(self) -> dict[str, Any]:
        return self.settings | {"start": self.start, "name": self.name}

    def __reduce__(self) -> Any:
        return self.restored, (self.digest, self.arguments_given)

    @property
    def fingerprint(self) -> str:
        """Without its identity, which is new in each run."""
        listed = {name: np.asarray(x).tolist() for name, x in self.arguments_given.items()}
        return f"{type(self).__name__}{listed}"

    def checked(self, value: Any, name: str) -> Array:
        """A value of its shape, or one number for all entries."""
        array = checks.numeric_array(value, name)
        array = array if array.ndim else np.broadcast_to(array, self.shape)
        array = of_shape(array, name, self.shape, "the variable's", is_real=not self.is_complex)
        return checks.read_only(array.astype(self.dtype))

    def kept(self, value: Any, name: str) -> Array:
        """The same, if it keeps the rules."""
        for rule, excess in self.breaches(array := self.checked(value, name)).items():
            raise InvalidInputError(f"{name} breaks {rule}, by {excess:.3g}.")
        return array

    @property
    def manifold(self) -> Manifold:
        raise NotImplementedError

    @property
    def has_grid(self) -> bool:
        return self.manifold.type in (ManifoldType.ANGLES, ManifoldType.LEVELS) and self.manifold.number > 0

    def formula(self, u: Any, scale: float) -> Any:
        """Its value at the parameters, which are a formula or numbers."""
        raise NotImplementedError

    def rooms(self, value: Expression) -> list[Expression]:
        """The rules that `formula` leaves open, as formulas that must not be negative."""
        return []

    def nearest(self, u: Array, scale: float) -> Array:
        """Its value at the parameters, without their rounding, and on any grid."""
        return np.asarray(self.formula(u, scale))

    def parameters(self, value: Array, scale: float) -> Array:
        """Those of the nearest value that keeps the rules, from which a local solve can move."""
        raise NotImplementedError

    def usual(self, scale: float) -> Array:
        """A value of no merit and no symmetry, which keeps the rules."""
        raise NotImplementedError

    def breaches(self, value: Array) -> dict[str, float]:
        """The rules that it breaks, each with by how much, as a share of its scale."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape}{f', name={self.name!r}' * (self.name is not None)})"


def check_unknowns(count: int) -> None:
    if count > checks.MAX_VARIABLES:
        raise InvalidInputError(
            f"The variables have {count:,} real unknowns; the limit is {checks.MAX_VARIABLES:,}."
        )
