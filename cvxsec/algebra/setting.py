"""The variables of one problem with their names, and values for them."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression, as_expression, has_formula, in_order, values_of
from cvxsec.algebra.unknown import Unknown, check_unknowns
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array


def named(ordered: Iterable[Expression]) -> dict[str, Unknown]:
    """The variables among these. One without a name is called by its place in the order of first use."""
    variables: dict[str, Unknown] = {}
    for place, x in enumerate(x for x in ordered if isinstance(x, Unknown)):
        if variables.setdefault(name := x.name or f"variable {place}", x) is not x:
            raise InvalidInputError(
                f"Two variables are named {name!r}. Give each its own name, or use one twice."
            )
    check_unknowns(sum(x.manifold.size for x in variables.values()))
    return variables


def name_among(variables: Mapping[str, Unknown], key: Any) -> str | None:
    """A variable is matched by its identity, and then by a name that the user gave; never by its place."""
    if isinstance(key, str):
        return key if key in variables else None
    if not isinstance(key, Unknown):
        raise InvalidInputError(f"A variable or its name is needed here, not {key!r}.")
    by_identity = (name for name, x in variables.items() if x.digest == key.digest)
    by_name = (name for name, x in variables.items() if key.name is not None and x.name == key.name)
    return next(by_identity, None) or next(by_name, None)


def not_among(variables: Mapping[str, Unknown], key: Any) -> InvalidInputError:
    listed = (
        f"The variables are {', '.join(map(repr, variables))}." if variables else "There are no variables."
    )
    hint = " A variable from another statement is known by its name= alone." * isinstance(key, Unknown)
    return InvalidInputError(f"{key!r} is no variable of this problem. {listed}{hint}")


class Values(Mapping[str, Array]):
    """Each variable's value, by its name. A variable or a formula serves as a key too."""

    def __init__(self, variables: Mapping[str, Unknown], arrays: Sequence[Array]) -> None:
        self.variables = dict(variables)
        self._arrays = dict(zip(variables, (checks.read_only(np.asarray(x)) for x in arrays), strict=True))
        self._known = self.by_digest

    def __getitem__(self, key: Any) -> Array:
        if not isinstance(key, str):
            return self.of(key)
        return self._arrays[key]

    def of(self, key: Any) -> Any:
        """The value of a name, a variable or a formula. One of shape () is a number."""
        if isinstance(key, str) or not has_formula(key):
            if not isinstance(key, str) or key not in self._arrays:
                raise not_among(self.variables, key)
            return self._arrays[key][()]
        if (root := as_expression(key)).digest in self._known:
            return checks.read_only(self._known[root.digest])[()]
        ordered, given = in_order([root]), {}
        for x in (x for x in ordered if isinstance(x, Unknown)):
            if (name := name_among(self.variables, x)) is None:
                raise not_among(self.variables, x)
            given[x.digest] = x.checked(self._arrays[name], f"The value of {name!r}")
        return values_of(ordered, given)[root.digest][()]

    def known(self, ordered: Sequence[Expression]) -> dict[bytes, Array]:
        """The values of these formulas of its own variables. It keeps those of one number, for `of`."""
        values = values_of(ordered, self.by_digest)
        self._known |= {x.digest: values[x.digest] for x in ordered if not x.shape}
        return values

    def beside(self, other: "Values") -> "Values":
        """With another's variables too. Its own names stand, and the other's unnamed ones follow them."""
        variables, arrays = dict(self.variables), dict(self._arrays)
        for name, x in other.variables.items():
            free = (f"variable {i}" for i in itertools.count() if f"variable {i}" not in variables)
            variables[own := x.name or next(free)], arrays[own] = x, other[name]
        return Values(variables, list(arrays.values()))

    @property
    def by_digest(self) -> dict[bytes, Array]:
        return {x.digest: self._arrays[name] for name, x in self.variables.items()}

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __reduce__(self) -> Any:
        return Values, (self.variables, list(self._arrays.values()))

    def __repr__(self) -> str:
        return repr(self._arrays)


def matched(variables: Mapping[str, Unknown], given: Any, argument: str) -> dict[str, Any]:
    """A user's values for some of these variables, by their names. A result's setting may have others too."""
    if isinstance(given, Values):
        names = ((name, name_among(given.variables, x)) for name, x in variables.items())
        return {name: given[theirs] for name, theirs in names if theirs is not None}
    if not isinstance(given, Mapping):
        raise InvalidInputError(
            f"{argument} must map variables or their names to values, as in {{x: 1}}, and is a "
            f"{type(given).__name__}."
        )
    values: dict[str, Any] = {}
    for key, value in given.items():
        if (name := name_among(variables, key)) is None:
            raise not_among(variables, key)
        if name in values:
            raise InvalidInputError(f"{argument} gives {name!r} twice.")
        values[name] = value
    return values
