"""What frozen dataclasses leave undone."""

from functools import cache, cached_property
from typing import Any, Self, TypeVar

import numpy as np


class Frozen:
    """For a frozen dataclass whose arrays are read-only, so that it need never be copied."""

    def _set(self, **fields: Any) -> None:
        """For its own constructor, which checks and converts the arguments."""
        self.__dict__.update(fields)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> Any:
        return from_fields, (type(self),), self.__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writable.
        for value in state.values():
            listed = tuple(value.values()) if isinstance(value, dict) else value
            for item in listed if isinstance(listed, tuple) else (listed,):
                if isinstance(item, np.ndarray):
                    item.setflags(write=False)
        self.__dict__.update(state)


_Frozen = TypeVar("_Frozen", bound=Frozen)


def from_fields(kind: type[_Frozen], /, **fields: Any) -> _Frozen:
    """Without its constructor's checks."""
    made = object.__new__(kind)
    made.__dict__.update(fields)
    return made


def changed(original: _Frozen, /, **fields: Any) -> _Frozen:
    """A copy with these fields, which are not checked. It forgets what it had worked out."""
    cached = _cached_names(type(original))  # type: ignore[arg-type]
    for value in fields.values():
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
    return from_fields(
        type(original), **{name: x for name, x in original.__dict__.items() if name not in cached} | fields
    )


@cache
def _cached_names(kind: type) -> frozenset[str]:
    return frozenset(name for name in dir(kind) if isinstance(getattr(kind, name, None), cached_property))
