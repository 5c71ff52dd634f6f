"""Lets a problem that holds a user's function go through plain pickle."""

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle

from cvxsec.errors import InvalidInputError


class Portable:
    """Pickles as the function that it holds, be that a lambda."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return pickle.loads, (cloudpickle.dumps(self.function),)
        except Exception:
            # It may hold an open file or a lock. What it said is kept beside it, and is all that a solve
            # needs.
            return pickle.loads, (pickle.dumps(left_behind),)


def left_behind(*_: Any) -> Any:
    raise InvalidInputError("This function could not be pickled, so it cannot be called again.")
